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
def add_statistics(
    scores: Array, weights: Array, squares: Array, weight_squares: Array, scales: Array, out: Array
) -> None:
    """Add each feature's statistics under B arrangements to out, F x STATISTICS x B.

    scores[f] @ weights holds windows x tested columns x B sums, and squares[f] @ weight_squares their variances.
    A window's T is the ratio; the statistics are its sum at each scale and its maximum at the finest.
    """
    count = out.shape[2]
    sums = np.empty((scores.shape[1], weights.shape[1]), np.float32)
    variances = np.empty((len(scales), count), np.float32)
    ratios = np.empty(count, np.float32)
    columns = sums.size // variances.size
    flat_sums = sums.reshape((len(scales) * columns, count))
    for f in range(len(scores)):
        np.dot(scores[f], weights, sums)
        np.dot(squares[f], weight_squares, variances)
        for window in range(len(scales)):
            for b in range(count):
                ratios[b] = 0
            for row in range(window * columns, (window + 1) * columns):
                for b in range(count):
                    ratios[b] += flat_sums[row, b] * flat_sums[row, b]
            total, largest = out[f, scales[window]], out[f, STATISTICS - 1]
            for b in range(count):
                ratios[b] /= variances[window, b] + np.float32(1e-12)
                total[b] += ratios[b]
            if scales[window] == scales[-1]:
                for b in range(count):
                    largest[b] = ratios[b] if ratios[b] > largest[b] else largest[b]


def count_extreme(statistics: Array) -> Array:
    """How many arrangements, the observed first one included, are at least as extreme as it: one count per feature.

    An arrangement is as extreme as its best rank among the statistics. The sum of the statistics orders those of
    equal rank, and ties count as extreme.
    """
    arrangements = statistics.shape[2]
    lowered = statistics * _TIE
    rank = np.count_nonzero(statistics >= lowered[:, :, :1], axis=2).min(axis=1)[:, None, None]
    ordered = np.sort(statistics, axis=2)
    better = (lowered > np.take_along_axis(ordered, arrangements - rank, axis=2)).any(axis=1)
    next_down = np.where(rank < arrangements, np.take_along_axis(ordered, arrangements - rank - 1, axis=2), -1)
    total = statistics.sum(axis=1)
    level = (lowered > next_down).any(axis=1) & (total >= total[:, :1] * _TIE)
    return np.asarray(np.count_nonzero(better | level, axis=1))
