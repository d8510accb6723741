"""What the table holds, and the least depth and prevalence that suit it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.options.plan import (
    DEFAULT_DEPTH,
    ScalePlan,
)
from lsvcmm_cli.study.table.counts import Counts, sample_sums

COUNTS, PROPORTIONS, CONTINUOUS = "counts", "proportions", "continuous values"
# Percentages that were rounded can add up to somewhat more than 100.
LARGEST_PERCENT_TOTAL = 110


@dataclass(frozen=True)
class Abundances:
    """The table with its features sorted, so that no sum depends on the order of the file."""

    counts: Counts
    features: list[str]
    depths: pd.Series
    source: str
    are_whole: bool
    least: float

    @classmethod
    def of(cls, table: FeatureTable) -> "Abundances":
        order = sorted(range(len(table.features)), key=table.features.__getitem__)
        counts = Counts(table.values, np.array(order), np.arange(len(table.samples)))
        depths, are_whole, least = np.zeros(len(table.samples)), True, 0.0
        for chunk in counts.chunks():
            depths += sample_sums(chunk, chunk.data)
            are_whole = are_whole and np.array_equal(chunk.data, np.rint(chunk.data))
            least = chunk.data.min(initial=least)
        features = [table.features[index] for index in order]
        return cls(counts, features, pd.Series(depths, index=table.samples), table.source, are_whole, least)

    def of_samples(self, samples: pd.Index) -> Counts:
        return replace(self.counts, columns=self.depths.index.get_indexer(samples))

    def kind(self, samples: pd.Index) -> str:
        if self.are_whole:
            return COUNTS
        return PROPORTIONS if self.least >= 0 and self.depths[samples].max() <= LARGEST_PERCENT_TOTAL else CONTINUOUS


def least_depth(abundances: Abundances, kind: str, asked: float | None, scale: ScalePlan) -> float:
    if asked is None:
        return DEFAULT_DEPTH if scale.is_compositional and kind == COUNTS else 0.0
    if kind != PROPORTIONS:
        return asked
    if asked > DEFAULT_DEPTH:
        raise DataError(
            f"{abundances.source} holds proportions, which tell no depth. Leave out --min-depth, or name the column of "
            "reads per sample with --depth."
        )
    return 0.0


def is_prevalent(prevalence: np.ndarray, least: float) -> np.ndarray:
    """Allowing for rounding, so that 3 samples of 30 pass a tenth."""
    return prevalence >= least - 1e-12
