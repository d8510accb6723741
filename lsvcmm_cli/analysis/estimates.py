"""What the analysis gives for each feature, as arrays."""

from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from lsvcmm_cli.inference.bands import Band
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.tuning import SUMMARIES
from lsvcmm_cli.study.study import Study


class Finding(NamedTuple):
    """A row of findings.tsv, with times as the timeline holds them. A joint test has only its term."""

    term: str
    direction: str = ""
    start: float = np.nan
    end: float = np.nan
    log_fold_change: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    confirmed: bool | None = None
    caveat: str = ""


@dataclass
class Estimates:
    """A row per feature. Curves lie side by side in the order of `Study.curves`, and tests of `Study.tested`."""

    status: Array
    reason: Array
    summaries: Array
    curves: Array
    bands: Array
    pvalues: Array
    resamples: Array
    undetected: Array
    # A tuple of Finding, for the effects whose p-value would pass as a q-value.
    findings: Array

    @classmethod
    def blank(cls, study: Study, count: int) -> Self:
        points, tests = sum(map(len, study.estimable.values())), len(study.tested)
        return cls(
            status=np.full(count, "ok", object),
            reason=np.full(count, "", object),
            summaries=np.full((count, len(SUMMARIES)), np.nan),
            curves=np.full((count, points), np.nan),
            bands=np.full((count, len(Band._fields), points), np.nan),
            pvalues=np.full((count, tests), np.nan),
            resamples=np.full((count, tests), np.nan),
            undetected=np.zeros((count, tests), bool),
            findings=np.fromiter([()] * count, object, count),
        )

    def put(self, rows: Array | slice, other: Self, its_rows: slice = slice(None)) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)[its_rows]

    def fail(self, rows: Array | int, status: str, reason: str) -> None:
        self.status[rows], self.reason[rows] = status, reason
        for numbers in (self.summaries, self.curves, self.bands, self.pvalues, self.resamples):
            numbers[rows] = np.nan
