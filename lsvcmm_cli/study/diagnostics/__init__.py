"""Warnings about a study that can be fitted, but whose results could mislead."""
