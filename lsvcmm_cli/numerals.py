"""A number written with a decimal point or comma, and perhaps with thousands separators."""

import math
import re

PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?", re.ASCII),
}


def parse_number(text: str, mark: str) -> float:
    """The value under that decimal mark, or NaN if it is no finite number."""
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d{mark}+-]", "", text)
    elif mark == "," and "." in text:
        return math.nan
    text = text.replace(mark, ".")
    value = float(text) if PLAIN_NUMBER.fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan
