"""Fit a block of F features' counts: tune on one linearisation, then solve the chosen equation itself."""

from dataclasses import replace
from functools import partial

import numpy as np

from lsvcmm_cli.model.anchors import best_anchors
from lsvcmm_cli.model.counts.equation import CountEquation, Effort, Observed
from lsvcmm_cli.model.counts.linearisation import Linearisation
from lsvcmm_cli.model.counts.products import SparseRows, diagonal_products
from lsvcmm_cli.model.counts.unpenalised import fit_unpenalised, half_leverages, weakenings
from lsvcmm_cli.model.covariance import Covariance, estimate_covariance
from lsvcmm_cli.model.families import Tweedie
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.model.path import Problems, Walk
from lsvcmm_cli.model.penalties import OVERWHELMING, pilot_magnitudes
from lsvcmm_cli.model.search import REFITS, TOLERANCE, Fits, Search, Tuning, put, take
from lsvcmm_cli.model.smoother import Smoother
from lsvcmm_cli.model.solver import Equations, Workspace, solve_each
from lsvcmm_cli.options.plan import (
    CurvePlan,
)

_FIT, _REPLICATE = Effort(1e-4, 25, 100), Effort(1e-2, 15, 50)
# A mean this far below its share of half a read is on its way to zero, and only the stabiliser has stopped it.
_VANISHED = 1e-6
# A root that fits this much worse than the linearised fit is not the one that the tuning chose.
_DRIFT = 1.2


class CountModel(Search):
    """The count model for one design. Counts are F x n, in reads and not weighted; offsets (n) are on the log scale.

    In its fits, `problems.pilot` is the unpenalised fit, and `choices.squares` is r'Pr of the Pearson residuals.
    """

    def __init__(self, layout: Layout, plan: CurvePlan) -> None:
        super().__init__(layout, plan)
        self._equation = CountEquation(layout, Tweedie(plan.power))
        self._time_only = replace(layout, varying=layout.varying[:, :1], constant=layout.constant[:, :0])
        # The R package's equation, with nothing added.
        self._is_bare = plan.anchor == 0 and bool(plan.lambda_)
        curves = layout.design[:, : layout.curve_entries]
        self._anchored = SparseRows.of(np.hstack([curves, layout.weighted(layout.varying.T).T]))

    def fit(self, counts: Array, offsets: Array) -> Fits:
        factors = weakenings(self.covariance_model)
        # A fit that diverges overflows on its way to being reported as not converged.
        with np.errstate(all="ignore"):
            fits = self._attempt(counts, offsets, factors)
            for first in range(1, len(factors)):
                if (failed := np.isinf(fits.choices.criterion)).any():
                    put(fits, failed, self._attempt(counts[failed], offsets, factors[first:]))
        fits.choices.solution[np.isinf(fits.choices.criterion)] = np.nan
        return fits

    def refit(self, fits: Fits, counts: Array, offsets: Array, copies: Array, row_scales: Array) -> Array:
        """B solutions (B x d, NaN if not converged) at the tuning of one feature, whose fit and counts are given.

        Each counts the samples by a row of `copies` (B x n), and scales the equations by one of `row_scales` (B x d).
        """
        with np.errstate(all="ignore"):
            first = np.zeros(len(copies), int)
            weights = self._anchor_weights(fits, counts, offsets) * copies
            observed = Observed(self._padded(counts, offsets), offsets, self.covariance(fits.tuning)).take(first)
            anchoring = fits.tuning.anchor[0] * self._anchoring(self.smoothers[fits.tuning.smoother[0]], weights)
            return self._solve(fits, first, observed._replace(copies=copies), anchoring, row_scales)

    def _half_reads(self, offsets: Array) -> Array:
        """Half a read for each entry of the curves (n), shared among all samples of a time so as to favour no group."""
        return self.layout.varying.shape[1] * half_leverages(self._time_only, offsets)

    def _padded(self, counts: Array, offsets: Array) -> Array:
        return counts if self._is_bare else counts + self._half_reads(offsets)

    def _attempt(self, counts: Array, offsets: Array, factors: tuple[float, ...]) -> Fits:
        padded = counts + self._half_reads(offsets)
        unpenalised = fit_unpenalised(self._equation, self.covariance_model, padded, offsets, factors)
        linearisation = Linearisation(self._equation, unpenalised, padded, offsets)
        fits = self._best(partial(self._pose, linearisation), linearisation.squares_at)
        fits.choices.criterion[~unpenalised.converged] = np.inf
        most_squares = _DRIFT * linearisation.squares_at(fits.choices.solution)
        # Refitting would undo a weakening.
        refit = self.plan.refit_covariance and factors[0] == 1
        for index in np.unique(fits.tuning.smoother):
            if len(rows := np.flatnonzero((fits.tuning.smoother == index) & np.isfinite(fits.choices.criterion))):
                put(fits, rows, self._settle(take(fits, rows), counts[rows], offsets, refit))
        if not self.plan.lambda_:
            drifted = linearisation.squares_at(fits.choices.solution) > most_squares
            fits.choices.criterion[drifted | linearisation.smears_one_count(fits.choices.solution)] = np.inf
        return fits

    def _pose(self, linearisation: Linearisation, index: int) -> tuple[Problems, Tuning]:
        layout, smoother, fit, squares = self.layout, self.smoothers[index], linearisation.fit, linearisation.squares
        count, slope = len(squares), linearisation.slope(smoother.instruments)
        parts = np.stack([slope, self._anchoring(smoother, linearisation.anchor_weights)], axis=1)
        targets = smoother.targets(parts, fit.solution, linearisation.scores)
        chosen, pilots = best_anchors(smoother, parts, targets, linearisation.squares_at)
        problems = Problems(
            matrix=smoother.matrices(parts, smoother.anchors[chosen]),
            target=targets,
            pilot=fit.solution.copy(),
            pilot_magnitudes=pilot_magnitudes(layout, self.plan, pilots),
            gram=linearisation.gram.copy(),
            pilot_score=np.zeros(targets.shape),
            pilot_squares=squares.copy(),
            base_cost=fit.covariance.log_det(),
            entry_costs=np.tile(self._costs(smoother, self.plan.criterion), (count, 1)),
            least_squares=squares.copy(),
            tolerance=TOLERANCE * np.sqrt(squares / layout.samples) + 1e-11 * fit.scales.max(axis=1),
        )
        covariance = fit.covariance.ratio.copy(), fit.covariance.rho.copy()
        return problems, Tuning(np.full(count, index), smoother.anchors[chosen], *covariance)

    def _anchor_weights(self, fits: Fits, counts: Array, offsets: Array) -> Array:
        scales = self._equation.working(counts, offsets, fits.problems.pilot).scales
        return scales**2 * self.covariance(fits.tuning).diagonal()

    def _anchoring(self, smoother: Smoother, weights: Array) -> Array:
        """L - K'diag(weights)Z on the curves' block, F x d x d."""
        entries, times = self.layout.curve_entries, len(self.layout.grid)
        products = diagonal_products(smoother.instruments, weights, self._anchored)[:, :entries]
        anchoring = np.zeros((len(weights), self.layout.coefficients, self.layout.coefficients))
        anchoring[:, :entries, :entries] = -products[:, :, :entries]
        entry = np.arange(entries)[:, None]
        anchoring[:, entry, entry % times + np.arange(0, entries, times)] += products[:, :, entries:]
        return anchoring

    def _settle(self, fits: Fits, counts: Array, offsets: Array, refit: bool) -> Fits:
        """From the linearised fits of features that share a smoother, to the solutions of their own equations."""
        choices, padded = fits.choices, self._padded(counts, offsets)
        penalised = fits.problems.pilot_magnitudes[:, : self.layout.coefficients] >= 0
        # The λ that zeroed every term of the linearised equation need not do so here, and is found again below.
        empty = ~(penalised & (choices.solution != 0)).any(axis=1) & (not self.plan.lambda_)
        choices.strength[empty] = OVERWHELMING
        rows = np.arange(len(counts))
        for _ in range(REFITS):
            some = take(fits, rows)
            weights = some.tuning.anchor[:, None] * self._anchor_weights(some, padded[rows], offsets)
            anchoring = self._anchoring(self.smoothers[some.tuning.smoother[0]], weights)
            observed = Observed(padded[rows], offsets, self.covariance(some.tuning))
            choices.solution[rows] = self._solve(fits, rows, observed, anchoring, np.ones(some.choices.solution.shape))
            rows = self._unsettled(fits, rows, padded, offsets) if refit else rows[:0]
            if not len(rows):
                break
        choices.solution[rows] = np.nan

        covariance = self.covariance(fits.tuning)
        log_means = offsets + self._equation.log_rates(choices.solution)
        choices.squares[:] = covariance.squared_norms(
            self._equation.working(padded, offsets, choices.solution).residuals
        )
        fits.problems.base_cost[:] = covariance.log_det() + self._equation.family.log_variances(log_means).sum(axis=1)
        choices.criterion[~np.isfinite(choices.squares)] = np.inf
        if len(rows := np.flatnonzero(empty & np.isfinite(choices.criterion))):
            choices.strength[rows] = self._zeroing_strengths(take(fits, rows), padded[rows], offsets, covariance[rows])
        return fits

    def _unsettled(self, fits: Fits, rows: Array, padded: Array, offsets: Array) -> Array:
        """Those of the rows whose covariance has moved. It is updated in place."""
        rows = rows[np.isfinite(fits.choices.solution[rows, 0])]
        if not len(rows):
            return rows
        residuals = self._equation.working(padded[rows], offsets, fits.choices.solution[rows]).residuals
        new, tuning = estimate_covariance(self.layout, self.covariance_model, residuals), fits.tuning
        before = tuning.variance_ratio[rows], tuning.rho[rows]
        moved = ~np.isclose((new.ratio, new.rho), before, rtol=1e-3, atol=1e-4).all(axis=0)
        tuning.variance_ratio[rows[moved]], tuning.rho[rows[moved]] = new.ratio[moved], new.rho[moved]
        return rows[moved]

    def _solve(self, fits: Fits, features: Array, observed: Observed, anchoring: Array, row_scales: Array) -> Array:
        """A solution for each row of `observed`, at the tuning of that row's feature and starting from its fit."""
        smoother, problems, choices = self.smoothers[fits.tuning.smoother[0]], fits.problems, fits.choices

        def solver(rows: Array, matrices: Array, targets: Array, start: Array) -> Array:
            chosen, solutions = features[rows], start.copy()
            matrices = (anchoring[rows] + matrices) * row_scales[rows, :, None] + smoother.stabiliser
            held = problems.tolerance[chosen], choices.strength[chosen], problems.pilot_magnitudes[chosen]
            equations = Equations(*map(np.ascontiguousarray, (matrices, targets * row_scales[rows], *held)))
            solve_each(equations, self.penalty, Workspace.of(self.penalty), solutions)
            return solutions

        effort = _FIT if observed.copies is None else _REPLICATE
        solutions = self._equation.solve(smoother.instruments, observed, choices.solution[features], solver, effort)
        if self._is_bare:
            least = np.log(_VANISHED * self._half_reads(observed.offsets)) - observed.offsets
            solutions[(self._equation.log_rates(solutions) < least).any(axis=1)] = np.nan
        return solutions

    def _zeroing_strengths(self, fits: Fits, padded: Array, offsets: Array, covariance: Covariance) -> Array:
        """The smallest λ at which these fits, with no penalised entry, solve their equations."""
        smoother, solution = self.smoothers[fits.tuning.smoother[0]], fits.choices.solution
        working = self._equation.working(padded, offsets, solution)
        weights = fits.tuning.anchor[:, None] * self._anchor_weights(fits, padded, offsets)
        pull = (fits.problems.matrix - self._anchoring(smoother, weights) - smoother.stabiliser) @ solution[:, :, None]
        targets = (working.scales * covariance.solve(working.residuals)) @ smoother.instruments + pull[:, :, 0]
        return self._walk(fits.problems._replace(target=targets), Walk(np.ones(1), True, 1.0)).strength
