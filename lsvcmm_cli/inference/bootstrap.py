"""The paper's inference: resample subjects, and refit at the chosen λ, bandwidth, anchor, weights and covariance."""

import numpy as np

from lsvcmm_cli.inference.bands import Band
from lsvcmm_cli.model.compiled import kernel
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.penalties import PENALTIES, set_weights
from lsvcmm_cli.model.solver import solve
from lsvcmm_cli.model.tuning import Fits, Model
from lsvcmm_cli.options.settings import DEFAULT_BOOTSTRAP_RESAMPLES

# Replicates need only be accurate next to their own spread.
_LOOSER = 1e3
_ENTRIES_PER_BATCH = 200_000


class Bootstrap:
    def __init__(self, model: Model) -> None:
        self._model = model
        subjects, resamples = model.layout.subjects, model.settings.resamples or DEFAULT_BOOTSTRAP_RESAMPLES
        rng = np.random.default_rng([model.settings.seed, 4])
        self.counts = rng.multinomial(subjects, np.full(subjects, 1 / subjects), resamples).astype(float)

    def replicates(self, fits: Fits, values: Array, feature: int) -> Array:
        """The coefficients of one feature's converged replicates, a row each."""
        layout, settings, problems = self._model.layout, self._model.settings, fits.problems
        smoother = self._model.smoothers[fits.tuning.smoother[feature]]
        covariance = self._model.covariance(fits.tuning)[feature : feature + 1]
        parts = smoother.parts.by_subject(covariance, 0)
        matrices = (parts[:, 0] + fits.tuning.anchor[feature] * parts[:, 1]).reshape(layout.subjects, -1)
        precise = covariance.solve(values[feature : feature + 1])
        targets = self.counts @ layout.subject_sums(smoother.instruments * precise.T, axis=0)

        kernel_totals = self.counts @ layout.subject_sums(smoother.time_weights, axis=0)
        row_scales = np.ones_like(targets)
        renormalisers = 1 / np.where(kernel_totals > 0, kernel_totals, 1)
        row_scales[:, : layout.curve_entries] = np.tile(renormalisers, layout.varying.shape[1])

        solutions = np.tile(fits.choices.solution[feature], (len(self.counts), 1))
        batch = max(_ENTRIES_PER_BATCH // layout.size**2, 8)
        for start in range(0, len(solutions), batch):
            rows = slice(start, start + batch)
            _solve_replicates(
                (self.counts[rows] @ matrices).reshape(-1, layout.size, layout.size),
                targets[rows],
                row_scales[rows],
                smoother.stabiliser,
                PENALTIES.index(settings.penalty),
                settings.alpha,
                fits.choices.strength[feature],
                problems.pilot_sizes[feature].copy(),
                layout.term_bounds,
                _LOOSER * problems.tolerance[feature],
                solutions[rows],
            )
        return solutions[~np.isnan(solutions[:, 0])]


@kernel
def _solve_replicates(
    matrices: Array,
    targets: Array,
    row_scales: Array,
    stabiliser: Array,
    penalty: int,
    alpha: float,
    strength: float,
    sizes: Array,
    bounds: Array,
    tolerance: float,
    solutions: Array,
) -> None:
    weights = np.empty(len(sizes))
    set_weights(penalty, alpha, strength, sizes, bounds, weights)
    for b in range(len(solutions)):
        for row in range(targets.shape[1]):
            scale = row_scales[b, row]
            targets[b, row] *= scale
            for column in range(targets.shape[1]):
                matrices[b, row, column] = scale * matrices[b, row, column] + stabiliser[row, column]
        if not solve(matrices[b], targets[b], weights, bounds, tolerance, solutions[b]):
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
