"""A finding and its windows, as read from the results' tables."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.analysis.estimates import OTHER_BASELINE, PRESENCE
from lsvcmm_cli.meaning import Meaning
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.wording import percent_words

_DOUBTS = {"unsure size", "opposite shares", "one subject", "contaminant"}


class PresenceSize(NamedTuple):
    """What a finding of presence says, at equal sensitivity. Each triple is an estimate and its interval."""

    difference: tuple[float, float, float]
    sides: tuple[float, float]
    where_present: tuple[float, float, float]


class Window(NamedTuple):
    """A row of findings.tsv; or else of intervals.tsv, whose `estimate` is the peak effect, with no interval."""

    start: Any
    end: Any
    side: str
    estimate: float
    lower: float
    upper: float
    caveats: tuple[str, ...]
    # Each of these is a pair: on the reference side, and on the other.
    shares: tuple[float, float] = (math.nan, math.nan)
    presence: tuple[float, float] = (math.nan, math.nan)
    outer: tuple[Any, Any] | None = None
    # The times that it is measured from, where those are not the baseline.
    origin: tuple[Any, Any] | None = None
    of_presence: PresenceSize | None = None
    pattern: str = ""

    @property
    def has_size(self) -> bool:
        """Whether its words give a number: an estimate with two ends, or a bound that excludes no change."""
        is_bound = "absent" in self.caveats or math.isinf(self.lower) or math.isinf(self.upper)
        return not math.isnan(self.estimate) and (not is_bound or self.lower > 0 or self.upper < 0)

    @property
    def quoted(self) -> float:
        """The size that its words give: of a bound, the end of the interval nearer to no change. NaN if none."""
        near, far = (self.lower, self.upper) if self.estimate >= 0 else (self.upper, self.lower)
        return (near if "absent" in self.caveats or math.isinf(far) else self.estimate) if self.has_size else math.nan

    @property
    def has_outer(self) -> bool:
        """Whether the outer window is wider."""
        return self.outer not in (None, (self.start, self.end))

    @property
    def share_words(self) -> str:
        return "" if math.isnan(sum(self.shares)) else " → ".join(map(percent_words, self.shares))

    @property
    def presence_words(self) -> str:
        return "" if math.isnan(sum(self.presence)) else " → ".join(map(percent_words, self.presence))


class ReportedFinding(NamedTuple):
    """A feature and a term whose q-value passes. A turn has several windows. A joint test's `comparison` is a pair's.

    It `is_baseline` if nothing is left of it but a shift of what the taxon is measured against. `repeats`
    names the term whose finding says the same. `unsized` is why it has no size, if it has none.
    """

    feature: str
    term: str
    comparison: str
    meaning: Meaning
    pvalue: float
    qvalue: float
    windows: list[Window]
    is_baseline: bool
    repeats: str | None = None
    unsized: str = ""
    # False where a finding at another rank tells it better.
    leads: bool = True

    @property
    def tier(self) -> int:
        """Those that can be quoted as they are come first, and those with no size and shifts of the baseline last."""
        if self.is_baseline or self.unsized:
            return 2
        return int(all(_DOUBTS & set(window.caveats) for window in self.windows))

    @property
    def moved(self) -> float:
        """The share of the community that moves; 0 where there are no shares."""
        moved = [abs(window.shares[1] - window.shares[0]) for window in self.windows]
        return max((share for share in moved if share > 0), default=0)

    @property
    def weight(self) -> float:
        return -math.log(self.qvalue) * self.moved

    @property
    def has_own_words(self) -> bool:
        """Whether its `comparison` names other times than its term's does."""
        return any(window.origin for window in self.windows)

    @property
    def caveats(self) -> list[str]:
        return list(dict.fromkeys(word for window in self.windows for word in window.caveats))


def why_unsized(windows: list[Window]) -> str:
    if any(window.has_size or window.of_presence for window in windows):
        return ""
    if not windows:
        return "no time has samples that tell the terms apart"
    if "absent" in windows[0].caveats:
        return "a group has no reads of it, then or at the baseline"
    return "too few subjects carry the difference to bound it"


def _side(direction: str) -> str:
    return "higher" if direction == "up" else "lower"


def sized_windows(results: Results) -> dict[tuple[str, str], list[Window]]:
    windows = defaultdict(list)
    for row in results.upgraded("findings").dropna(subset="direction").itertuples():
        caveats = tuple(filter(None, row.caveat.split(";")))
        window = Window(
            *(row.start, row.end, _side(row.direction), row.log_fold_change, row.lower, row.upper, caveats),
            shares=(row.share_from, row.share_to),
            presence=(row.present_from, row.present_to),
            outer=None if pd.isna(row.earliest_start) else (row.earliest_start, row.latest_end),
            origin=(row.from_start, row.from_end) if OTHER_BASELINE in caveats else None,
            pattern=row.pattern or "",
        )
        windows[row.feature, row.term].append(_of_presence(window, row) if row.kind == PRESENCE else window)
    return windows


def _of_presence(window: Window, row: Any) -> Window:
    """Its sentence does not quote the fold change, so it is no less sure if that is unsure."""
    presence = PresenceSize(
        (row.present_difference, row.present_lower, row.present_upper),
        (row.equalized_present_from, row.equalized_present_to),
        (row.log_fold_change_where_present, row.lower_where_present, row.upper_where_present),
    )
    return window._replace(
        of_presence=presence, caveats=tuple(word for word in window.caveats if word != "unsure size")
    )


def band_windows(results: Results) -> dict[tuple[str, str], list[Window]]:
    windows = defaultdict(list)
    columns = ["feature", "term", "direction", "start", "end", "peak_effect", "detected"]
    for feature, term, direction, start, end, peak, detected in results.intervals[columns].to_numpy().tolist():
        caveats = ("not seen",) if detected == 0 else ()
        windows[feature, term].append(Window(start, end, _side(direction), peak, np.nan, np.nan, caveats))
    return windows
