"""The permutation loop: resample until the p-value is known well enough."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from lsvcmm_cli.inference.significance.resampling import BATCH, Batch, Resampling
from lsvcmm_cli.model.layout import Array

# With this many resamples as extreme as the observed data, the p-value is known to 1/√50, or 14%.
_ENOUGH_EXTREMES = 50

# Takes the features that are still pending and the next batches. Gives each one's count of extreme resamples so far.
Tally = Callable[[Array, Iterator[Batch]], Array]
# Takes them and one batch. Marks the resamples that are as extreme as the observed data, features x B.
Judge = Callable[[Array, Batch], Array]


def counted_pvalues(features: int, resampling: Resampling, most: int, are_extreme: Judge) -> Array:
    """As `sequential_pvalues`, for a statistic that judges each resample by itself."""
    # The observed data count as extreme, in place of the first resample.
    extremes, skipped = np.ones(features), iter([1])

    def tally(pending: Array, batches: Iterator[Batch]) -> Array:
        for batch in batches:
            extremes[pending] += np.count_nonzero(are_extreme(pending, batch)[:, next(skipped, 0) :], axis=1)
        return np.asarray(extremes[pending])

    # A quarter of a batch settles most features that have no effect.
    looks = itertools.chain([BATCH // 4], itertools.count(BATCH, BATCH))
    pvalues, taken = sequential_pvalues(features, resampling, most, tally, looks)
    # Rounding can break the tie between the observed data and their mirror image.
    return np.array([np.maximum(pvalues, resampling.smallest_pvalue), taken])


def sequential_pvalues(features: int, resampling: Resampling, most: int, tally: Tally, looks: Iterator[int]) -> Array:
    """2 x features: the share of the resamples that are as extreme as the observed data, and how many were taken.

    The observed data count as one, besides the `most`. Features may stop at each of the `looks`, as in Besag and
    Clifford (1991), Biometrika 78, 301-304.
    """
    extremes, used = np.zeros((2, features))
    pending, done, limit = np.arange(features), 0, min(most + 1, resampling.distinct)
    while len(pending) and done < limit:
        total = min(next(looks), limit)
        extremes[pending], used[pending] = tally(pending, resampling.batches(done, total)), total
        pending, done = pending[extremes[pending] < _ENOUGH_EXTREMES], total
    return np.array([extremes / used, used - 1])
