"""Generalised least squares with no smoothing and no penalty, which therefore bias neither bands nor tests."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model.covariance import Covariance, estimate_covariance
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.model.products import gram_product
from lsvcmm_cli.options.settings import Settings


class UnsmoothedFit(NamedTuple):
    solution: Array
    residuals: Array
    covariance: Covariance
    information: Array


class Linearised(NamedTuple):
    """Either family's unsmoothed fit, as least squares on SZ with S = diag(scales). The residuals have covariance φV.

    A row that has not `converged` holds finite stand-ins, so that it breaks no arithmetic on the block. Report none.
    """

    solution: Array  # F x d
    scales: Array  # F x n: 1, or for counts μ^(1 - p/2)
    residuals: Array  # F x n, weighted; for counts, Pearson's, of the counts with their half-leverages
    covariance: Covariance
    information: Array  # F x d x d: Z'SPSZ + roughness
    roughness: Array  # d x d, or one for each feature
    dispersion: Array  # F: φ
    converged: Array  # F
    # F x n, for counts alone.
    means: Array | None = None


class Unsmoothed:
    def __init__(self, layout: Layout, settings: Settings) -> None:
        self.layout, self._settings = layout, settings
        self._gram = gram_product(layout)
        self.roughness = layout.least_roughness
        self.independent_inverse = np.linalg.inv(self._gram.independent + self.roughness)
        self.residual_freedom = layout.samples - float(np.sum(self.independent_inverse * self._gram.independent))

    def least_squares(self, values: Array) -> tuple[Array, Array]:
        """The solutions under independence, and their residuals."""
        solutions = values @ self.layout.design @ self.independent_inverse
        return solutions, values - solutions @ self.layout.design.T

    def fit(self, values: Array) -> UnsmoothedFit:
        design = self.layout.design
        covariance = estimate_covariance(self.layout, self._settings, self.least_squares(values)[1])
        information = self._gram(covariance) + self.roughness
        solutions = np.linalg.solve(information, (covariance.solve(values) @ design)[:, :, None])[:, :, 0]
        return UnsmoothedFit(solutions, values - solutions @ design.T, covariance, information)
