"""Whether a feature differs: null fits, scores over windows of time, their resampling, and the three tests."""
