"""The locally sparse varying coefficient mixed model, on arrays."""
