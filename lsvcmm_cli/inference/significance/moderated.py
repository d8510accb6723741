"""A test for studies too small to permute, which assumes that features share one null distribution.

Each window's variance between units is shrunk towards what the feature's noise predicts, as in Smyth (2004),
Statistical Applications in Genetics and Molecular Biology 3, 3. The evidence over the windows is then judged against
the whole panel's, under the other resamples, as in Tusher, Tibshirani and Chu (2001), PNAS 98, 5116-5121.

Shapes: F features, W windows, B resamples, the first of which is the observed data.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from lsvcmm_cli.inference.significance.channels import Channel, some_features
from lsvcmm_cli.inference.significance.comparison import Comparison, Outcome, Route, Test
from lsvcmm_cli.inference.significance.resampling import TIE, overlaps
from lsvcmm_cli.inference.significance.scores import Scores, over_units
from lsvcmm_cli.model.layout import Array

# The power of the windows' likelihood ratios. Below 1, a difference that lasts beats a clean split at one visit, which
# chance often gives among few units. At 1, 15% of findings were false among four mice against four, not 6%.
_TEMPERING = 0.5
# With a hundred features, these reach p = 0.0001.
_MOST_RESAMPLES = 250
_FEATURES_AT_ONCE = 32


class ModeratedTest:
    """The statistic is the log of the windows' mean likelihood ratio, in the first channel."""

    # The prior's degrees of freedom. limma's estimates on small studies are usually about this.
    prior_df = 3.0

    def __init__(self, comparison: Comparison, of_panel: Iterable[Sequence[Channel]]) -> None:
        self._comparison, self._windows, scheme = comparison, comparison.scorer.windows, comparison.scheme
        self._resamples = _distinct_resamples(comparison)
        self._df = max(scheme.units - scheme.nuisance.shape[1] - self._resamples.shape[1], 1)
        scores = Scores.joined(list(map(self._scores, of_panel)))
        self._prior_ratios = self._typical_ratios(scores)
        chunks = (slice(start, start + _FEATURES_AT_ONCE) for start in range(0, len(scores.parts), _FEATURES_AT_ONCE))
        statistics = np.concatenate([self._statistics(scores.of(rows), self._resamples) for rows in chunks])
        self._divisors = self._shared_rise(statistics)
        self._null = np.sort((statistics / self._divisors)[:, 1:].ravel())

    @classmethod
    def smallest_pvalue(cls, comparison: Comparison, panel: int) -> float:
        twins = cls._twins(comparison)
        return float(twins / (twins + panel * (_distinct_resamples(comparison).shape[2] - 1)))

    def __call__(self, channels: Sequence[Channel], features: Array, most: int) -> Outcome:
        observed = self._statistics(self._scores(channels), self._resamples[:, :, :1])[:, 0] / self._divisors[0]
        extremes, twins = len(self._null) - np.searchsorted(self._null, observed * TIE), self._twins(self._comparison)
        pvalues = (twins + extremes) / (twins + len(self._null))
        return Outcome(pvalues, np.full(len(features), len(self._null)), np.full(len(features), Route.MODERATED))

    def _statistics(self, scores: Scores, resamples: Array) -> Array:
        """F x B. A window's likelihood ratio is (1 + explained/(residual + prior))^(all the degrees of freedom/2)."""
        explained, residual = self._squares(scores, resamples)
        # The observed data's variance has the same floors as in the exact test.
        residual[:, :, 0] += over_units(scores.observed_squares - scores.squares)[:, :, 0]
        residual += self._prior_squares(scores).astype(np.float32)
        logs = np.log1p(np.divide(explained, residual, out=explained), out=explained)
        logs *= np.float32(_TEMPERING * (self._df + self.prior_df + resamples.shape[1]) / 2)
        peaks = logs.max(axis=1)
        logs -= peaks[:, None]
        return np.asarray(peaks + np.log(np.exp(logs, out=logs).mean(axis=1)))

    @staticmethod
    def _shared_rise(statistics: Array) -> Array:
        """B. A resample that happens to follow cages or batches raises many features at once, and they would fill the
        null's tail. Only half of the median feature's rise is taken out, since many real effects look the same."""
        return np.asarray(np.sqrt(np.median(statistics, axis=0).clip(min=1e-6)))

    @staticmethod
    def _twins(comparison: Comparison) -> int:
        """The panel's statistics come with their mirror images, and so does the observed one."""
        return comparison.scheme.resampling.twins

    def _scores(self, channels: Sequence[Channel]) -> Scores:
        return self._comparison.scores(channels[:1], modelled=True)

    def _squares(self, scores: Scores, resamples: Array) -> tuple[Array, Array]:
        """The windows' sums of squares, F x W x B: what the effect explains, and what it leaves."""
        count, _, bins, inside, units = scores.parts.shape
        sums = scores.parts.reshape(-1, units) @ resamples.reshape(units, -1)
        shape = count, len(self._windows), inside * resamples.shape[1], resamples.shape[2]
        explained = np.square(self._windows @ sums.reshape(count, bins, -1)).reshape(shape).sum(axis=2)
        return explained, np.maximum(over_units(scores.squares) - explained, 0)

    def _prior_squares(self, scores: Scores) -> Array:
        return np.asarray(self.prior_df * (self._prior_ratios * scores.modelled)[:, :, None] + 1e-12)

    def _typical_ratios(self, scores: Scores) -> Array:
        """W: the median feature's variance between units, over the one that its working model predicts."""
        assert scores.modelled is not None
        residual = self._squares(scores, self._resamples[:, :, :1])[1][:, :, 0] / self._df
        ratios = np.ma.masked_array(residual / np.maximum(scores.modelled, 1e-30), residual < 1e-9)
        # The median of χ²/df, by Wilson and Hilferty (1931).
        return np.asarray(np.ma.median(ratios, axis=0).filled(1.0) / (1 - 2 / (9 * self._df)) ** 3)


class LargestFTest(ModeratedTest):
    """The form of `--test separate`, as it was released: the largest moderated F over the windows."""

    prior_df = 6.0

    def _statistics(self, scores: Scores, resamples: Array) -> Array:
        explained, residual = self._squares(scores, resamples)
        return np.asarray((explained / (residual + self._prior_squares(scores))).max(axis=1))

    @staticmethod
    def _shared_rise(statistics: Array) -> Array:
        return np.ones(statistics.shape[1])

    @staticmethod
    def _twins(comparison: Comparison) -> int:
        return 1


def _distinct_resamples(comparison: Comparison) -> Array:
    """Units x columns x B: the observed data, then the resamples that are not they in disguise."""
    resampling = comparison.scheme.resampling
    batch = resampling.batch(0).between(0, _MOST_RESAMPLES)
    overlap = overlaps(resampling.observed, batch)
    differs = (overlap < overlap[0] * (1 - 1e-4)) & batch.tested.any(axis=(0, 1))
    differs[0] = True
    return np.asarray(batch.tested[:, :, differs] / np.sqrt(np.square(batch.tested[:, 0, 0]).sum()))


class BelowFloor:
    """The exact p-value wherever it has resolution.

    Where the observed data are the most extreme of all, or next to that, the moderated one if that is smaller.
    """

    def __init__(self, comparison: Comparison, exact: Test, moderated: ModeratedTest) -> None:
        self._exact, self._moderated = exact, moderated
        self._floor = comparison.scheme.resampling.smallest_pvalue

    def __call__(self, channels: Sequence[Channel], features: Array, most: int) -> Outcome:
        outcome = self._exact(channels, features, most)
        if len(rows := np.flatnonzero(outcome.pvalues * TIE <= 2 * self._floor)):
            finer = self._moderated(some_features(channels, rows), features[rows], most)
            is_smaller = finer.pvalues < outcome.pvalues[rows]
            for exact, moderated in zip(outcome, finer, strict=True):
                exact[rows[is_smaller]] = moderated[is_smaller]
        return outcome
