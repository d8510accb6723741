"""By how much a feature differs over a window: a log fold change from the counts, or a difference of means."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.magnitude.log_linear import LogLinear, half_reads, independent_columns
from lsvcmm_cli.inference.windows import Bins
from lsvcmm_cli.model.layout import Array, Layout

# Makes 1.96 standard errors 2.5, for the choice of window.
_WIDENING = 1.275
# The units that move the estimate most are left out by refitting, and the rest by one Newton step.
_REFITTED_UNITS = 8


class Sizes(NamedTuple):
    """Per feature. `weakest` is the estimate without the unit that favours it most."""

    estimate: Array
    lower: Array
    upper: Array
    weakest: Array


class WindowModel:
    """The model's terms, each with one coefficient over the window, and an intercept for each bin.

    A change has the baseline's samples too, with coefficients of their own.
    """

    def __init__(self, layout: Layout, effect: Effect, bins: Bins, window: int, log_sizes: Array) -> None:
        inside = bins.windows[window][bins.of_sample] > 0
        weights = inside * 1.0 if effect.since is None else _change_weights(layout, effect.since, bins, inside)
        self.rows = weights > 0
        self.inside = inside[self.rows]
        varying, constant, own = layout.varying[self.rows], layout.constant[self.rows], effect.contrast[0]
        if effect.since is not None:
            varying, own = np.hstack([varying, varying * self.inside[:, None]]), np.concatenate([0 * own, own])
        terms = np.hstack([varying, constant])
        later_bins = bins.members[:, self.rows].T[:, : 0 if effect.is_level else None]
        columns = np.hstack([terms, later_bins])
        contrast = np.pad(own, (varying.shape[1] * effect.is_constant, columns.shape[1]))[: columns.shape[1]]
        columns, scales = _scaled(columns)
        contrast = contrast / scales
        kept = independent_columns(columns)
        self._design, self._contrast = columns[:, kept], contrast[kept]
        # A change's half reads are shared by a group's baseline and window, so that they invent no change.
        self._groups = _scaled(np.hstack([layout.varying, layout.constant])[self.rows])[0]
        self._periods = 1 if effect.since is None else 2
        implied = self._contrast @ np.linalg.lstsq(self._design, columns)[0]
        self.is_estimable = bool(np.allclose(implied, contrast, atol=1e-6 * np.abs(contrast).max()))
        self._weights, self._log_sizes = (weights * layout.weights)[self.rows], log_sizes
        units = layout.units[layout.subject]
        self._units = np.unique(units[self.rows], return_inverse=True)[1]
        self._members = sparse.csr_array((np.ones(len(self._units)), (self._units, np.arange(len(self._units)))))
        self._freedom = max(len(np.unique(units[self.rows & effect.compared])) - 2 + effect.is_level, 1)

    def log_fold_changes(self, reads: Array, level: float) -> Sizes:
        """`reads` is F x n over all the samples."""
        model, sizes, added = self._count_model
        counts = reads[:, self.rows] * self._weights
        solution = model.solve(counts + added, sizes)
        means = sizes * model.rates(np.nan_to_num(solution))
        directions = np.linalg.inv(model.information(means)) @ self._contrast
        pulls = directions @ self._design.T
        moves, units, kept = self._one_step((counts + added - means) * pulls)
        rows = np.repeat(np.arange(len(counts)), units.shape[1])
        refits = model.solve(counts[rows] * kept + added * (kept + 1e-6), sizes * (kept + 1e-6))
        estimate, refitted = solution @ self._contrast, refits @ self._contrast
        poisson = np.array([np.vecdot(means, np.maximum(side * pulls, 0) ** 2) for side in (1, -1)])
        # Where neither side has reads, rounding noise must not give a direction.
        estimate[np.abs(estimate) < 1e-7] = 0
        return self._sizes(estimate, moves, units, refitted, poisson, level)

    @cached_property
    def _count_model(self) -> tuple[LogLinear, Array, Array]:
        """With the samples' sizes and their shares of the half reads."""
        sizes = np.exp(self._log_sizes[self.rows] - self._log_sizes.mean()) * self._weights
        return LogLinear(self._design), sizes, self._periods * half_reads(self._groups, sizes)

    def mean_differences(self, values: Array, level: float) -> Sizes:
        """`values` is F x n over all the samples."""
        values, weighted = values[:, self.rows], self._design.T * self._weights
        inverse = np.linalg.inv(weighted @ self._design)
        solution = values @ weighted.T @ inverse
        moves, units, kept = self._one_step(
            (values - solution @ self._design.T) * (self._contrast @ inverse @ weighted)
        )
        refits = []
        for row, left in zip(np.repeat(values, units.shape[1], axis=0), kept + 1e-6, strict=True):
            refits.append(self._contrast @ np.linalg.solve((weighted * left) @ self._design, weighted @ (left * row)))
        return self._sizes(solution @ self._contrast, moves, units, np.array(refits), np.zeros((2, 1)), level)

    def effects_on(self, values: Array) -> Array:
        """The least-squares effect on each row of values over all the samples."""
        return np.asarray(values[:, self.rows] @ self._reader)

    @cached_property
    def _reader(self) -> Array:
        return np.asarray(self._contrast @ np.linalg.pinv(self._design))

    def _one_step(self, pulls: Array) -> tuple[Array, Array, Array]:
        """Each unit's approximate effect when left out (F x U), the units to refit, and each refit's samples."""
        moves = -(self._members @ pulls.T).T
        units = np.argsort(-np.abs(moves), axis=1, kind="stable")[:, :_REFITTED_UNITS]
        return moves, units, np.asarray(self._units != units.reshape(-1, 1), float)

    def _sizes(self, estimate: Array, moves: Array, units: Array, refits: Array, poisson: Array, level: float) -> Sizes:
        """`poisson` (2 x F) is the variance from the reads that raise the estimate, and from those that lower it."""
        exact = refits.reshape(units.shape) - estimate[:, None]
        np.put_along_axis(moves, units, np.where(np.isfinite(exact), exact, np.take_along_axis(moves, units, 1)), 1)
        jackknife = moves.var(axis=1) * (moves.shape[1] - 1)
        multiplier = max(_WIDENING * special.ndtri((1 + level) / 2), special.stdtrit(self._freedom, (1 + level) / 2))
        weakest = estimate + np.where(estimate > 0, moves.min(axis=1), moves.max(axis=1))
        # A few reads can rise less than they can fall: this is the Poisson likelihood's bound, within 4%.
        falls = multiplier * np.sqrt(poisson)
        rises = np.log1p(falls + falls**2 / 3)
        below, above = np.sqrt(multiplier**2 * jackknife + falls**2 + rises[::-1] ** 2)
        return Sizes(estimate, estimate - below, estimate + above, weakest)


def _scaled(columns: Array) -> tuple[Array, Array]:
    scales = np.maximum(np.abs(columns).max(axis=0), 1e-300)
    return columns / scales, scales


def _change_weights(layout: Layout, since: float, bins: Bins, inside: Array) -> Array:
    """Per sample, 0 for those not used. Where it can, a change compares the same subjects, each counting alike on both
    sides, so that those who leave the study do not pass for a change."""
    baseline = _baseline_samples(layout, since, bins)
    before, after = (layout.subject_sums(side * 1.0) for side in (baseline, inside))
    paired = (before * after > 0)[layout.subject]
    if not all(_stands_for(layout, side & paired, side) for side in (baseline, inside)):
        return np.asarray(baseline | inside, float)
    shares = (
        side * paired / np.maximum(held, 1)[layout.subject] for side, held in ((baseline, before), (inside, after))
    )
    return np.asarray(sum(own / own[own > 0].mean() for own in shares))


def _baseline_samples(layout: Layout, since: float, bins: Bins) -> Array:
    """Those of the nearest time, if it was well attended; else each subject's nearest in the baseline's bin."""
    distances = np.where(bins.of_sample == bins.baseline, np.abs(layout.time - since), np.inf)
    nearest = np.isfinite(distances) & (distances == np.minimum.reduceat(distances, layout.starts[:-1])[layout.subject])
    exact = distances == distances.min()
    return np.asarray(exact if _stands_for(layout, exact, nearest) else nearest)


def _stands_for(layout: Layout, some: Array, samples: Array) -> bool:
    """Whether some of the samples hold a third of their subjects, and tell all their terms apart."""
    few, many = (len(np.unique(layout.subject[rows])) for rows in (some, samples))
    return 3 * few >= many and all(
        independent_columns(layout.varying[some]) == independent_columns(layout.varying[samples])
    )
