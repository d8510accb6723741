"""The design as arrays: n samples of N subjects, p varying and q constant columns, S grid times, d = pS + q."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

Array = np.ndarray

# By judgement: enough knots for any usual schedule of visits, with samples enough to fit each.
_MOST_KNOTS, _SAMPLES_PER_KNOT = 30, 8
# In units of one sample's information. The first decides only what the samples leave open. The second ties down a
# grid time between visits, which would otherwise be extrapolated from the few days over which a visit is spread.
_ROUGHNESS, _ROUGHNESS_BETWEEN_VISITS = 1e-4, 0.5


@dataclass(frozen=True)
class Layout:
    """Samples are sorted by subject, then time. Times and the grid are scaled to [0, 1].

    Precision weights enter by scaling rows: whatever `weighted` has touched has covariance σ²V.
    """

    time: Array
    subject: Array
    varying: Array
    constant: Array
    grid: Array
    weights: Array
    # Each subject's cage, litter or family, numbered from 0; None where subjects are independent.
    clusters: Array | None = None
    # In a cross-over, a number for each sample that those of one subject and period share.
    series: Array | None = None

    @property
    def pairing(self) -> Array:
        """A number for each sample, shared by those that have one baseline."""
        return self.subject if self.series is None else self.series

    @property
    def samples(self) -> int:
        return len(self.time)

    @property
    def subjects(self) -> int:
        return len(self.visits)

    @cached_property
    def units(self) -> Array:
        """Each subject's independent unit, numbered from 0: its cluster, or itself."""
        return np.arange(self.subjects) if self.clusters is None else self.clusters

    @property
    def curve_entries(self) -> int:
        return int(self.varying.shape[1]) * len(self.grid)

    @property
    def coefficients(self) -> int:
        return self.curve_entries + int(self.constant.shape[1])

    @cached_property
    def features_at_once(self) -> int:
        """Enough to spend the time in compiled code, and few enough to bound memory."""
        entries = max(self.coefficients * max(self.coefficients, self.subjects), 12 * self.samples)
        return int(np.clip(2_000_000 // entries, 1, 128))

    @cached_property
    def visits(self) -> Array:
        """Each subject's number of samples."""
        return np.bincount(self.subject)

    @cached_property
    def attendance(self) -> tuple[Array, Array]:
        """The distinct numbers of visits, and for each of them, 1 for the subjects that have it (N x those)."""
        distinct = np.unique(self.visits)
        return distinct, np.asarray(self.visits[:, None] == distinct, float)

    @cached_property
    def starts(self) -> Array:
        """Where each subject's samples start, then n."""
        return np.concatenate([[0], np.cumsum(self.visits)])

    @property
    def subject_rows(self) -> list[slice]:
        return list(map(slice, self.starts[:-1], self.starts[1:]))

    @cached_property
    def term_bounds(self) -> Array:
        """Where each term's coefficients start, then d."""
        return np.concatenate(
            [np.arange(0, self.curve_entries, len(self.grid)), np.arange(self.curve_entries, self.coefficients + 1)]
        )

    @cached_property
    def interpolation(self) -> Array:
        """n x S weights that interpolate a curve from the grid to the samples' times."""
        return _hats(self.time, self.grid)

    @cached_property
    def design(self) -> Array:
        """Z, n x d: the weighted mean is Zb."""
        return self.expanded(self.interpolation, 1.0)

    def roughness(self, step_weights: Array | float) -> Array:
        """d x d penalty on the steps of the fitted curves, the same whichever level is the reference.

        A trace of it makes a curve run straight through times that no sample informs.
        """
        steps = np.diff(np.eye(len(self.grid)), axis=0)
        along_time = (steps.T * step_weights) @ steps + 1e-6 * np.min(step_weights, initial=1) * np.eye(len(self.grid))
        curves = np.kron(self.varying.T @ self.varying / self.samples, along_time)
        return np.pad(curves, (0, self.coefficients - self.curve_entries))

    @cached_property
    def least_roughness(self) -> Array:
        """The roughness (d x d) that a fit with no smoothing still needs."""
        hats = self.interpolation
        thin = np.diagonal(np.linalg.inv(hats.T @ hats + 1e-6 * np.eye(hats.shape[1]))) > 1.5
        return self.roughness(np.where(thin[1:] | thin[:-1], _ROUGHNESS_BETWEEN_VISITS, _ROUGHNESS))

    def with_free_intercept(self) -> "Layout":
        """With more constant columns, that let the mean follow changes too fast for the grid.

        Such changes would otherwise pass for an effect wherever groups are sampled at different times.
        """
        times, count = np.unique(self.time), min(_MOST_KNOTS, self.samples // _SAMPLES_PER_KNOT)
        if len(times) > count:
            times = np.unique(np.quantile(self.time, np.linspace(0, 1, max(count, 2)), method="nearest"))
        fine, coarse = _hats(self.time, times), self.interpolation
        vectors, singular_values, _ = np.linalg.svd(fine - coarse @ np.linalg.lstsq(coarse, fine, rcond=1e-9)[0], False)
        extra = vectors[:, singular_values > 0.3]
        # A column that the model nearly holds already would take its effect away.
        known = self.design / np.sqrt(self.weights)[:, None]
        known = known / np.maximum(np.linalg.norm(known, axis=0), 1e-300)
        _, novelty, directions = np.linalg.svd(extra - known @ np.linalg.lstsq(known, extra, rcond=1e-9)[0], False)
        return replace(self, constant=np.hstack([self.constant, extra @ directions[novelty > 0.1].T]))

    def expanded(self, time_weights: Array, constant_weight: float) -> Array:
        """Weighted rows x ⊗ (a sample's time weights), then the constant columns."""
        curves = (self.varying[:, :, None] * time_weights[:, None, :]).reshape(self.samples, -1)
        return np.hstack([curves, self.constant * constant_weight]) * np.sqrt(self.weights)[:, None]

    def weighted(self, values: Array) -> Array:
        return values * np.sqrt(self.weights)

    def subject_sums(self, values: Array, axis: int = -1) -> Array:
        return np.add.reduceat(values, self.starts[:-1], axis=axis)


def _hats(time: Array, knots: Array) -> Array:
    return np.column_stack([np.interp(time, knots, unit) for unit in np.eye(len(knots))])
