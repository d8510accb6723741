"""From the table to the response: depth, the prevalence filter and the log-ratio."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import COUNT_PSEUDOCOUNT, DEFAULT_DEPTH, DEFAULT_PREVALENCE, Settings

_CELLS_PER_CHUNK = 250_000


@dataclass(frozen=True)
class Abundances:
    """The table with its features sorted, so that no sum depends on the order of the file."""

    values: sparse.csr_array
    features: list[str]
    depths: pd.Series
    source: str

    @classmethod
    def of(cls, table: FeatureTable) -> "Abundances":
        order = sorted(range(len(table.features)), key=table.features.__getitem__)
        values = table.values if order == sorted(order) else table.values[order]
        depths = pd.Series(values.sum(axis=0), index=table.samples)
        return cls(values, [table.features[index] for index in order], depths, table.source)

    def of_samples(self, samples: pd.Index) -> sparse.csr_array:
        return (
            self.values if samples.equals(self.depths.index) else self.values[:, self.depths.index.get_indexer(samples)]
        )

    def kind(self, samples: pd.Index) -> str:
        values = self.values.data
        if np.array_equal(values, np.rint(values)):
            return "counts"
        return "proportions" if values.min() >= 0 and self.depths[samples].max() <= 101 else "continuous values"


def least_depth(abundances: Abundances, kind: str, settings: Settings) -> float:
    if settings.min_depth is None:
        return DEFAULT_DEPTH if settings.transform == "clr" and kind == "counts" else 0.0
    if kind != "proportions":
        return settings.min_depth
    if settings.min_depth > DEFAULT_DEPTH:
        raise DataError(f"{abundances.source} holds proportions, which tell no depth. Leave out --min-depth.")
    return 0.0


def least_prevalence(settings: Settings) -> float:
    if settings.min_prevalence is None:
        return DEFAULT_PREVALENCE if settings.transform == "clr" else 0.0
    return settings.min_prevalence


def filter_reasons(prevalence: np.ndarray, settings: Settings, source: str) -> np.ndarray:
    """Why each feature is left out; '' for one that is kept."""
    least, needed = least_prevalence(settings), 2 if settings.transform == "clr" else 1
    reasons = np.where(prevalence < least - 1e-12, f"prevalence below {least:g}", "").astype(object)
    if settings.transform == "clr":
        reasons[prevalence == 0] = "absent from all the samples used"
    if (kept := np.count_nonzero(reasons == "")) < needed:
        raise DataError(
            f"{kept} of the {len(reasons):,} features of {source} pass --min-prevalence {least:g}, and the analysis "
            f"needs {needed}. Lower it, or give --transform none if the values are already transformed."
        )
    return reasons


def choose_pseudocount(values: sparse.csr_array, kind: str, settings: Settings, log: Log) -> float:
    pseudocount = settings.pseudocount or (COUNT_PSEUDOCOUNT if kind == "counts" else float(values.data.min()) / 2)
    log.notes.append(f"The table holds {kind}; the pseudocount is {pseudocount:g}.")
    if kind == "proportions" and pseudocount > np.median(values.data):
        log.warn(
            "large-pseudocount",
            f"--pseudocount {pseudocount:g} exceeds most of the table's proportions and flattens their differences. "
            "Leave it out to use half the smallest positive value.",
        )
    return pseudocount


def centred_log_ratios(kept: np.ndarray, others: sparse.csr_array | None, pseudocount: float) -> np.ndarray:
    """The CLR of the kept features (features x samples). `others` count in its mean, and stay sparse."""
    from skbio.stats.composition import clr  # Slow to import, and only this needs it.

    rest = None if others is None else others.tocsc()
    step = max(_CELLS_PER_CHUNK // (len(kept) + (0 if rest is None else rest.shape[0])), 1)
    ratios = np.empty_like(kept)
    for start in range(0, kept.shape[1], step):
        samples = slice(start, start + step)
        whole = kept[:, samples] if rest is None else np.vstack([kept[:, samples], rest[:, samples].toarray()])
        ratios[:, samples] = np.atleast_2d(clr((whole + pseudocount).T)).T[: len(kept)]
    return ratios
