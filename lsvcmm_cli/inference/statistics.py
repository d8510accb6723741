"""The five statistics of a test, over windows of time at four scales, and the p-value of the best of them."""

import numpy as np

from lsvcmm_cli.model.compiled import kernel
from lsvcmm_cli.model.layout import Array

_WIDTHS = (0.45, 0.15, 0.05)
STATISTICS = len(_WIDTHS) + 2
# Statistics are single precision; two this close are a tie.
_TIE = np.float32(1 - 2e-5)


def time_windows(time: Array, *, constant_only: bool) -> tuple[Array, Array]:
    """Windows x samples, and each window's scale: a constant, then gaussian bumps one width apart, finest last."""
    windows, scales = [np.ones(len(time))], [0]
    for scale, width in enumerate(() if constant_only else _WIDTHS, start=1):
        steps = round(1 / width)
        for centre in 0.5 + width * (np.arange(steps + 1) - steps / 2):
            bump = np.exp(-(((time - centre) / width) ** 2))
            # A bump in a gap between visits would only repeat its neighbour.
            if bump.max() > 0.05:
                windows.append(np.where(bump > 1e-8, bump, 0))
                scales.append(scale)
    return np.array(windows), np.array(scales)


@kernel
def add_statistics(sums: Array, variances: Array, scales: Array, shares: Array, start: int, out: Array) -> None:
    """Add the statistics of B arrangements to out (F x STATISTICS x arrangements), from position `start`.

    sums is F x windows x tested columns x B, and variances F x windows x B. A window's T is its squared sums over
    its variance; the statistics are the mean T at each scale, by the windows' `shares`, and its maximum at the finest.
    """
    count = sums.shape[3]
    ratios = np.empty(count, np.float32)
    for f in range(len(sums)):
        largest = out[f, STATISTICS - 1, start : start + count]
        for window in range(len(scales)):
            mean, share = out[f, scales[window], start : start + count], shares[window]
            for b in range(count):
                ratios[b] = sums[f, window, 0, b] * sums[f, window, 0, b]
            for column in range(1, sums.shape[2]):
                for b in range(count):
                    ratios[b] += sums[f, window, column, b] * sums[f, window, column, b]
            for b in range(count):
                ratios[b] /= variances[f, window, b] + np.float32(1e-12)
                mean[b] += share * ratios[b]
            if scales[window] == scales[-1]:
                for b in range(count):
                    largest[b] = ratios[b] if ratios[b] > largest[b] else largest[b]


def count_extreme(statistics: Array) -> Array:
    """For each feature, how many arrangements, the observed first one included, are at least as extreme as it.

    statistics is F x STATISTICS x arrangements. An arrangement is as extreme as its best rank among the statistics.
    The largest statistic orders those of equal rank, and ties count as extreme.
    """
    counts = np.empty(len(statistics), np.int64)
    _count_extreme(np.ascontiguousarray(statistics), np.ascontiguousarray(np.sort(statistics)), counts)
    return counts


@kernel
def _count_extreme(statistics: Array, ascending: Array, counts: Array) -> None:
    features, kinds, arrangements = statistics.shape
    for f in range(features):
        place, observed = 0, statistics[f, 0, 0]
        for kind in range(kinds):
            own = statistics[f, kind, 0]
            observed = own if own > observed else observed
            while place < arrangements - 1 and ascending[f, kind, place] < own * _TIE:
                place += 1
        if place == 0:
            counts[f] = arrangements
            continue
        count = 0
        for b in range(arrangements):
            is_better = is_level = is_larger = False
            for kind in range(kinds):
                value = statistics[f, kind, b]
                is_better |= value > ascending[f, kind, place] / _TIE
                is_level |= value > ascending[f, kind, place - 1] / _TIE
                is_larger |= value >= observed * _TIE
            count += is_better | (is_level & is_larger)
        counts[f] = count if count else 1
