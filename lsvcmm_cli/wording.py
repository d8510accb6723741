"""A finding in plain words: '12 times higher (5 to 30), days 2 to 9'."""

import math
import re
from functools import partial
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.labels import span_words

_UNIT = re.compile(r"(minute|hour|day|week|month|year|visit)s?(?![a-z])", re.IGNORECASE)
_BARE_LEVEL = re.compile(r"y|n|yes|no|true|false|[-+\d.]+", re.IGNORECASE)
_UNSHOWABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def when_words(start: float | str, end: float | str, column: str, unit: str) -> str:
    """'day 3', 'days 2 to 9', or with the column's name where it tells no unit. Dates speak for themselves."""
    if isinstance(start, str):
        return span_words(start, end)
    return f"{time_noun(column, unit, is_plural=start != end)} {span_words(start, end)}"


def time_noun(column: str, unit: str, *, is_plural: bool) -> str:
    # A visit's number is a unit only for want of a real one, as in 'visit_week'.
    named = sorted((name.casefold() for name in _UNIT.findall(column)), key="visit".__eq__)
    unit = unit or (named[0] if named else "")
    return unit + ("s" if is_plural else "") if unit else column


def is_bare(level: str) -> bool:
    """Whether a level says nothing without its column's name."""
    return bool(_BARE_LEVEL.fullmatch(level))


class Sized(NamedTuple):
    """A size in words, and its interval in words, if it has one."""

    size: str
    interval: str = ""

    def __str__(self) -> str:
        return f"{self.size} ({self.interval})" if self.interval else self.size


def size_words(estimate: float, lower: float, upper: float, *, is_ratio: bool, is_bound: bool = False) -> Sized:
    """From a log fold change and its interval, or from a difference and its interval.

    Of a bound, or where the far end is infinite, only the end of the interval nearer to no change is given.
    """
    side, other, sign = ("higher", "lower", 1) if estimate >= 0 else ("lower", "higher", -1)
    least, most = sorted([sign * lower, sign * upper])
    times, number = (
        (" times", partial(_ratio, width=min(most - least, 1))) if is_ratio else ("", partial(_brief, digits=3))
    )
    if is_bound or most == math.inf:
        return Sized(f"at least {number(least)}{times} {side}" if least > 0 else f"{side} by an unknown amount")
    size = f"{number(abs(estimate))}{times} {side}"
    if math.isnan(most - least):
        return Sized(size, "no interval")
    if least == -math.inf:
        return Sized(f"{side} by an unknown amount")
    if least < 0:
        return Sized(size, f"{number(-least)} {other} to {number(most)} {side}")
    return Sized(size, f"{number(least)} to {number(most)}")


def difference_words(estimate: float, lower: float, upper: float, unit: str) -> str:
    """'lower by 41 taxa (20 to 60)'."""
    if math.isnan(estimate):
        return "different by an unknown amount"
    side, other, sign = ("higher", "lower", 1) if estimate >= 0 else ("lower", "higher", -1)
    least, most = sorted([sign * lower, sign * upper])
    size, near, far = (_brief(abs(value), 2 + (abs(value) >= 100)) for value in (estimate, least, most))
    interval = f"{near} {other} to {far} {side}" if least < 0 else f"{near} to {far}"
    return f"{side} by {size}{unit}" + (f" ({interval})" if math.isfinite(most - least) else "")


def presence_words(difference: float, lower: float, upper: float, sides: tuple[float, float]) -> Sized:
    """'found in 71% of samples against 12% (38 to 74 points more)'. A slope or a change of gap has no `sides`."""
    more, ends = "more" if difference > 0 else "fewer", sorted([lower, upper], key=abs)
    size, near, far = (_brief(100 * abs(share), 2 + (abs(share) >= 1)) for share in (difference, *ends))
    if math.isnan(sum(sides)):
        return Sized(f"found in {more} samples, by {size} points", f"{near} to {far}")
    before, after = map(percent_words, sides)
    return Sized(f"found in {after} of samples against {before}", f"{near} to {far} points {more}")


def percent_words(share: float) -> str:
    """'21%', '3.2%', '0.004%'. Only all of something reads as 100%."""
    return "over 99%" if 0.995 <= share < 1 else f"{np.format_float_positional(100 * share, 2, False, False, '-')}%"


def shift_advice(*, tests_clr: bool) -> str:
    """What a shift of the CLR means for a run."""
    if tests_clr:
        return "That can add false findings: compare with --relative-to stable."
    return "That shifts the curves and intervals.tsv, not the findings; --relative-to stable puts both on one scale."


def visible(text: str) -> str:
    """Spell out the characters that would break a line or an XML file."""
    return _UNSHOWABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def _ratio(log: float, width: float) -> str:
    """Two digits; more where the interval is narrow, or the ratio would read as 1."""
    for_width = -math.floor(math.log10(max(2 * width, 1e-9))) if 2 * width < 1 else 0
    return _brief(math.exp(min(log, 700)), 2 + max(for_width, (log < 0.05) + (log < 0.005)))


def _brief(value: float, digits: int) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e7 else f"{rounded:.{max(digits, 4)}g}"
