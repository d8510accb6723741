"""The pooled test: Σ_w weight_w·exp(0.45 T_w) over windows and channels, with weights learnt from other features.

That is the Bayes factor for an effect in some window, used as a permutation statistic (Good 1992, JASA 87, 597-606).
The weights decide its power, and the resampling its error rate.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from lsvcmm_cli.inference.significance.channels import Channel
from lsvcmm_cli.inference.significance.comparison import Comparison, Outcome, Route
from lsvcmm_cli.inference.significance.pooled_kernels import add_mixtures, window_ends
from lsvcmm_cli.inference.significance.pooling import WindowWeights, likelihood_ratio
from lsvcmm_cli.inference.significance.resampling import TIE, Batch, Resampling, SignFlips
from lsvcmm_cli.inference.significance.scores import Scores
from lsvcmm_cli.inference.significance.sequential import counted_pvalues
from lsvcmm_cli.inference.significance.spread import SpreadGuard, spreads_may_matter
from lsvcmm_cli.model.layout import Array

# T levels off at the number of units, where the likelihood ratio keeps rising, so it is divided by 1 - 0.65 T/units.
# Without that, a huge steady effect in four units against four was the most extreme in 6 features of 20, not in all.
_BEND = 0.65


class PooledTest:
    """`panel` lists the features that the weights are learnt from, and `of_panel` has their channels, in chunks."""

    def __init__(self, comparison: Comparison, panel: Array, of_panel: Iterable[Sequence[Channel]]) -> None:
        self._comparison, self._scheme = comparison, comparison.scheme
        self._weights = WindowWeights(comparison, panel, of_panel)
        self._guard = SpreadGuard(comparison.scorer, comparison.flips) if spreads_may_matter(self._scheme) else None

    def __call__(self, channels: Sequence[Channel], features: Array, most: int) -> Outcome:
        scores, resampling = self._comparison.scores(channels), self._scheme.resampling
        weights = self._weights(scores, features)

        def test(resampling: Resampling, scores: Scores, rows: Array | slice) -> Array:
            route = Route.SIGN_FLIP if isinstance(resampling, SignFlips) else Route.PERMUTATION
            outcome = self._pvalues(resampling, scores, weights[rows], most)
            return np.vstack([outcome, np.full(outcome.shape[1], route)])

        if self._guard:
            outcome = self._guard.pvalues(scores, test)
        elif self._scheme.flips:
            outcome = test(resampling, scores, slice(None))
        else:
            outcome = test(resampling, scores.with_one_spread(resampling.observed.squares.sum()), slice(None))
        return Outcome(outcome[0], outcome[1], outcome[2].astype(int))

    def _pvalues(self, resampling: Resampling, scores: Scores, weights: Array, most: int) -> Array:
        """As `sequential_pvalues`. `weights` is F x the channels' windows, up to the last in use."""
        observed = self._statistics(scores.parts, scores.observed_squares, weights, resampling.batch(0).between(0, 1))

        def are_extreme(pending: Array, batch: Batch) -> Array:
            statistics = self._statistics(scores.parts[pending], scores.squares[pending], weights[pending], batch)
            # The exponential magnifies the rounding in T.
            return np.asarray(statistics >= observed[pending] * TIE**4)

        return counted_pvalues(len(weights), resampling, most, are_extreme)

    def _statistics(self, parts: Array, squares: Array, weights: Array, batch: Batch) -> Array:
        """F x B. `squares` has one column where all resamples share their variances."""
        units, outside, count = batch.tested.shape
        _, channels, bins, inside, _ = parts.shape
        ends = window_ends(self._comparison.bins, channels)
        out = np.zeros((len(parts), count), np.float32)
        scratch = np.empty((inside * outside + 1, count), np.float32)
        curve = np.array([likelihood_ratio(inside * outside)[1], _BEND * outside / units], np.float32)
        # Few units: keep the products in the cache. Many: spread the cost of reading the weights.
        step = len(parts) if count == 1 else max(units // 25, 1 if squares.shape[2] > 1 else 4)
        for first in range(0, len(parts), step):
            rows = slice(first, first + step)
            sums = parts[rows].reshape(-1, units) @ batch.tested.reshape(units, -1)
            variances = squares[rows, : weights.shape[1]]
            if squares.shape[2] > 1:
                variances = (variances.reshape(-1, units) @ batch.squares).reshape(len(variances), -1, count)
            sums = sums.reshape(-1, channels * bins, inside * outside, count)
            add_mixtures(sums, np.ascontiguousarray(variances), weights[rows], ends, curve, scratch, out[rows])
        return out
