"""Apply the model and the inference to the features of a study."""
