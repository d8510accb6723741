"""The test in which no feature informs another: the best of five statistics, over bumps of time at four scales."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from lsvcmm_cli.inference.significance.channels import Channel
from lsvcmm_cli.inference.significance.comparison import Comparison, Outcome
from lsvcmm_cli.inference.significance.resampling import BATCH, TIE, Batch
from lsvcmm_cli.inference.significance.scores import Scorer
from lsvcmm_cli.inference.significance.sequential import sequential_pvalues
from lsvcmm_cli.model.compiled import kernel
from lsvcmm_cli.model.layout import Array

# Shares of the time range, each a third of the last: from half of the study down to about one visit.
_WIDTHS = (0.45, 0.15, 0.05)
STATISTICS = len(_WIDTHS) + 2
# Each look ranks all the resamples again, so there are few looks.
_GROWTH = 4


class SeparateTest:
    """The statistics are combined by their least p-value, as in Westfall and Young (1993)."""

    def __init__(self, comparison: Comparison) -> None:
        effect = comparison.effect
        bumps, self._scales = time_windows(comparison.layout.time, constant_only=effect.is_constant)
        self._comparison, self._shares = comparison, (1 / np.bincount(self._scales)[self._scales]).astype(np.float32)
        each = np.eye(len(bumps))
        self._scorer = Scorer(
            comparison.scheme, bumps, each, None if effect.since is None else each[0], comparison.layout.subjects
        )

    def __call__(self, channels: Sequence[Channel], features: Array, most: int) -> Outcome:
        resampling, scores = self._scorer.scheme.resampling, self._comparison.scores(channels, self._scorer)
        held, so_far = np.arange(len(features)), np.zeros((len(features), STATISTICS, 0), np.float32)
        observed = self._statistics(scores.parts, scores.observed_squares, resampling.batch(0).between(0, 1))

        def tally(pending: Array, batches: Iterator[Batch]) -> Array:
            nonlocal held, so_far
            new = [self._statistics(scores.parts[pending], scores.squares[pending], batch) for batch in batches]
            held, so_far = pending, np.concatenate([so_far[np.isin(held, pending)], *new], axis=2)
            if scores.floored is not None:
                so_far[:, :, :1] = observed[pending]
            return count_extreme(so_far)

        looks = (BATCH * _GROWTH**look for look in itertools.count())
        pvalues, resamples = sequential_pvalues(len(features), resampling, most, tally, looks)
        return Outcome(pvalues, resamples, np.full(len(features), self._comparison.route))

    def _statistics(self, parts: Array, squares: Array, batch: Batch) -> Array:
        """F x STATISTICS x B."""
        units, _, count = batch.tested.shape
        out = np.zeros((len(parts), STATISTICS, count), np.float32)
        # Few units: keep the products in the cache. Many: spread the cost of reading the weights.
        step, scratch = max(units // 25, 1), np.empty(count, np.float32)
        for first in range(0, len(parts), step):
            rows = slice(first, first + step)
            shape = len(parts[rows]), len(self._scales), -1, count
            sums = (parts[rows].reshape(-1, units) @ batch.tested.reshape(units, -1)).reshape(shape)
            variances = squares[rows].reshape(-1, len(batch.squares)) @ batch.squares
            add_statistics(sums, variances.reshape(*shape[:2], count), self._scales, self._shares, scratch, out[rows])
        return out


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
def add_statistics(sums: Array, variances: Array, scales: Array, shares: Array, ratios: Array, out: Array) -> None:
    """Add the statistics of B resamples to out (F x STATISTICS x B).

    sums is F x windows x tested columns x B, and variances F x windows x B. A window's T is its squared sums over
    its variance; the statistics are the mean T at each scale, by the windows' `shares`, and its maximum at the finest.
    `ratios` (B) is scratch.
    """
    count = sums.shape[3]
    for f in range(len(sums)):
        largest = out[f, STATISTICS - 1]
        for window in range(len(scales)):
            mean, share = out[f, scales[window]], shares[window]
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
    """For each feature, how many resamples, the observed first one included, are at least as extreme as it.

    statistics is F x STATISTICS x resamples. A resample is as extreme as its best rank among the statistics.
    The largest statistic orders those of equal rank, and ties count as extreme.
    """
    counts = np.empty(len(statistics), np.int64)
    _count_extreme(np.ascontiguousarray(statistics), np.ascontiguousarray(np.sort(statistics)), counts)
    return counts


@kernel
def _count_extreme(statistics: Array, ascending: Array, counts: Array) -> None:
    features, kinds, resamples = statistics.shape
    for f in range(features):
        place, observed = 0, statistics[f, 0, 0]
        for kind in range(kinds):
            first = statistics[f, kind, 0]
            observed = first if first > observed else observed
            while place < resamples - 1 and ascending[f, kind, place] < first * TIE:
                place += 1
        if place == 0:
            counts[f] = resamples
            continue
        count = 0
        for b in range(resamples):
            is_better = is_level = is_larger = False
            for kind in range(kinds):
                value = statistics[f, kind, b]
                is_better |= value > ascending[f, kind, place] / TIE
                is_level |= value > ascending[f, kind, place - 1] / TIE
                is_larger |= value >= observed * TIE
            count += is_better | (is_level & is_larger)
        counts[f] = count if count else 1
