"""A test for studies too small to permute, which assumes that features share one null distribution.

Each window's variance between units is shrunk towards what the feature's own noise predicts. The largest F over the
windows is then judged against the panel's, under every other arrangement.
"""

import numpy as np

from lsvcmm_cli.inference.significance.arrangements import TIE
from lsvcmm_cli.inference.significance.comparison import Comparison, Outcome
from lsvcmm_cli.inference.significance.null_fits import Block
from lsvcmm_cli.inference.significance.scores import Scores
from lsvcmm_cli.model.layout import Array

_PRIOR_FREEDOM = 6.0
_MOST_ARRANGEMENTS = 250
_FEATURES_AT_ONCE = 32


def other_arrangements(comparison: Comparison) -> Array:
    """Units x columns x arrangements: the observed one, then those that are not it in disguise."""
    weights = comparison.scheme.arrangements.batch(0).weights[:, :, :_MOST_ARRANGEMENTS]
    overlaps = np.square(np.tensordot(weights[:, :, 0], weights, (0, 0))).sum(axis=(0, 1))
    differs = (overlaps < overlaps[0] * (1 - 1e-4)) & weights.any(axis=(0, 1))
    differs[0] = True
    return np.asarray(weights[:, :, differs] / np.sqrt(np.square(weights[:, 0, 0]).sum()))


class ModeratedTest:
    def __init__(self, comparison: Comparison, panel_block: Block) -> None:
        self._comparison, self._scorer = comparison, comparison.scorer
        self._arrangements = other_arrangements(comparison)
        scheme = comparison.scheme
        self._freedom = max(scheme.units - scheme.nuisance.shape[1] - self._arrangements.shape[1], 1)
        scores = self._scores(panel_block)
        assert scores.modelled is not None
        residual = self._squares(scores, self._arrangements[:, :, :1])[1][:, :, 0] / self._freedom
        ratios = np.ma.masked_array(residual / np.maximum(scores.modelled, 1e-30), residual < 1e-9)
        # The median of a variance with few degrees of freedom lies below its mean.
        self._ratios = np.ma.median(ratios, axis=0).filled(1.0) / (1 - 2 / (9 * self._freedom)) ** 3
        chunks = (slice(start, start + _FEATURES_AT_ONCE) for start in range(0, len(residual), _FEATURES_AT_ONCE))
        null = [self._largest(scores.of(rows), self._arrangements[:, :, 1:]).ravel() for rows in chunks]
        self._null = np.sort(np.concatenate(null))

    def __call__(self, block: Block, features: Array, most: int) -> Outcome:
        observed = self._largest(self._scores(block), self._arrangements[:, :, :1])[:, 0]
        extremes = len(self._null) - np.searchsorted(self._null, observed * TIE)
        return Outcome((1 + extremes) / (1 + len(self._null)), np.full(len(features), len(self._null)))

    def _scores(self, block: Block) -> Scores:
        return self._comparison.scores(block, modelled=True)

    def _squares(self, scores: Scores, arrangements: Array) -> tuple[Array, Array]:
        """The windows' sums of squares, F x windows x arrangements: what the effect explains, and what it leaves."""
        count, _, bins, inside, units = scores.parts.shape
        sums = scores.parts.reshape(-1, units) @ arrangements.reshape(units, -1)
        shape = count, len(self._scorer.windows), inside * arrangements.shape[1], arrangements.shape[2]
        explained = np.square(self._scorer.windows @ sums.reshape(count, bins, -1)).reshape(shape).sum(axis=2)
        return explained, np.maximum(scores.squares.sum(axis=2, keepdims=True) - explained, 0)

    def _largest(self, scores: Scores, arrangements: Array) -> Array:
        assert scores.modelled is not None
        explained, residual = self._squares(scores, arrangements)
        prior = _PRIOR_FREEDOM * (self._ratios * scores.modelled)[:, :, None]
        return np.asarray((explained / (residual + prior + 1e-12)).max(axis=1))
