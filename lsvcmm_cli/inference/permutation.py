"""The test of "no effect at any time", from subjects' scores under the model without the effect."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsvcmm_cli.inference.arrangements import BATCH, Allowance, Arrangements, Batch, Permutations, SignFlips
from lsvcmm_cli.inference.effect import Effect, orthonormal_basis, split_columns
from lsvcmm_cli.inference.exchangeability import SubjectColumns, are_exchangeable, subject_columns
from lsvcmm_cli.inference.statistics import STATISTICS, add_statistics, count_extreme, time_windows
from lsvcmm_cli.inference.unsmoothed import Unsmoothed, UnsmoothedFit
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.options.settings import Settings

# With this many arrangements as extreme as the observed, the p-value is known to about 14%.
_ENOUGH_EXTREMES = 50
_GROWTH = 4
# Share of the model's variance: enough to catch a collapsed estimate, and too little to touch a sound one.
_FLOOR = 0.7


class Scores(NamedTuple):
    """Features x windows x subjects. Times an arrangement's weights, `scores` gives its sums, and `squares` times the
    squared weights their variances. The observed arrangement may have variances of its own."""

    scores: Array
    squares: Array
    observed_squares: Array | None = None


class PermutationTest(ABC):
    arrangements: Arrangements

    def __init__(self, layout: Layout, settings: Settings, effect: Effect) -> None:
        rest, self._tested = split_columns(layout.constant if effect.is_constant else layout.varying, effect.contrast)
        null_layout = replace(layout, constant=rest) if effect.is_constant else replace(layout, varying=rest)
        self._null = Unsmoothed(null_layout.with_free_intercept(), settings)
        self._windows, self._scales = time_windows(layout.time, constant_only=effect.is_constant)
        self._shares = (1 / np.bincount(self._scales)[self._scales]).astype(np.float32)

    def __call__(self, values: Array, most: int) -> tuple[Array, Array]:
        """Each feature's p-value, and how many arrangements besides the observed it took: at most `most`."""
        limit = min(most + 1, self.arrangements.distinct)
        scores = self._scores(self._null.fit(values))
        extremes, used = np.zeros(len(values)), np.zeros(len(values))
        pending, statistics = np.arange(len(values)), np.zeros((len(values), STATISTICS, 0), np.float32)
        while len(pending):
            done = statistics.shape[2]
            total = min(max(done * _GROWTH, BATCH), limit)
            statistics = np.pad(statistics, ((0, 0), (0, 0), (0, total - done)))
            for start in range(done, total, BATCH):
                batch = self.arrangements.batch(start // BATCH).first(total - start)
                self._add(scores.scores[pending], scores.squares[pending], batch, start, statistics)
            if not done and scores.observed_squares is not None:
                statistics[:, :, 0] = 0
                self._add(scores.scores, scores.observed_squares, self.arrangements.batch(0).first(1), 0, statistics)
            extremes[pending], used[pending] = count_extreme(statistics), total
            unsure = (extremes[pending] < _ENOUGH_EXTREMES) & (total < limit)
            pending, statistics = pending[unsure], statistics[unsure]
        return extremes / used, used - 1

    def _add(self, scores: Array, squares: Array, batch: Batch, start: int, statistics: Array) -> None:
        subjects, _, count = batch.weights.shape
        # Few subjects: keep the products in the cache. Many: spread the cost of reading the weights.
        step = max(subjects // 25, 1)
        for first in range(0, len(scores), step):
            own = slice(first, first + step)
            shape = len(scores[own]), len(self._scales), -1, count
            sums = scores[own].reshape(-1, subjects) @ batch.weights.reshape(subjects, -1)
            variances = squares[own].reshape(-1, len(batch.squares)) @ batch.squares
            add_statistics(
                sums.reshape(shape),
                variances.reshape(*shape[:2], count),
                self._scales,
                self._shares,
                start,
                statistics[own],
            )

    def _subject_summer(self, windows: Array, subjects: Array) -> sparse.csr_array:
        """The matrix that sums samples by window, then by subject, for the chosen subjects."""
        membership = sparse.csr_array(self._null.layout.subject == subjects[:, None])
        return sparse.vstack([membership * window for window in windows], format="csr")

    @abstractmethod
    def _scores(self, null: UnsmoothedFit) -> Scores: ...


class ByPermutation(PermutationTest):
    """Permutes the tested column among the compared subjects, so that other groups' spread cannot distort it."""

    def __init__(
        self, layout: Layout, settings: Settings, effect: Effect, columns: SubjectColumns, allowance: Allowance
    ) -> None:
        super().__init__(layout, settings, effect)
        self._nuisance = columns.nuisance
        self.arrangements = Permutations(columns.tested, columns.nuisance, columns.strata, settings.seed, allowance)
        self._summer = self._subject_summer(layout.weighted(self._windows), columns.subjects)

    def _scores(self, null: UnsmoothedFit) -> Scores:
        precise = null.covariance.solve(null.residuals)
        scores = (self._summer @ precise.T).T.reshape(len(precise), len(self._scales), -1)
        scores = _single(scores - scores @ self._nuisance @ self._nuisance.T, _spread(precise))
        return Scores(scores, scores**2)


class BySignFlips(PermutationTest):
    """Flips subjects' signs, with the tested column inside their scores.

    A rare exposure whose samples all lack a rare taxon gives scores of one sign by chance alone. So the observed
    statistic is divided by no less than a share of the working model's variance.
    """

    def __init__(self, layout: Layout, settings: Settings, effect: Effect, allowance: Allowance) -> None:
        super().__init__(layout, settings, effect)
        tested = layout.weighted(self._tested.T)
        others = orthonormal_basis(self._null.layout.design)
        tested = orthonormal_basis((tested - tested @ others @ others.T).T).T
        tested[np.abs(tested) < 1e-10] = 0
        subjects = np.flatnonzero(layout.subject_sums(np.abs(tested).sum(axis=0)))
        self.arrangements = SignFlips(len(subjects), settings.seed, allowance)
        self._probes = (self._windows[:, None, :] * tested).reshape(-1, layout.samples)
        self._summer = self._subject_summer(self._probes, subjects)
        # The null fit shrinks each subject's score, and so the flipped sums, but not the observed sum.
        whole = np.sum(self._probes**2, axis=1)
        absorbed = np.sum(
            [np.sum((self._probes[:, own] @ others[own]) ** 2, axis=1) for own in layout.subject_rows], axis=0
        )
        whole, absorbed = (part.reshape(len(self._scales), -1).sum(axis=1) for part in (whole, absorbed))
        self._inflation = (whole / np.maximum(whole - absorbed, 1e-3 * whole + 1e-300))[:, None].astype(np.float32)

    def _scores(self, null: UnsmoothedFit) -> Scores:
        precise = null.covariance.solve(null.residuals)
        count, spread = len(precise), _spread(precise)
        scores = _single((self._summer @ precise.T).T.reshape(count, len(self._probes), -1), spread)
        squares = (scores**2).reshape(count, len(self._scales), -1).sum(axis=2, keepdims=True)
        sigma2 = np.vecdot(null.residuals, precise) / self._null.layout.samples
        variances = np.array([self._probe_variances(null, feature) for feature in range(count)])
        floor = _single(_FLOOR * sigma2[:, None, None] * variances.reshape(count, len(self._scales), -1), spread**2)
        return Scores(scores, squares, np.maximum(squares * self._inflation, floor.sum(axis=2, keepdims=True)))

    def _probe_variances(self, null: UnsmoothedFit, feature: int) -> Array:
        return null.covariance[np.full(len(self._probes), feature)].squared_norms(self._probes)


def permutation_test(
    layout: Layout, settings: Settings, effect: Effect, fixed: Array, allowance: Allowance
) -> PermutationTest:
    """`fixed` marks the varying and then the constant columns that never change within a subject."""
    if not effect.within_subjects:
        columns = subject_columns(layout, effect, fixed)
        if are_exchangeable(layout, columns):
            return ByPermutation(layout, settings, effect, columns, allowance)
    return BySignFlips(layout, settings, effect, allowance)


def _spread(precise: Array) -> Array:
    return np.maximum(precise.std(axis=1), 1e-150)[:, None, None]


def _single(values: Array, scale: Array) -> Array:
    """Single precision on a common scale, with rounding noise set to zero."""
    scaled = np.ascontiguousarray(values / scale, np.float32)
    scaled[np.abs(scaled) < 1e-9] = 0
    return scaled
