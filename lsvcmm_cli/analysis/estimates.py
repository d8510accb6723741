"""What the analysis gives for each feature, as arrays."""

from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from lsvcmm_cli.inference.bands import Band
from lsvcmm_cli.meaning import Meaning
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.tuning import SUMMARIES
from lsvcmm_cli.study.study import Study

OTHER_BASELINE = "other baseline"
ABUNDANCE, PRESENCE = "abundance", "presence"


# By whether a window reaches the first time, and the last.
PATTERNS = {
    (True, True): "throughout",
    (False, True): "from then on",
    (True, False): "until then",
    (False, False): "for a time",
}


class Finding(NamedTuple):
    """A row of findings.tsv, with times as the timeline holds them."""

    comparison: Meaning
    direction: str = ""
    start: float = np.nan
    end: float = np.nan
    log_fold_change: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    confirmed: bool | None = None
    caveat: str = ""
    share_from: float = np.nan
    share_to: float = np.nan
    present_from: float = np.nan
    present_to: float = np.nan
    earliest_start: float = np.nan
    latest_end: float = np.nan
    from_start: float = np.nan
    from_end: float = np.nan
    kind: str = ABUNDANCE
    present_lower: float = np.nan
    present_upper: float = np.nan
    log_fold_change_where_present: float = np.nan
    lower_where_present: float = np.nan
    upper_where_present: float = np.nan
    present_difference: float = np.nan
    equalized_present_from: float = np.nan
    equalized_present_to: float = np.nan
    pattern: str = ""
    # Until the q-values are known, this is false only for a clade whose members do not move together.
    leads: bool = True

    @property
    def is_sure(self) -> bool:
        """Whether its interval excludes no change."""
        return self.lower > 0 or self.upper < 0


class FoldChangeRow(NamedTuple):
    """A row of fold_changes.tsv."""

    time: float
    log_fold_change: float
    lower: float
    upper: float
    share_from: float
    share_to: float
    start: float
    end: float


class Description(NamedTuple):
    """Of a row of the estimates in one test. There are no `findings` if it is none, or has no window."""

    row: int
    test: int
    findings: list[Finding]
    fold_changes: list[FoldChangeRow]


@dataclass
class Estimates:
    """A row per feature. Curves lie side by side in the order of `Study.curves`, and tests of `Study.tested`."""

    status: Array
    reason: Array
    # The response, for figures.
    values: Array
    summaries: Array
    curves: Array
    bands: Array
    pvalues: Array
    resamples: Array
    undetected: Array
    routes: Array

    @classmethod
    def blank(cls, study: Study, count: int) -> Self:
        points, tests = sum(map(len, study.estimable.values())), len(study.tested)
        return cls(
            status=np.full(count, "ok", object),
            reason=np.full(count, "", object),
            values=np.empty((count, study.layout.samples), np.float32),
            summaries=np.full((count, len(SUMMARIES)), np.nan),
            curves=np.full((count, points), np.nan),
            bands=np.full((count, len(Band._fields), points), np.nan),
            pvalues=np.full((count, tests), np.nan),
            resamples=np.full((count, tests), np.nan),
            undetected=np.zeros((count, tests), bool),
            routes=np.zeros((count, tests), np.int8),
        )

    def put(self, rows: Array | slice, other: Self, its_rows: slice = slice(None)) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)[its_rows]

    def put_curves(self, rows: slice, other: Self, its_rows: slice) -> None:
        """Take the other's sparse fits, for the rows that have not failed already."""
        is_ok = self.status[rows] == "ok"
        for name in ("status", "reason", "summaries", "curves"):
            getattr(self, name)[rows][is_ok] = getattr(other, name)[its_rows][is_ok]

    def fail(self, rows: Array | int, status: str, reason: str) -> None:
        """Mark the rows' sparse fits as failed. Whatever does not rest on those stays."""
        self.status[rows], self.reason[rows] = status, reason
        self.summaries[rows] = self.curves[rows] = np.nan
