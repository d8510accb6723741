"""Each effect's curve over time: the paper's sparse fit, and its bands.

Shapes: F features, n samples, and P points, which are all the curves' grid times side by side.
"""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.fitters import fitter_of
from lsvcmm_cli.inference.bands import Band, CalibratedBands
from lsvcmm_cli.inference.degrees_of_freedom import degrees_of_freedom
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.model.search import Fits
from lsvcmm_cli.options.plan import CurvePlan, InferencePlan
from lsvcmm_cli.study.study import Study


class SparseCurves(NamedTuple):
    """`estimates` (F x P) is NaN where no sample informs a point. `beyond_kernel` marks those that none reaches."""

    fits: Fits
    estimates: Array
    summaries: Array
    converged: Array
    beyond_kernel: Array


class CurveModel:
    """All that the curves take from the design alone. Any number of threads may share it."""

    def __init__(self, study: Study, plan: CurvePlan) -> None:
        self.fitter, self.points = fitter_of(study, plan), sum(map(len, study.estimable.values()))
        # For each curve, the places of its estimable points, and the matrix that gives those from the coefficients.
        self.positions = [
            study.curve_spans[effect.name].start + np.flatnonzero(study.estimable[effect.name])
            for effect in study.curves
        ]
        self.contrasts = _contrast_matrices(study, study.layout)
        reaches = (smoother.time_weights > 1e-8 for smoother in self.fitter.model.smoothers)
        self._beyond_kernel = ~np.array(
            [np.concatenate([effect.estimable(study.layout, near) for effect in study.curves]) for near in reaches]
        )

    def fit_sparse_curves(self, values: Array) -> SparseCurves:
        """`values` is F x n."""
        fits, estimates = self.fitter.sparse(values), np.full((len(values), self.points), np.nan)
        for contrast, positions in zip(self.contrasts, self.positions, strict=True):
            estimates[:, positions] = fits.choices.solution @ contrast.T
        return SparseCurves(
            fits=fits,
            estimates=estimates,
            summaries=self.fitter.model.summaries(fits),
            converged=np.isfinite(fits.choices.criterion),
            beyond_kernel=self._beyond_kernel[fits.tuning.smoother],
        )


class SimultaneousBands:
    """The bands around the unsmoothed fit."""

    def __init__(self, study: Study, model: CurveModel, plan: InferencePlan) -> None:
        self._model, self._bands = model, CalibratedBands(study.unsmoothed.layout, plan.level, plan.seed)
        self._contrasts = _contrast_matrices(study, study.unsmoothed.layout)
        self._degrees_of_freedom = [
            degrees_of_freedom(study.layout, effect, study.design.fixed, allow_for_spread=plan.pools)
            for effect in study.curves
        ]

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The bands (F x a `Band`'s fields x P), and whether that fit converged."""
        fit = self._model.fitter.unsmoothed(values)
        bands = np.full((len(values), len(Band._fields), self._model.points), np.nan)
        by_curve = self._bands(fit, self._contrasts, self._degrees_of_freedom)
        for band, positions in zip(by_curve, self._model.positions, strict=True):
            bands[:, :, positions] = np.stack(band, axis=1)
        bands[~fit.converged] = np.nan
        return bands, fit.converged


def _contrast_matrices(study: Study, layout: Layout) -> list[Array]:
    """For each curve, the matrix that gives its estimable points from the layout's coefficients."""
    return [effect.contrast_matrix(layout)[study.estimable[effect.name]] for effect in study.curves]
