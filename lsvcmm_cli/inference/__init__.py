"""Bands, tests and the bootstrap, on arrays."""
