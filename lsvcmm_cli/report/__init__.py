"""Figures and the HTML page, from results alone."""

import logging

# Without a writable home, matplotlib falls back to a temporary folder as it loads, and says so at length.
logging.getLogger("matplotlib").setLevel(logging.ERROR)
