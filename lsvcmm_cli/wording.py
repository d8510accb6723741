"""A finding in plain words: '12 times higher (5 to 30), days 2 to 9'."""

import math
import re

from lsvcmm_cli.labels import span_words

_UNIT = re.compile(r"(minute|hour|day|week|month|year|visit)s?(?![a-z])", re.IGNORECASE)


def when_words(start: float | str, end: float | str, column: str, unit: str) -> str:
    """'day 3', 'days 2 to 9', or with the column's name where it tells no unit. Dates speak for themselves."""
    if isinstance(start, str):
        return span_words(start, end)
    named = _UNIT.search(column)
    unit = unit or (named[1].casefold() if named else "")
    return f"{unit + 's' * bool(start != end) if unit else column} {span_words(start, end)}"


def size_words(estimate: float, lower: float, upper: float, *, is_ratio: bool) -> str:
    """From a log fold change and its interval, or from a difference and its interval."""
    if math.isnan(estimate):
        return "size not estimable"
    side, sign = ("higher", 1) if estimate >= 0 else ("lower", -1)
    size, (least, most) = abs(estimate), sorted([sign * lower, sign * upper])
    if not is_ratio:
        return f"{_brief(size, 3)} {side} ({_brief(least, 3)} to {_brief(most, 3)})"
    size, least, most = (math.exp(min(value, 700)) for value in (size, least, most))
    return f"{_brief(size, 2)} times {side} ({_brief(least, 2)} to {_brief(most, 2)})"


def _brief(value: float, digits: int) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e7 else f"{rounded:g}"
