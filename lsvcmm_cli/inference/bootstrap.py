"""The paper's inference: resample units, and refit at the chosen λ, bandwidth, anchor, weights and covariance.

Fontaine, D'Silva, de Medeiros, Chen, Zhu and Li (2026), cited in docs/method.md.
"""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.errors import UsageError
from lsvcmm_cli.inference.bands import Band
from lsvcmm_cli.model.compiled import kernel
from lsvcmm_cli.model.counts.tuning import CountModel
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.model.penalties import Penalty, set_weights
from lsvcmm_cli.model.search import Fits, take
from lsvcmm_cli.model.smoother import Smoother
from lsvcmm_cli.model.solver import Workspace, solve
from lsvcmm_cli.model.tuning import Model
from lsvcmm_cli.options.plan import (
    DEFAULT_BOOTSTRAP_RESAMPLES,
)

# Replicates need only be accurate next to their own spread.
_LOOSER = 1e3
_ENTRIES_PER_BATCH = 200_000
# Every replicate's draws and coefficients are held at once: this many take 400 MB.
_MOST_RESAMPLES, _MOST_ENTRIES = 1_000_000, 50_000_000


def refuse_too_many_resamples(layout: Layout, resamples: int) -> None:
    """Raise UsageError if the bootstrap is asked for more replicates than it can hold."""
    most = max(
        min(_MOST_RESAMPLES, _MOST_ENTRIES // (layout.subjects + layout.coefficients)), DEFAULT_BOOTSTRAP_RESAMPLES
    )
    if resamples > most:
        raise UsageError(
            f"--resamples {resamples:,} is more than the bootstrap can hold: the limit is {most:,} for "
            f"{layout.subjects:,} subjects and {layout.coefficients:,} coefficients. Ask for fewer, or leave out "
            "--inference bootstrap: the default test reaches far smaller p-values."
        )


class _Resampling:
    """`counts` (replicates x N) is how often each subject is drawn. A cluster's subjects are drawn together."""

    def __init__(self, layout: Layout, resamples: int, seed: int) -> None:
        units = int(layout.units.max()) + 1
        drawn = np.random.default_rng([seed, 4]).multinomial(units, np.full(units, 1 / units), resamples)
        self.counts = np.take(drawn.astype(float), layout.units, axis=1)

    def _row_scales(self, smoother: Smoother) -> Array:
        """Replicates x d: the factors on the equations that make a replicate's kernel weights sum to 1."""
        layout = smoother.layout
        totals = self.counts @ layout.subject_sums(smoother.time_weights, axis=0)
        scales = np.ones((len(totals), layout.coefficients))
        scales[:, : layout.curve_entries] = np.tile(1 / np.where(totals > 0, totals, 1), layout.varying.shape[1])
        return scales

    def _batches(self, entries: int) -> list[slice]:
        batch = max(_ENTRIES_PER_BATCH // entries, 8)
        return [slice(start, start + batch) for start in range(0, len(self.counts), batch)]


class _Equations(NamedTuple):
    """B equations, given by the E entries of A that are not always zero. A's rows are yet to be scaled."""

    rows: Array  # E
    columns: Array  # E
    entries: Array  # B x E
    targets: Array  # B x d
    row_scales: Array  # B x d
    stabiliser: Array  # d x d


class _Held(NamedTuple):
    """What all replicates keep of the fit."""

    strength: float
    pilot_magnitudes: Array  # d + T
    tolerance: float


class Bootstrap(_Resampling):
    def __init__(self, model: Model, resamples: int, seed: int) -> None:
        super().__init__(model.layout, resamples, seed)
        self._model = model

    def replicates(self, fits: Fits, values: Array, feature: int) -> Array:
        """The coefficients of one feature's converged replicates, a row each."""
        layout, problems = self._model.layout, fits.problems
        smoother = self._model.smoothers[fits.tuning.smoother[feature]]
        covariance = self._model.covariance(fits.tuning)[feature : feature + 1]
        parts = smoother.parts.by_subject(covariance, 0)
        matrices = (parts[:, 0] + fits.tuning.anchor[feature] * parts[:, 1]).reshape(layout.subjects, -1)
        weighted = covariance.solve(values[feature : feature + 1])
        targets = self.counts @ layout.subject_sums(smoother.instruments * weighted.T, axis=0)
        row_scales = self._row_scales(smoother)

        filled = np.flatnonzero(matrices.any(axis=0))
        matrices, places = matrices[:, filled], np.divmod(filled.astype(np.uint32), np.uint32(layout.coefficients))
        held = _Held(
            fits.choices.strength[feature],
            problems.pilot_magnitudes[feature].copy(),
            _LOOSER * problems.tolerance[feature],
        )
        solutions = np.tile(fits.choices.solution[feature], (len(self.counts), 1))
        penalty, work = self._model.penalty, Workspace.of(self._model.penalty)
        for rows in self._batches(layout.coefficients**2):
            equations = _Equations(
                *places,
                self.counts[rows] @ matrices,
                (targets[rows] * row_scales[rows]),
                row_scales[rows],
                smoother.stabiliser,
            )
            _solve_replicates(equations, penalty, held, smoother.stabiliser.copy(), work, solutions[rows])
        return solutions[~np.isnan(solutions[:, 0])]


class CountBootstrap(_Resampling):
    def __init__(self, model: CountModel, resamples: int, seed: int) -> None:
        super().__init__(model.layout, resamples, seed)
        self._model = model

    def replicates(self, fits: Fits, counts: Array, offsets: Array, feature: int) -> Array:
        """The coefficients of one feature's converged replicates, a row each. Counts are F x n, and offsets n."""
        layout, one = self._model.layout, slice(feature, feature + 1)
        fit, row_scales = take(fits, one), self._row_scales(self._model.smoothers[fits.tuning.smoother[feature]])
        fit = fit._replace(problems=fit.problems._replace(tolerance=_LOOSER * fit.problems.tolerance))
        solutions = np.empty(row_scales.shape)
        for rows in self._batches(layout.coefficients**2 + layout.samples):
            copies = self.counts[rows][:, layout.subject]
            solutions[rows] = self._model.refit(fit, counts[one], offsets, copies, row_scales[rows])
        return solutions[~np.isnan(solutions[:, 0])]


@kernel
def _solve_replicates(
    equations: _Equations, penalty: Penalty, held: _Held, matrix: Array, work: Workspace, solutions: Array
) -> None:
    """`matrix` (d x d) starts as the stabiliser, and `solutions` (B x d) as the starts; NaN marks failure."""
    rows, columns, entries, targets, row_scales, stabiliser = equations
    set_weights(penalty, held.strength, held.pilot_magnitudes, work.weights)
    for b in range(len(solutions)):
        for at in range(len(rows)):
            row, column = rows[at], columns[at]
            matrix[row, column] = row_scales[b, row] * entries[b, at] + stabiliser[row, column]
        if not solve(matrix, targets[b], held.tolerance, work, solutions[b]):
            solutions[b, 0] = np.nan


def quantile_band(estimate: Array, curves: Array, level: float) -> Band:
    """The narrowest band of pointwise quantiles that holds `level` of the curves (times x replicates) whole."""
    ordered, count = np.sort(curves, axis=1), curves.shape[1]
    low, high = 0, (count - 1) // 2
    while low < high:
        trimmed = (low + high + 1) // 2
        inside = (curves >= ordered[:, trimmed, None]) & (curves <= ordered[:, -1 - trimmed, None])
        holds = np.count_nonzero(inside.all(axis=0)) >= level * count
        low, high = (trimmed, high) if holds else (low, trimmed - 1)
    return Band(estimate, curves.std(axis=1, ddof=1), ordered[:, low], ordered[:, -1 - low])


def sign_pvalue(curves: Array) -> float:
    """The smallest over time of twice the share of replicates that lack the commoner sign."""
    agreeing = max(np.count_nonzero(curves > 0, axis=1).max(), np.count_nonzero(curves < 0, axis=1).max())
    return float(min(1, 2 * (1 - agreeing / (curves.shape[1] + 1))))
