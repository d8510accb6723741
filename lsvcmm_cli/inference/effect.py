"""What is estimated and tested: a term, a contrast, or a factor as a whole; and the times at which data inform it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from lsvcmm_cli.meaning import Meaning
from lsvcmm_cli.model.layout import Array, Layout

# Shares of the time range, by judgement. A thinly sampled grid time may borrow samples from this near...
_BORROWING_REACH = 0.05
# ...and one between visits may be this far from the nearest.
_INTERPOLATION_REACH = 0.15


@dataclass(frozen=True, eq=False)
class Effect:
    """`contrast` has a row of weights on the varying columns, or else on the constant ones; a joint test has several.

    `compared` marks the samples that the effect is about: for two levels of a factor, those two levels' samples.
    """

    name: str
    meaning: Meaning
    contrast: Array
    is_constant: bool
    within_subjects: bool
    compared: Array
    # What a curve that includes the intercept must add of the constant terms, to undo any centring of their columns.
    recentring: Array
    # For a change, the first and the last scaled time of its baseline, whose value is subtracted from the curve.
    since: tuple[float, float] | None = None
    # The same for a span that was chosen in advance, which is then the only window.
    span: tuple[float, float] | None = None
    # Whether it is a change between groups that can only differ by chance at the baseline.
    is_randomized: bool = False
    # What messages add to words that say nothing alone: ' (antibiotics)' after 'Yes vs No'.
    gloss: str = ""
    # The tests of a family share one false discovery rate. It goes by the name of its first member.
    family: str = ""
    # The effect that this one only repeats or mirrors, and that is counted and told in its place.
    repeats: str | None = None

    @property
    def words(self) -> str:
        """'KO vs WT, among F'."""
        return self.meaning.words()

    @property
    def message_words(self) -> str:
        return self.words + self.gloss

    @property
    def is_joint(self) -> bool:
        return len(self.contrast) > 1

    @property
    def is_testable(self) -> bool:
        """A level is no difference, so only its change can be tested."""
        return self.since is not None or not self.is_level

    @property
    def is_level(self) -> bool:
        """Whether the curve includes the intercept."""
        return not self.is_constant and bool(self.contrast[:, 0].any())

    @property
    def is_groups_change(self) -> bool:
        """Whether it is one group's own change, and no difference between groups."""
        return self.is_level and self.since is not None

    @property
    def may_start_apart(self) -> bool:
        """Whether it is a change that must allow for a difference at the baseline."""
        return self.since is not None and not self.is_randomized

    def is_same_test(self, other: "Effect") -> bool:
        """Whether the two ask one question, if perhaps the other way round."""
        if (self.is_constant, self.since, self.contrast.shape) != (
            other.is_constant,
            other.since,
            other.contrast.shape,
        ):
            return False
        return any(np.allclose(self.contrast, sign * other.contrast, rtol=1e-9, atol=0) for sign in (1, -1))

    def columns(self, layout: Layout) -> Array:
        """n x k: the x for which adding δ·x to the mean adds δ to the effect. A level moves all of its samples."""
        if self.is_level:
            return np.ones((layout.samples, 1))
        return np.asarray((layout.constant if self.is_constant else layout.varying) @ np.linalg.pinv(self.contrast))

    def contrast_matrix(self, layout: Layout) -> Array:
        """The matrix that reads the effect from the coefficients: a row per grid time, or one if constant."""
        if self.is_constant:
            rows = np.pad(self.contrast, ((0, 0), (layout.curve_entries, 0)))
        else:
            curves = np.kron(self.contrast, np.eye(len(layout.grid)) - self.baseline_weights(layout))
            rows = np.hstack([curves, np.tile(self.recentring * (self.since is None), (len(curves), 1))])
        return np.pad(rows, ((0, 0), (0, layout.coefficients - rows.shape[1])))

    def estimable(self, layout: Layout, near: Array) -> Array:
        """Whether the samples near each grid time (n x S, boolean) identify the effect there."""
        if self.is_constant:
            return np.ones(1, bool)
        scale = np.linalg.norm(layout.varying, axis=0)
        contrast = self.contrast / scale
        contrast /= np.linalg.norm(contrast)

        @cache
        def is_informed(samples: bytes) -> bool:
            span = orthonormal_basis((layout.varying[np.frombuffer(samples, bool)] / scale).T)
            return bool(np.linalg.norm(contrast - contrast @ span @ span.T) < 1e-6)

        # A wide kernel reaches the same samples from every time.
        informed = np.array([is_informed(samples.tobytes()) for samples in near.T])
        return np.asarray(informed & informed[self.baseline_weights(layout) > 0].all())

    def baseline_weights(self, layout: Layout) -> Array:
        """The weights on the grid times that give a curve's value at `since`."""
        if self.since is None:
            return np.zeros(len(layout.grid))
        if (start := self.since[0]) < (end := self.since[1]):
            return layout.interpolation[(start <= layout.time) & (layout.time <= end)].mean(axis=0).round(12)
        return np.array([np.interp(start, layout.grid, unit) for unit in np.eye(len(layout.grid))]).round(12)


def orthonormal_basis(columns: Array) -> Array:
    """A basis of the columns' span, whatever their units."""
    norms = np.linalg.norm(columns, axis=0)
    vectors, singular_values, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return vectors[:, singular_values > 1e-9 * singular_values.max(initial=0)]


def split_columns(columns: Array, contrast: Array) -> tuple[Array, Array]:
    """The columns of the model in which the contrast is zero, and what the full model adds, orthonormal to them."""
    scale = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    directions = np.linalg.svd(contrast / scale)[2]
    rest = columns / scale @ directions[len(contrast) :].T
    # Rounding would otherwise give a group a column at the times when it has no samples.
    rest[np.abs(rest) < 1e-13] = 0
    tested = columns / scale @ directions[: len(contrast)].T
    basis = orthonormal_basis(rest)
    return rest * np.sqrt(len(columns)), orthonormal_basis(tested - basis @ (basis.T @ tested))


def nearest_grid_time(layout: Layout) -> Array:
    return np.abs(layout.time[:, None] - layout.grid).argmin(axis=1)


def neighbourhoods(layout: Layout) -> Array:
    """n x S: the samples that speak for each grid time.

    A well-attended visit speaks for itself, so a group that missed it is not filled in from other visits.
    """
    distance = np.abs(layout.time[:, None] - layout.grid)
    ordered = np.sort(distance, axis=0)
    near = distance <= np.minimum(ordered[layout.subjects // 3], _BORROWING_REACH) + 1e-9
    near[np.arange(layout.samples), nearest_grid_time(layout)] = True
    for index in np.flatnonzero(~near.any(axis=0) & (ordered[0] <= _INTERPOLATION_REACH)):
        near[:, index] = distance[:, index] <= ordered[0, index] + _BORROWING_REACH
    return near
