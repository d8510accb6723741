"""What a count would have given, on average, had its sample been thinned at random. Nothing is drawn."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model.compiled import kernel, subroutine
from lsvcmm_cli.model.layout import Array

# The depth that the curves' samples are thinned to. Lower wastes reads, and higher leaves more samples below it.
COMMON_QUANTILE = 0.1
# Below this mean the binomial is summed term by term. Above it, the expansion is good to 0.001.
_LARGEST_EXACT_MEAN = 15
_NEGLIGIBLE = 1e-10
_LOG_OF = np.log(np.maximum(np.arange(128), 1.0))
# Most counts are small, so each sample's answers for those are remembered, in at most 8 MB. So is that for zero, since
# a branch on it is mispredicted too often.
_SMALL_COUNTS, _MOST_REMEMBERED = 32, 250_000
# That many samples' remembered answers stay in the processor's cache.
_SAMPLES_AT_ONCE = 256
# For no further thinning, in the type that the kernel is compiled for.
_NONE = np.empty((0, 0))


class Thinned(NamedTuple):
    """Of K ~ Binomial(count, retention): the mean and variance of log(1 + K/pseudocount), P(K > 0), and the mean of
    log K given K > 0."""

    log: Array
    variance: Array
    chance: Array
    log_if_present: Array


def common_retentions(size_factors: Array) -> Array:
    """The share of its reads that each sample keeps, to come down to the 10th percentile of the size factors."""
    return np.minimum(np.quantile(size_factors, COMMON_QUANTILE) / size_factors, 1.0)


class Thinning:
    """`retention` and `pseudocount` are given for each of n samples, or n x trials. Counts are F x n."""

    def __init__(self, retention: Array, pseudocount: Array | float) -> None:
        self._retention, self._pseudocount = (
            np.array(np.broadcast_to(part, retention.shape), float, order="C").reshape(len(retention), -1)
            for part in (retention, pseudocount)
        )
        small = min(_SMALL_COUNTS, _MOST_REMEMBERED // retention.size)
        self._known = np.full((len(retention), small, self._retention.shape[1], len(Thinned._fields)), np.nan)

    def __call__(self, counts: Array, further: Array | None = None) -> Thinned:
        """Each part is F x n. `further` (F x n) multiplies the retentions."""
        parts = self._parts(counts, further, len(Thinned._fields), (counts.shape[1], 1))
        return Thinned(*parts.reshape(-1, *counts.shape))

    def logs(self, counts: Array) -> Array:
        """`Thinned.log` alone."""
        return self._parts(counts, None, 1, (counts.shape[1], 1)).reshape(counts.shape)

    def by_trial(self, counts: Array, further: Array | None = None) -> Thinned:
        """Each part is n x (F·trials)."""
        parts = self._parts(counts, further, len(Thinned._fields), (1, len(counts)))
        return Thinned(*parts.reshape(len(parts), counts.shape[1], -1))

    def _parts(self, counts: Array, further: Array | None, parts: int, strides: tuple[int, int]) -> Array:
        out = np.empty((parts, counts.size, self._retention.shape[1]))
        counts, further = (
            np.ascontiguousarray(part, float) for part in (counts, _NONE if further is None else further)
        )
        _thin(counts, further, self._retention, self._pseudocount, self._known, strides, out)
        return out


@kernel
def _thin(
    counts: Array,
    further: Array,
    retention: Array,
    pseudocount: Array,
    known: Array,
    strides: tuple[int, int],
    out: Array,
) -> None:
    """`strides` are a feature's and a sample's, along out's cells. Threads that fill `known` write the same numbers."""
    features, samples = counts.shape
    for first in range(0, samples, _SAMPLES_AT_ONCE):
        for feature in range(features):
            for sample in range(first, min(first + _SAMPLES_AT_ONCE, samples)):
                count, cell = counts[feature, sample], feature * strides[0] + sample * strides[1]
                whole, share = int(count), further[feature, sample] if len(further) else 1.0
                is_small = whole == count and 0 <= whole < known.shape[1] and share == 1
                for trial in range(retention.shape[1]):
                    log = variance = chance = log_if_present = np.nan
                    if is_small:
                        log, variance = known[sample, whole, trial, 0], known[sample, whole, trial, 1]
                        chance, log_if_present = known[sample, whole, trial, 2], known[sample, whole, trial, 3]
                    if np.isnan(log + variance + chance + log_if_present):
                        moments = _moments(count, share * retention[sample, trial], pseudocount[sample, trial])
                        log, variance, chance, log_if_present = moments
                        for part in range(4 * is_small):
                            known[sample, whole, trial, part] = moments[part]
                    out[0, cell, trial] = log
                    if len(out) > 1:
                        out[1, cell, trial], out[2, cell, trial], out[3, cell, trial] = variance, chance, log_if_present


@subroutine
def _moments(count: float, retention: float, pseudocount: float) -> tuple[float, float, float, float]:
    if count == 0:
        return 0.0, 0.0, 0.0, 0.0
    if retention > 1 - 1e-6:
        return np.log1p(count / pseudocount), 0.0, 1.0, np.log(count)
    mean = count * retention
    if mean >= _LARGEST_EXACT_MEAN:
        variance = mean * (1 - retention)
        log = _expanded_log(mean + pseudocount, variance, retention) - np.log(pseudocount)
        return log, variance / (mean + pseudocount) ** 2, 1.0, _expanded_log(mean, variance, retention)
    chance, odds = np.exp(count * np.log1p(-retention)), retention / (1 - retention)
    kept, first, second, held, log_of_held = 0, 0.0, 0.0, 0.0, 0.0
    while kept < count and (kept <= mean or chance > _NEGLIGIBLE):
        chance *= odds * (count - kept) / (kept + 1)
        kept += 1
        log = np.log(1 + kept / pseudocount)
        first += chance * log
        second += chance * log * log
        held += chance
        log_of_held += chance * _LOG_OF[kept]
    return first, max(second - first * first, 0.0), held, log_of_held / max(held, 1e-300)


@subroutine
def _expanded_log(mean: float, variance: float, retention: float) -> float:
    """E log of a shifted binomial, by Taylor's expansion to the fourth moment."""
    corrections = -1 / 2 + (1 - 2 * retention) / (3 * mean) - 3 * variance / (4 * mean**2)
    return float(np.log(mean) + variance / mean**2 * corrections)
