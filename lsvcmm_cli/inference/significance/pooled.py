"""The pooled test: Σ_w weight_w·exp(0.45 T_w) over windows and channels, with weights learnt from other features.

T is the score statistic of scores.py, and 0.45 is its rate for one tested column.
That is the Bayes factor for an effect in some window, used as a permutation statistic (Good 1992, JASA 87, 597-606).
The weights decide its power, and the resampling its error rate.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from lsvcmm_cli.inference.significance.channels import Channel
from lsvcmm_cli.inference.significance.comparison import Comparison, Outcome, Route
from lsvcmm_cli.inference.significance.pooled_kernels import add_mixtures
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
        used = self._weights.in_use
        parts, weights = used.rows_of(scores.parts), weights[:, used.windows]
        squares, floored = scores.squares[:, used.windows], scores.observed_squares[:, used.windows]
        observed = _statistics(parts, floored, weights, used.ends, resampling.batch(0).between(0, 1))

        def are_extreme(pending: Array, batch: Batch) -> Array:
            statistics = _statistics(parts[pending], squares[pending], weights[pending], used.ends, batch)
            # The exponential magnifies the rounding in T.
            return np.asarray(statistics >= observed[pending] * TIE**4)

        return counted_pvalues(len(weights), resampling, most, are_extreme)


def _statistics(parts: Array, squares: Array, weights: Array, ends: Array, batch: Batch) -> Array:
    """F x B. `parts` is F x rows x k x U, and `squares` has one column where all resamples share their variances."""
    (units, outside, count), (features, rows, inside, _) = batch.tested.shape, parts.shape
    out, scratch = np.zeros((features, count), np.float32), np.empty((inside * outside + 1, count), np.float32)
    curve = np.array([likelihood_ratio(inside * outside)[1], _BEND * outside / units], np.float32)
    # Few units: keep the products in the cache. Many: spread the cost of reading the resamples.
    step = features if count == 1 else max(units // 25, 6)
    for some in (slice(first, first + step) for first in range(0, features, step)):
        sums = (parts[some].reshape(-1, units) @ batch.tested.reshape(units, -1)).reshape(
            -1, rows, inside * outside, count
        )
        variances = squares[some]
        if squares.shape[2] > 1:
            variances = (variances.reshape(-1, units) @ batch.squares).reshape(len(variances), -1, count)
        add_mixtures(
            sums, np.ascontiguousarray(variances), np.ascontiguousarray(weights[some]), ends, curve, scratch, out[some]
        )
    return out
