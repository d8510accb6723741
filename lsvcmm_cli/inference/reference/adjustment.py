"""Thin each taxon until what the model's other terms do to it is gone.

A log-ratio with zeros is not linear in abundance: where a taxon is rare, any effect moves it less. So a large effect
that the model holds, such as a kit's or a standing gap, would leak into the effect that is tested. Each such effect is
estimated as the thinning at which its coefficient vanishes, as in Hodges and Lehmann (1963).

Shapes: F features, n samples, p varying and q constant columns, d coefficients, S grid times, k tested columns.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.reference.thinning import COMMON_QUANTILE, Thinned, Thinning
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.inference.windows import time_bins
from lsvcmm_cli.model.layout import Array, Layout

# Each step takes away about two thirds of what is left.
_STEPS = 5
# A log-ratio rises by 1 for each log of abundance where reads are many, and by up to 1.8 times the chance of a read
# where they are few.
_SLOPE = 1.5
# Where a smaller share of the samples hold the taxon, they say too little of an effect to take a whole step.
_LEAST_PRESENCE = 0.02
# A term is left alone below the first of these F ratios, and wholly removed past the second. An effect cannot leak
# more evidence than it has, and thinning by mere noise would make the very distortion that this is to prevent.
_NOISE, _CLEAR = 1.0, 3.0


class OtherColumns(NamedTuple):
    """Marks on the p + q columns of the terms that are not tested.

    `thinned` has a mark for each term that could leak. `marginal` is on those that make up a tested interaction.
    """

    every: Array
    thinned: list[Array]
    marginal: Array


class Adjustment:
    """One effect's view of the other terms. `model` fits them all, the tested one too, lest they absorb its effect.

    `groups` gives each sample's compared group, or -1.
    """

    def __init__(self, layout: Layout, model: Unsmoothed, effect: Effect, others: OtherColumns, groups: Array) -> None:
        self._layout, self._model, self._effect = layout, model, effect
        columns, tested = np.hstack([layout.varying, layout.constant]), effect.columns(layout)
        after = columns.shape[1] - effect.contrast.shape[1]
        contrast = np.pad(effect.contrast, ((0, 0), (after, 0) if effect.is_constant else (0, after)))
        if effect.is_level:
            # A level is read where the other terms have given values, so their effects count from there.
            columns -= contrast[0]
        # An interaction is taken apart from its main effects, so that no choice of reference level matters.
        marginal = columns[effect.compared] * others.marginal
        slopes = np.linalg.lstsq(marginal - marginal.mean(axis=0), tested[effect.compared], rcond=1e-9)[0]
        slopes *= others.marginal[:, None]
        self.tested, recoding = tested - columns @ slopes, np.eye(len(slopes)) + slopes @ contrast
        self._every = columns * others.every @ recoding
        bins = time_bins(layout, effect.since).of_sample
        # Each term's columns, and the periods that take their own steps: the bins, or all of time for a constant term.
        varying = layout.varying.shape[1]
        self._terms = [(columns * marks @ recoding, bins * marks[:varying].any()) for marks in others.thinned]
        self._axes = [self._axes_of(columns) for columns, _ in self._terms]
        self._has_gap = effect.may_start_apart and not effect.is_level
        # A level's own course must stay as it is, so all of its times come down alike.
        strata = bins * (bool(self._terms) and not effect.is_level)
        self._strata = [_stratum(strata == index, groups) for index in np.unique(strata[groups >= 0])]

    @property
    def thins(self) -> bool:
        return bool(self._terms) or self._has_gap

    def of_size_factors(self, logs: Array) -> tuple[Array, Array]:
        """The other terms' part of the log size factors (n), and the log retentions that remove the thinned terms'."""
        if not self._every.any():
            return np.zeros(len(logs)), np.zeros(len(logs))
        coefficients = self._fit(logs[None])
        thinned = sum((columns for columns, _ in self._terms), 0 * self._every)
        return self._part(coefficients, self._every)[0], -self._excess(self._part(coefficients, thinned))[0]

    def retentions(self, counts: Array, thinning: Thinning) -> Array | None:
        """F x n: the share of each taxon's reads to keep, on top of that `thinning`. None if all are kept."""
        if not self.thins:
            return None
        thinned, gaps = thinning(counts), np.zeros(counts.shape)
        weights = np.reshape(list(self._weights(thinned.log)) if self._terms else [], (-1, len(counts), 1))
        effects = np.zeros((len(self._terms), *counts.shape))
        for step in range(_STEPS):
            thinned = thinning(counts, np.exp(-self._excess(effects.sum(axis=0) + gaps))) if step else thinned
            coefficients = self._fit(thinned.log)
            for (columns, periods), removed, weight in zip(self._terms, effects, weights, strict=True):
                left = self._part(coefficients, columns) * (weight > 0)
                removed += left / self._slopes(left, thinned, np.eye(periods.max() + 1)[periods])[:, periods]
            if self._has_gap:
                gaps = _nearest_to_none(*self._gaps(coefficients, thinned, gaps))
        return np.asarray(np.exp(-self._excess(np.sum(weights * effects, axis=0) + gaps)))

    def _axes_of(self, columns: Array) -> tuple[Array, Array]:
        """The matrices that give a term's sum of squares from the coefficients (d x r), and from the values (r x n)."""
        fitted = self._part(np.eye(self._model.layout.coefficients), columns - columns.mean(axis=0))
        squares, axes = np.linalg.eigh(fitted @ fitted.T)
        axes = (axes * np.sqrt(np.abs(squares)))[:, squares > 1e-9 * squares.max()]
        return axes, (self._model.layout.design @ (self._model.independent_inverse @ axes)).T

    def _weights(self, values: Array) -> Iterator[Array]:
        """F for each term: how much of its effect to remove, by its sum of squares over the sandwich's for noise."""
        layout, (coefficients, residuals) = self._layout, self._model.least_squares(self._layout.weighted(values))
        members = sparse.csr_array((np.ones(layout.samples), (layout.units[layout.subject], np.arange(layout.samples))))
        for axes, readers in self._axes:
            noise = (
                sum(np.square(members @ (residuals * row).T).sum(axis=0) for row in readers) / self._model.residual_df
            )
            ratios = np.square(coefficients @ axes).sum(axis=1) / (noise * layout.samples + 1e-12)
            yield np.interp(ratios, [_NOISE, _CLEAR], [0, 1])

    def _gaps(self, coefficients: Array, thinned: Thinned, removed: Array) -> list[Array]:
        """The standing gap (F x n) as the baseline shows it, and as all of time does."""
        layout, effect = self._layout, self._effect
        curves = effect.contrast @ self._curves(coefficients)
        columns = (self.tested - self.tested[effect.compared].mean(axis=0)) * effect.compared[:, None]
        at_baseline, attendance = effect.baseline_weights(layout), effect.compared @ layout.interpolation
        gaps = []
        for times, samples in ((at_baseline, layout.interpolation @ at_baseline), (attendance / attendance.sum(), 1.0)):
            left = curves @ times @ columns.T
            gaps.append(removed + left / self._slopes(left, thinned, (samples * effect.compared)[:, None]))
        return gaps

    def _slopes(self, effects: Array, thinned: Thinned, members: Array) -> Array:
        """How fast thinning lowers the log-ratios in each set of `members` (n x sets), where the effects are high."""
        weights = self._excess(effects) ** 2
        presence = (weights * thinned.chance) @ members / np.maximum(weights @ members, 1e-300)
        return np.asarray(_SLOPE * (presence + _LEAST_PRESENCE))

    def _excess(self, effects: Array) -> Array:
        """How far each sample (F x n) lies above the level that its stratum comes down to."""
        levels = np.full((len(effects), len(self._strata) + 1), np.inf)
        stratum = np.full(effects.shape[1], -1)
        for index, (samples, compared, rank) in enumerate(self._strata):
            levels[:, index], stratum[samples] = np.sort(effects[:, compared], axis=1)[:, rank], index
        # Rounding must not count as an effect.
        return np.asarray(np.maximum(effects - (levels + 1e-9)[:, stratum], 0))

    def _fit(self, values: Array) -> Array:
        return np.asarray(self._layout.weighted(values) @ self._model.layout.design @ self._model.independent_inverse)

    def _curves(self, coefficients: Array) -> Array:
        """F x p x S."""
        return coefficients[:, : self._layout.curve_entries].reshape(len(coefficients), -1, len(self._layout.grid))

    def _part(self, coefficients: Array, columns: Array) -> Array:
        """F x n: the fitted values of those n x (p + q) columns."""
        layout, curves = self._layout, self._curves(coefficients)
        varying, constant = np.hsplit(columns, [curves.shape[1]])
        part = coefficients[:, layout.curve_entries : layout.coefficients] @ constant.T
        for index in np.flatnonzero(varying.any(axis=0)):
            part += curves[:, index] @ (layout.interpolation.T * varying[:, index])
        return np.asarray(part)


def _stratum(members: Array, groups: Array) -> tuple[Array, Array, int]:
    """Its samples, the compared ones, and the rank among those of the one that all come down to.

    A few samples may stay below the level, so that they do not cost the rest their reads; but no whole group.
    """
    compared = np.flatnonzero(members & (groups >= 0))
    smallest = np.unique(groups[compared], return_counts=True)[1].min()
    return np.flatnonzero(members), compared, int(min(COMMON_QUANTILE * len(compared), smallest // 2))


def _nearest_to_none(one: Array, other: Array) -> Array:
    """For each feature, the shortest mixture of two estimates: of numbers, the smaller, or zero if their signs differ.

    The gap over all of time holds part of a true change, and the baseline's is noisy. Thinning by either alone would
    cost the taxa that have no gap most of their power.
    """
    step = other - one
    share = np.clip(-np.vecdot(one, step) / np.maximum(np.vecdot(step, step), 1e-300), 0, 1)
    return np.asarray(one + share[:, None] * step)
