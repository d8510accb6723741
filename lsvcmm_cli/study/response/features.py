"""The features that pass the prevalence filter, with their counts in the samples used."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.options.plan import (
    ScalePlan,
)
from lsvcmm_cli.study.cohort import Cohort
from lsvcmm_cli.study.table.abundance import is_prevalent
from lsvcmm_cli.study.table.counts import Counts

# Enough features to estimate a share with a standard error of 0.03, and few enough that every shard can afford them.
PANEL_SIZE = 256


@dataclass(frozen=True)
class Features:
    """Sorted by ID. `prevalence` is the share of the samples that hold each.

    `read` is the value of one read in the table: without counts, the least value stands for it. `depths` are in the
    table's units too, and None where its values are not parts of a whole. Under --rank all, some rows are `clades`, and
    `parents` has each row's smallest clade, or -1.
    """

    counts: Counts
    prevalence: np.ndarray
    read: float
    depths: np.ndarray | None
    clades: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    parents: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    def __len__(self) -> int:
        return len(self.counts)

    def of_samples(self, samples: np.ndarray) -> "Features":
        counts = replace(self.counts, columns=self.counts.columns[samples])
        return replace(self, counts=counts, depths=None if self.depths is None else self.depths[samples])

    @property
    def own(self) -> np.ndarray:
        """The rows that are no clades, and so hold no read twice."""
        return np.delete(np.arange(len(self)), self.clades)

    def in_reads(self, features: np.ndarray | slice) -> np.ndarray:
        return self.counts[features] / self.read

    def panel(self, count: int = PANEL_SIZE, among: int | None = None) -> np.ndarray:
        """Up to `count` features that speak for all, evenly spaced by prevalence `among` that many of the commonest.

        Neither the labels nor the features' names have a say, so every shard has the same panel.
        """
        ranked = self._ranked[:among]
        return np.asarray(ranked[np.linspace(0, len(ranked) - 1, min(count, len(ranked))).round().astype(int)])

    @property
    def common_panel(self) -> np.ndarray:
        """Among the more prevalent half of a large table, since a rare taxon says little about the others."""
        return self.panel(among=max(PANEL_SIZE, len(self.own) // 2))

    @cached_property
    def detection_limit(self) -> float:
        """The median sample's least value, in reads. A profiler of marker genes needs hundreds to see a taxon."""
        least = self.counts.of_features(self.own).least_by_sample()
        return float(np.median(least[np.isfinite(least)]) / self.read)

    @property
    def most_reads(self) -> float:
        """Of any one feature, over all the samples."""
        return float(self._sums[0].max() / self.read)

    @cached_property
    def _ranked(self) -> np.ndarray:
        """From the most prevalent down, without the clades. Their values break ties."""
        totals, checksums = self._sums
        ranked = np.lexsort([checksums, -totals, -self.prevalence])
        return np.asarray(ranked[~np.isin(ranked, self.clades)])

    @cached_property
    def _sums(self) -> np.ndarray:
        """2 x features: each one's total, and a sum with uneven weights that tells apart those with equal totals."""
        samples = len(self.counts.columns)
        weights = np.column_stack([np.ones(samples), np.sqrt(2 + np.arange(samples))])
        return np.vstack([chunk @ weights for chunk in self.counts.chunks()]).T


def filter_features(cohort: Cohort, least: float, scale: ScalePlan) -> tuple[Features, np.ndarray, np.ndarray]:
    """Those that are kept; and for all of the cohort's features, their prevalence and why they are not, or ''."""
    counts = cohort.abundances.of_samples(cohort.cells.index)
    prevalence = counts.samples_holding() / len(cohort.cells)
    reasons, needed = filter_reasons(prevalence, least, scale), 2 if scale.is_compositional else 1
    if (passing := np.count_nonzero(reasons == "")) < needed:
        raise DataError(
            f"{passing} of the {len(reasons):,} features of {cohort.table.source} pass --min-prevalence {least:g}, and "
            f"the analysis needs {needed}. Lower it, or give --transform none if the values are already transformed."
        )
    kept = counts.of_features(reasons == "")
    read = kept.least() if scale.counts_reads and not cohort.abundances.are_whole else 1.0
    depths = cohort.depths if scale.is_compositional else None
    return Features(kept, prevalence[reasons == ""], read, depths), prevalence, reasons


def filter_reasons(prevalence: np.ndarray, least: float, scale: ScalePlan) -> np.ndarray:
    reasons = np.where(is_prevalent(prevalence, least), "", f"prevalence below {least:g}").astype(object)
    if not scale.is_as_given:
        reasons[prevalence == 0] = "absent from all the samples used"
    return reasons
