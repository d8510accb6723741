"""What the cells of a sheet mean as numbers and times. Joining sheets needs that as well as the study does."""
