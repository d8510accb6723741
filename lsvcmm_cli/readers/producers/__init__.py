"""One module for each tool that writes tables."""
