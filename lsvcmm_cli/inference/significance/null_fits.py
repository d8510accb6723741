"""Fits of the null model, in which an effect is zero. Its residuals are what a score test needs (Rao 1948)."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsvcmm_cli.inference.effect import Effect, split_columns
from lsvcmm_cli.inference.significance.channels import AllSamples, Reads
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.inference.unsmoothed_counts import UnsmoothedCounts
from lsvcmm_cli.model.covariance import Covariance, CovarianceModel
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.options.plan import (
    COUNT_PSEUDOCOUNT,
)


class NullFit(NamedTuple):
    """A weighted column x has the score x'Pe, where Pe (F x n) are the precision-weighted residuals.

    `score_covariance` takes J weighted columns (J x n), and gives their scores' covariance under the model, F x J x J.
    The last two fields are as in `AllSamples`.
    """

    weighted_residuals: Array
    score_covariance: Callable[[Array], Array]
    # F: the variance between subjects over that within them.
    variance_ratio: Array
    thinning_variance: Array | None = None
    tolerance: float = 0.0


def null_layout(layout: Layout, effect: Effect) -> tuple[Layout, Array]:
    """The model without the effect, and the orthonormal columns (n x k) that the effect adds to it.

    Without a change, a curve is flat: its columns stay, as constant ones. Between randomised arms it is zero.
    """
    rest, tested = split_columns(layout.constant if effect.is_constant else layout.varying, effect.contrast)
    if effect.is_constant:
        return replace(layout, constant=rest), tested
    flat = tested[:, : None if effect.may_start_apart else 0] * np.sqrt(layout.samples)
    return replace(layout, varying=rest, constant=np.hstack([layout.constant, flat])), tested


class GaussianNull:
    """Generalised least squares, with the curves' working covariance."""

    def __init__(self, layout: Layout, covariance_model: CovarianceModel, *, inside_clusters: bool = False) -> None:
        self._model = Unsmoothed(layout, covariance_model)
        groups = (layout.subject, layout.units[layout.subject]) if inside_clusters else ()
        self._levels = [_orthonormal_members(group, layout.weights) for group in groups]

    def __call__(self, channel: AllSamples) -> NullFit:
        layout = self._model.layout
        values = layout.weighted(channel.values)
        fit = self._model.fit(self._without_clusters(values) if self._levels else values)
        weighted = fit.covariance.solve(fit.residuals)
        sigma2 = np.vecdot(fit.residuals, weighted)[:, None, None] / layout.samples

        def score_covariance(columns: Array) -> Array:
            return np.asarray(sigma2 * _products(fit.covariance, np.tile(columns.T, (len(weighted), 1, 1))))

        return NullFit(weighted, score_covariance, fit.covariance.ratio, channel.thinning_variance, channel.tolerance)

    def _without_clusters(self, values: Array) -> Array:
        """With the clusters' levels as alike as their subjects would make them.

        A test inside clusters ignores those levels, but they would pass for variance between subjects and cost power.
        """
        residuals = self._model.least_squares(values)[1].T
        subjects, clusters = (members @ residuals for members in self._levels)
        between, total = np.square(clusters).sum(axis=0), np.square(subjects).sum(axis=0)
        within = np.maximum(total - between, 0) * len(clusters) / max(len(subjects) - len(clusters), 1)
        excess = 1 - np.sqrt(np.minimum(within / np.maximum(between, 1e-300), 1))
        return np.asarray(values - (self._levels[1].T @ (clusters * excess)).T)


class CountNull:
    """The quasi-likelihood score SPr, with the row scales S and the Pearson residuals r (Liang and Zeger 1986)."""

    def __init__(self, layout: Layout, covariance_model: CovarianceModel, power: float) -> None:
        self._model = UnsmoothedCounts(layout, covariance_model, power)
        self._stand_in = GaussianNull(layout, covariance_model)

    def __call__(self, channel: Reads) -> NullFit:
        fit = self._model.fit(channel.values, channel.log_exposures)

        def score_covariance(columns: Array) -> Array:
            return fit.dispersion[:, None, None] * _products(fit.covariance, fit.scales[:, :, None] * columns.T)

        weighted, converged = fit.scales * fit.covariance.solve(fit.residuals), fit.converged
        if converged.all():
            return NullFit(weighted, score_covariance, fit.covariance.ratio)
        # Any scores that were made without the tested labels give a valid test.
        other = self._stand_in(AllSamples(np.log(channel.values + COUNT_PSEUDOCOUNT) - channel.log_exposures))
        return NullFit(
            np.where(converged[:, None], weighted, other.weighted_residuals),
            lambda columns: np.where(
                converged[:, None, None], score_covariance(columns), other.score_covariance(columns)
            ),
            np.where(converged, fit.covariance.ratio, other.variance_ratio),
        )


def _products(covariance: Covariance, columns: Array) -> Array:
    """C'PC for each feature's columns C, which are F x n x J."""
    return np.asarray(columns.mT @ covariance.solve_columns(columns))


def _orthonormal_members(group: Array, weights: Array) -> sparse.csr_array:
    """Groups x samples, for weighted values."""
    return sparse.csr_array((np.sqrt(weights / np.bincount(group, weights)[group]), (group, np.arange(len(group)))))
