"""A small group that varies more: the Behrens-Fisher problem.

Permutations assume equal spread, and sign flips symmetry. Each fails where the other holds, so such a feature gets the
larger of their p-values. But where its difference dwarfs both spreads, it gets the larger of Welch's p-value and the
plain permutations', if that is smaller.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from lsvcmm_cli.inference.significance.comparison import Route
from lsvcmm_cli.inference.significance.resampling import Resampling
from lsvcmm_cli.inference.significance.schemes import Scheme
from lsvcmm_cli.inference.significance.scores import Scorer, Scores
from lsvcmm_cli.model.layout import Array

# Up to this ratio of the largest x̃² to the smallest, groups are about equal, and permutations robust (Romano 1990).
_UNEVEN = 1.25
# Among fewer, a regression on the units' spreads is noise.
_FEWEST_UNITS = 10
_STANDARD_ERRORS = 2.0
# Twice the standard deviation, as in the calibration's most uneven design.
_LARGEST_VARIANCE_RATIO = 4.0
_LARGEST_LEVERAGE = 0.95

# Takes a resampling, some features' scores and those features' rows. Gives 3 x F: p-values, resamples and routes.
RowTest = Callable[[Resampling, Scores, Array], Array]


def spreads_may_matter(scheme: Scheme) -> bool:
    squares = scheme.resampling.observed.squares
    return not scheme.flips and scheme.units >= _FEWEST_UNITS and bool(squares.max() > _UNEVEN * squares.min())


def working_variances(tested: Array) -> Array:
    """The units' relative variances to allow for: the rarer a unit's kind in `tested` (U x k), the more it may vary."""
    lengths = np.linalg.norm(tested, axis=1)
    return np.asarray(np.clip(lengths / max(np.median(lengths), 1e-300), 1, _LARGEST_VARIANCE_RATIO))


class SpreadGuard:
    """For a `scorer` whose scheme permutes."""

    def __init__(self, scorer: Scorer, flips: Resampling) -> None:
        self._windows, nuisance = scorer.windows, scorer.scheme.nuisance
        self._permutations, self._flips = scorer.scheme.resampling, flips
        self._tested = self._permutations.observed.tested
        self._squares = np.square(self._tested).sum(axis=1)
        # The share of a unit's variance that is left in its residual.
        self._left = 1 - np.minimum(self._squares + np.square(nuisance).sum(axis=1), _LARGEST_LEVERAGE)
        # A plain mean would follow the small group, and shrink the very residuals whose signs are flipped.
        weighted = nuisance / working_variances(self._tested)[:, None]
        self._nuisance, self._fitter = nuisance, weighted @ np.linalg.inv(nuisance.T @ weighted)

    def pvalues(self, scores: Scores, test: RowTest) -> Array:
        """3 x F, as `test` gives them."""
        excess, outcome = self._excess(scores), np.zeros((3, len(scores.parts)))
        as_one = scores.with_one_spread(self._permutations.observed.squares.sum())
        alike, unlike = np.flatnonzero(np.abs(excess) < 1), np.flatnonzero(~(np.abs(excess) < 1))
        if len(alike):
            outcome[:, alike] = test(self._permutations, as_one.of(alike), alike)
        if not len(unlike):
            return outcome
        outcome[:, unlike] = test(self._permutations, scores.of(unlike), unlike)
        if len(wider := np.flatnonzero(excess >= 1)):
            flipped = test(self._flips, self._to_flip(scores.of(wider)), wider)
            outcome[:, wider] = np.where(flipped[0] > outcome[0, wider], flipped, outcome[:, wider])
        # A difference that dwarfs the spreads needs no guard against them, which would cost it its resolution:
        # of taxa that only a small group has, 30% would be found, not all.
        welch = self._welch_pvalues(scores.of(unlike))
        if len(clear := unlike[is_clear := welch < outcome[0, unlike]]):
            plain = test(self._permutations, as_one.of(clear), clear)
            plain[2, welch[is_clear] > plain[0]] = Route.WELCH
            plain[0] = np.maximum(plain[0], welch[is_clear])
            outcome[:, clear] = np.where(plain[0] < outcome[0, clear], plain, outcome[:, clear])
        return outcome

    def _excess(self, scores: Scores) -> Array:
        """F: the slope of the units' absolute residuals on x̃², over twice its standard error (Glejser 1969)."""
        parts = scores.parts[:, 0, :, 0].astype(float)
        residuals = (parts - parts @ self._tested @ self._tested.T) ** 2 / self._left
        spreads = np.sqrt((residuals / (residuals.sum(axis=2, keepdims=True) + 1e-30)).sum(axis=1))
        spreads -= spreads.mean(axis=1, keepdims=True)
        centred = self._squares - self._squares.mean()
        return np.asarray(
            spreads @ centred / (_STANDARD_ERRORS * spreads.std(axis=1) * np.linalg.norm(centred) + 1e-30)
        )

    def _welch_pvalues(self, scores: Scores) -> Array:
        """Of Welch's t in each window and channel, by Bonferroni's bound. It holds for any spreads of normal scores.

        Half of the bound is spent on the first channel over all of time, since the windows mostly repeat that.
        The degrees of freedom are Satterthwaite's for the worst case, in which the rarer units have all the variance.
        It is 1 wherever flipping those units' signs could give as little, since a second chance adds false findings.
        """
        sums = self._windows @ scores.parts[:, :, :, 0].astype(float)
        effects = sums @ self._tested
        variances = (sums - effects @ self._tested.T) ** 2 @ (self._squares / self._left)
        t = np.sqrt(np.square(effects).sum(axis=3) / (variances + 1e-9))
        shares = self._squares.astype(float) ** 2
        df = max(shares.sum() ** 2 / np.square(shares).sum() - 1, 1)
        whole, best = 2 * special.stdtr(df, [-t[:, 0, self._windows.sum(axis=1).argmax()], -t.max(axis=(1, 2))])
        bound = 2 * np.minimum(whole, t[0].size * best)
        return np.where(bound < 2**-df, bound, 1.0)

    def _to_flip(self, scores: Scores) -> Scores:
        """The same sums, with the tested columns inside each unit's score."""
        parts = ((scores.parts - scores.parts @ self._fitter @ self._nuisance.T) * self._tested.T).astype(np.float32)
        sums = self._windows @ parts.reshape(*parts.shape[:3], -1)
        squares = np.square(sums).sum(axis=3).reshape(len(parts), -1, 1)
        return Scores(np.ascontiguousarray(parts), squares, scores.spreads)
