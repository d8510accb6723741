"""A test of whole communities, which takes their principal coordinates as one response.

A window's statistic is Σ (Σ x̃_i s_i)² / Σ Σ x̃_i² s_i², with the outer sums over the axes. That is PERMANOVA's pseudo-F,
but over units and not samples, and with each group's own spread below the line: Anderson et al. (2017), Australian and
New Zealand Journal of Statistics 59, 57-79. Windows are standardised over the first resamples, and the largest is the
test's statistic.

Shapes: A axes, J bins, W windows, k columns inside a score, U units, B resamples.
"""

import numpy as np

from lsvcmm_cli.inference.significance.channels import Coordinates
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inference.significance.resampling import BATCH, Batch
from lsvcmm_cli.inference.significance.sequential import counted_pvalues
from lsvcmm_cli.model.layout import Array

# Standardised statistics this close are a tie, in single precision.
_TIE = 1e-3
# A window that no resample can change varies by rounding alone.
_LEAST_SPREAD = 0.01


class DistanceTest:
    def __init__(self, comparison: Comparison, coordinates: Coordinates) -> None:
        self._comparison, self._resampling = comparison, comparison.scheme.resampling
        scores = comparison.scores([coordinates])
        # Back in the axes' own units, apart from one factor for all.
        scales = (scores.spreads[:, 0] / scores.spreads.max()).astype(np.float32)
        # U x J x (A·k), and W x U.
        parts = (scores.parts[:, 0] * scales[:, None, None, None]).transpose(3, 1, 0, 2)
        self._parts = parts.reshape(*parts.shape[:2], -1)
        self._squares = np.tensordot(scales**2, scores.squares, 1)
        # A sum over axes does not collapse as a rare taxon's variance can, so it needs no more than this.
        observed_squares = self._squares * (comparison.scorer.inflation[:, None] if comparison.scheme.flips else 1)
        first = self._statistics(
            next(self._resampling.batches(0, min(BATCH, self._resampling.distinct))), self._squares
        )
        self._means, self._spreads = first.mean(axis=0), np.maximum(first.std(axis=0), _LEAST_SPREAD)
        self._observed = self._standardized(self._resampling.batch(0).between(0, 1), observed_squares)[0]

    def pvalue(self, most: int) -> float:
        """With at most `most` resamples."""

        def are_extreme(pending: Array, batch: Batch) -> Array:
            return np.asarray(self._standardized(batch, self._squares).max(axis=1)[None] >= self._observed.max() - _TIE)

        return float(counted_pvalues(1, self._resampling, most, are_extreme)[0, 0])

    def widest(self, contrasts: Array) -> int:
        """Which of a joint test's contrasts (a row each) differs most clearly, in the best window."""
        window = self._comparison.scorer.windows[self._observed.argmax()]
        sums = self._resampling.observed.tested.T @ np.tensordot(window, self._parts, (0, 1))
        directions = self._comparison.directions(contrasts)
        by_axis = sums.T.reshape(-1, directions.shape[1])
        return int(np.square(by_axis @ directions.T).sum(axis=0).argmax())

    def _standardized(self, batch: Batch, squares: Array) -> Array:
        return np.asarray((self._statistics(batch, squares) - self._means) / self._spreads)

    def _statistics(self, batch: Batch, squares: Array) -> Array:
        """B x W. A window's sum of squares follows from the products of its bins' sums."""
        windows, (units, bins, _) = self._comparison.scorer.windows, self._parts.shape
        products = np.zeros((batch.tested.shape[2], bins, bins))
        for column in batch.tested.transpose(1, 2, 0):
            sums = (column @ self._parts.reshape(units, -1)).reshape(len(column), bins, -1)
            products += sums @ sums.mT
        # Under sign flips, one column of squares serves for all the units.
        tested_squares = np.square(batch.tested[: squares.shape[1]]).sum(axis=1)
        return np.asarray(np.vecdot(windows @ products, windows) / ((squares @ tested_squares).T + 1e-9))
