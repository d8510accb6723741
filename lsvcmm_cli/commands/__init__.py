"""Flags in, messages out: one file per command."""
