"""Working covariances σ²V of a block of F features, and their estimation. P is the inverse of V."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model import ar1, exchangeable
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.options.plan import (
    CurvePlan,
)

# The ends of the searches. Past them, the noise is negligible, and visits 2% of the range apart are independent.
LARGEST_RATIO, _FASTEST_DECAY = 1e4, 200.0


class CovarianceModel(NamedTuple):
    """The kind of working covariance, and those of its parameters that are held fixed."""

    kind: str = "compound-symmetry"
    ratio: float | None = None
    rho: float | None = None

    @classmethod
    def of(cls, plan: CurvePlan) -> "CovarianceModel":
        return cls(plan.covariance, plan.variance_ratio, plan.rho)


class Covariance(ABC):
    """`ratio` and `rho` hold one value per feature."""

    def __init__(self, layout: Layout, ratio: Array, rho: Array) -> None:
        self.layout, self.ratio, self.rho = layout, ratio, rho

    def __getitem__(self, features: Array | slice) -> "Covariance":
        return type(self)(self.layout, self.ratio[features], self.rho[features])

    @abstractmethod
    def solve_columns(self, columns: Array) -> Array:
        """P times the columns of an F x n x k array."""

    @abstractmethod
    def diagonal(self) -> Array:
        """The diagonal of P, F x n."""

    @abstractmethod
    def log_det(self) -> Array:
        """log det V."""

    @property
    @abstractmethod
    def recursion(self) -> tuple[Array, Array]:
        """The carries and gains of the Kalman recursion that applies P, each F x n."""

    def solve(self, values: Array) -> Array:
        """P times each feature's row of values."""
        return self.solve_columns(values[:, :, None])[:, :, 0]

    def squared_norms(self, values: Array) -> Array:
        """e'Pe for each feature's row e."""
        return np.vecdot(values, self.solve(values))


class CompoundSymmetry(Covariance):
    """V = I + r·11' within a subject; r = 0 is independence."""

    def shrinkage(self, visits: Array) -> Array:
        """P = I - shrinkage·11' for a subject with that many samples."""
        return self.ratio[:, None] / (1 + visits * self.ratio[:, None])

    @cached_property
    def _subject_shrinkage(self) -> Array:
        return self.shrinkage(self.layout.visits)

    def solve_columns(self, columns: Array) -> Array:
        shared = self.layout.subject_sums(columns, axis=1) * self._subject_shrinkage[:, :, None]
        return columns - np.take(shared, self.layout.subject, axis=1)

    def solve(self, values: Array) -> Array:
        shared = np.take(
            _subject_sums(self.layout, values) * self._subject_shrinkage, self.layout.subject, axis=1, mode="clip"
        )
        return np.subtract(values, shared, out=shared)

    def squared_norms(self, values: Array) -> Array:
        return np.vecdot(values, values) - np.vecdot(_subject_sums(self.layout, values) ** 2, self._subject_shrinkage)

    @cached_property
    def recursion(self) -> tuple[Array, Array]:
        earlier = np.arange(self.layout.samples) - self.layout.starts[self.layout.subject]
        return np.tile(np.minimum(earlier, 1.0), (len(self.ratio), 1)), self.shrinkage(earlier + 1)

    def diagonal(self) -> Array:
        return 1 - self._subject_shrinkage[:, self.layout.subject]

    def log_det(self) -> Array:
        return np.log1p(self.layout.visits * self.ratio[:, None]).sum(axis=1)


class Autoregressive(Covariance):
    """V = I + r·ρ^|t - t'| within a subject."""

    @cached_property
    def _recursion(self) -> tuple[Array, Array, Array]:
        carry = ar1.carries(_gaps(self.layout), self.rho)
        gains, diagonal = np.empty_like(carry), np.empty_like(carry)
        ar1.filter_gains(carry, self.ratio.copy(), gains, diagonal)
        return carry, gains, diagonal

    @property
    def recursion(self) -> tuple[Array, Array]:
        return self._recursion[:2]

    def solve_columns(self, columns: Array) -> Array:
        result = columns.copy(order="C")
        ar1.apply_precision(*self.recursion, np.empty(result.shape[2]), result)
        return result

    def diagonal(self) -> Array:
        return self._recursion[2]

    def log_det(self) -> Array:
        return -np.log1p(-self._recursion[1]).sum(axis=1)


def covariance_of(layout: Layout, model: CovarianceModel, ratio: Array, rho: Array) -> Covariance:
    return (Autoregressive if model.kind == "ar1" else CompoundSymmetry)(layout, ratio, rho)


def estimate_covariance(layout: Layout, model: CovarianceModel, residuals: Array) -> Covariance:
    """Maximise the Gaussian likelihood of the residuals (F x n), with σ² profiled out."""
    count = len(residuals)
    fixed_ratio = model.ratio
    if model.kind == "independent" or (fixed_ratio is None and layout.visits.max() == 1):
        fixed_ratio = 0.0

    def best_ratio(deviances: Callable[[Array], Array], points: int, rounds: int) -> Array:
        if fixed_ratio is not None:
            return np.full(count, fixed_ratio)
        return _minimise(deviances, count, LARGEST_RATIO, points, rounds)

    if model.kind != "ar1":
        return CompoundSymmetry(layout, best_ratio(_exchangeable_deviances(layout, residuals), 33, 3), np.ones(count))

    def profile(rates: Array) -> Array:
        rows = [_ar1_deviances(layout, residuals, np.exp(-rate)) for rate in rates.T]
        return np.hstack([deviances(best_ratio(deviances, 7, 3)[:, None]) for deviances in rows])

    rho = np.exp(-_minimise(profile, count, _FASTEST_DECAY, 7, 3)) if model.rho is None else np.full(count, model.rho)
    return Autoregressive(layout, best_ratio(_ar1_deviances(layout, residuals, rho), 7, 7), rho)


def _subject_sums(layout: Layout, values: Array) -> Array:
    # Diagnostics fit single rows, and `check` need not wait for numba.
    if len(values) == 1:
        return layout.subject_sums(values)
    sums = np.empty((len(values), layout.subjects))
    exchangeable.sum_by_subject(np.ascontiguousarray(values), layout.starts, sums)
    return sums


def _gaps(layout: Layout) -> Array:
    gaps = np.diff(layout.time, prepend=0.0)
    gaps[layout.starts[:-1]] = -1
    return gaps


def _exchangeable_deviances(layout: Layout, residuals: Array) -> Callable[[Array], Array]:
    """Under compound symmetry the residuals matter through one sum per distinct number of visits."""
    visits, members = layout.attendance
    between, subjects = (_subject_sums(layout, residuals) ** 2 @ members)[:, None, :], members.sum(axis=0)
    total = np.vecdot(residuals, residuals)[:, None]

    def deviances(ratios: Array) -> Array:
        spread = 1 + ratios[:, None, :] * visits[:, None]
        squares = np.maximum(total - ratios * (between @ (1 / spread))[:, 0], 1e-300)
        return np.asarray(layout.samples * np.log(squares) + subjects @ np.log(spread))

    return deviances


def _ar1_deviances(layout: Layout, residuals: Array, rho: Array) -> Callable[[Array], Array]:
    carry = ar1.carries(_gaps(layout), rho)

    def deviances(ratios: Array) -> Array:
        out = np.empty(ratios.shape)
        ar1.deviances(np.ascontiguousarray(residuals), carry, np.ascontiguousarray(ratios), out)
        return out

    return deviances


def _minimise(objective: Callable[[Array], Array], count: int, largest: float, points: int, rounds: int) -> Array:
    """Each feature's minimiser in [0, largest], from ever finer grids and a last parabola.

    The objective takes and gives features x points. Grids are even in log(1 + 20x), which holds the boundary 0.
    """
    rows = np.arange(count)
    low, width = np.zeros(count), np.log1p(20 * largest)
    for _ in range(rounds):
        spacing = width / (points - 1)
        values = objective(np.expm1(low[:, None] + spacing * np.arange(points)) / 20)
        middle = values.argmin(axis=1).clip(1, points - 2)
        low, width = low + spacing * (middle - 1), 2 * spacing
    left, centre, right = (values[rows, middle + side] for side in (-1, 0, 1))
    curvature = np.maximum(left - 2 * centre + right, 1e-12)
    return np.expm1(low + spacing * (1 + ((left - right) / (2 * curvature)).clip(-1, 1))) / 20
