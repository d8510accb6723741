"""The count model with no smoothing and no penalty, which therefore bias neither bands nor tests."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model.counts.equation import CountEquation
from lsvcmm_cli.model.counts.unpenalised import fit_unpenalised, half_leverages, weakenings
from lsvcmm_cli.model.covariance import Covariance
from lsvcmm_cli.model.families import Tweedie
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.options.settings import Settings


class UnsmoothedCountFit(NamedTuple):
    """With S = diag(scales), the working design is S·layout.design, and the residuals have covariance φV.

    A row that has not `converged` holds finite stand-ins, so that it breaks no arithmetic on the block. Report none.
    """

    solution: Array  # F x d
    scales: Array  # F x n: μ^(1 - p/2)
    residuals: Array  # F x n: weighted Pearson residuals, of the counts with their half-leverages
    covariance: Covariance
    information: Array  # F x d x d: Z'SPSZ + roughness
    roughness: Array  # F x d x d: the Gaussian fit's, in units of the feature's information per sample
    dispersion: Array  # F: φ
    converged: Array  # F


class UnsmoothedCounts:
    def __init__(self, layout: Layout, settings: Settings) -> None:
        self.layout, self._settings = layout, settings
        self._equation = CountEquation(layout, Tweedie(settings.power))
        gram = layout.design.T @ layout.design
        self.residual_freedom = layout.samples - float(np.trace(np.linalg.solve(gram + layout.least_roughness, gram)))

    def fit(self, counts: Array, offsets: Array) -> UnsmoothedCountFit:
        """Counts are F x n, in reads and not weighted. Offsets (n) are on the log scale."""
        with np.errstate(all="ignore"):
            padded = counts + half_leverages(self.layout, offsets)
            solution, scales, residuals, covariance, roughness, converged = fit_unpenalised(
                self._equation, self._settings, padded, offsets, weakenings(self._settings)
            )
        information = self._equation.expected_slope(self.layout.design, scales, covariance)
        information = np.ascontiguousarray(information) + roughness
        dispersion = np.where(converged, covariance.squared_norms(residuals) / self.residual_freedom, 1.0)
        return UnsmoothedCountFit(
            solution, scales, residuals, covariance, information, roughness, dispersion, converged
        )
