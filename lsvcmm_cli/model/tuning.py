"""Fit a block of F features' Gaussian responses, each with its own anchor, covariance, bandwidth and λ."""

import numpy as np

from lsvcmm_cli.model.anchors import GaussianAnchors
from lsvcmm_cli.model.covariance import Covariance, estimate_covariance
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.model.lu import solve_vectors
from lsvcmm_cli.model.path import Problems, Walk
from lsvcmm_cli.model.penalties import pilot_magnitudes
from lsvcmm_cli.model.products import gram_product
from lsvcmm_cli.model.search import REFITS, SUMMARIES, TOLERANCE, Fits, Search, Tuning, put, take
from lsvcmm_cli.model.smoother import Smoother
from lsvcmm_cli.options.plan import (
    CurvePlan,
)

__all__ = ["SUMMARIES", "Fits", "Model"]


class Model(Search):
    """The Gaussian model for one design. Response values are F x n and already weighted."""

    def __init__(self, layout: Layout, plan: CurvePlan) -> None:
        super().__init__(layout, plan)
        self._gram = gram_product(layout)
        self._anchors = [GaussianAnchors(smoother) for smoother in self.smoothers]

    def fit(self, values: Array) -> Fits:
        best = self._best(lambda index: self._pose(index, values))
        if self.plan.refit_covariance:
            for feature in np.flatnonzero(np.isfinite(best.choices.criterion)):
                one = slice(feature, feature + 1)
                put(best, one, self._refit(take(best, one), values[one]))
        return best

    def _pose(self, index: int, values: Array) -> tuple[Problems, Tuning]:
        smoother, count = self.smoothers[index], len(values)
        anchor_index, every_pilot = np.zeros(count, int), smoother.pilots(values)
        pilots = every_pilot[0]
        residuals = self._residuals(values, pilots)
        covariance = estimate_covariance(self.layout, self.covariance_model, residuals)
        if len(smoother.anchors) > 1:
            # The anchor needs a covariance, whose pilot needs an anchor: the smallest starts the circle.
            anchor_index = self._anchors[index].choose(pilots, residuals, covariance, self._gram(covariance))
            pilots = every_pilot[anchor_index, np.arange(count)]
            residuals = self._residuals(values, pilots)
            covariance = estimate_covariance(self.layout, self.covariance_model, residuals)
        tuning = Tuning(np.full(count, index), smoother.anchors[anchor_index], covariance.ratio, covariance.rho)
        return self._problems(smoother, values, pilots, residuals, tuning.anchor, covariance), tuning

    def _residuals(self, values: Array, solutions: Array) -> Array:
        fitted = solutions @ self.layout.design.T
        return np.subtract(values, fitted, out=fitted)

    def _problems(
        self, smoother: Smoother, values: Array, pilots: Array, residuals: Array, anchors: Array, covariance: Covariance
    ) -> Problems:
        layout, parts = self.layout, smoother.parts(covariance)
        weighted_residuals = covariance.solve(residuals)
        squares = np.vecdot(residuals, weighted_residuals)
        score, gram = weighted_residuals @ layout.design, self._gram(covariance)
        ridge = smoother.stabiliser * layout.samples
        explainable = np.vecdot(score, solve_vectors(gram + ridge, score))
        entry_costs = self._costs(smoother, self.plan.criterion)
        return Problems(
            matrix=smoother.matrices(parts, anchors),
            target=smoother.targets(parts, pilots, weighted_residuals),
            pilot=pilots,
            pilot_magnitudes=pilot_magnitudes(layout, self.plan, pilots),
            gram=gram,
            pilot_score=score,
            pilot_squares=squares,
            base_cost=covariance.log_det(),
            entry_costs=np.tile(entry_costs, (len(values), 1)),
            least_squares=squares - explainable,
            tolerance=TOLERANCE * np.sqrt(squares / layout.samples) + 1e-13 * np.abs(values).max(axis=1),
        )

    def _refit(self, fits: Fits, values: Array) -> Fits:
        """Alternate one feature's covariance and fit, at its chosen bandwidth, anchor and λ."""
        smoother = self.smoothers[fits.tuning.smoother[0]]
        pilot, residuals = fits.problems.pilot, self._residuals(values, fits.problems.pilot)
        for _ in range(REFITS):
            covariance = estimate_covariance(
                self.layout, self.covariance_model, self._residuals(values, fits.choices.solution)
            )
            tuning = fits.tuning._replace(variance_ratio=covariance.ratio, rho=covariance.rho)
            problems = self._problems(smoother, values, pilot, residuals, tuning.anchor, covariance)
            choices = self._walk(problems, Walk(fits.choices.strength, False, 1.0))
            settled = np.allclose(tuning[2:], fits.tuning[2:], rtol=1e-4, atol=1e-5)
            fits = Fits(problems, tuning, choices)
            if settled or np.isinf(choices.criterion[0]):
                return fits
        fits.choices.criterion[:] = np.inf
        return fits
