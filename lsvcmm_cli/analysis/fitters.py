"""Each family's three fits of a block, behind one face: the sparse one, the unsmoothed one, and the bootstrap's.

`values` are a block's: F x n, and not weighted.
"""

from collections.abc import Callable

import numpy as np

from lsvcmm_cli.inference.bootstrap import Bootstrap, CountBootstrap
from lsvcmm_cli.inference.unsmoothed import Linearised
from lsvcmm_cli.inference.unsmoothed_counts import UnsmoothedCounts
from lsvcmm_cli.model.counts.tuning import CountModel
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.search import Fits
from lsvcmm_cli.model.tuning import Model
from lsvcmm_cli.options.plan import CurvePlan
from lsvcmm_cli.study.study import Study

# Takes a block's fits and values, and a row. Gives that feature's coefficients in each converged replicate.
Replicator = Callable[[Fits, Array, int], Array]


class GaussianFitter:
    def __init__(self, study: Study, plan: CurvePlan) -> None:
        self.model, self._unsmoothed, self._layout = Model(study.layout, plan), study.unsmoothed, study.layout

    def sparse(self, values: Array) -> Fits:
        return self.model.fit(self._layout.weighted(values))

    def unsmoothed(self, values: Array) -> Linearised:
        fit = self._unsmoothed.fit(self._layout.weighted(values))
        return Linearised(
            solution=fit.solution,
            scales=np.ones(values.shape),
            residuals=fit.residuals,
            covariance=fit.covariance,
            information=fit.information,
            roughness=self._unsmoothed.roughness,
            dispersion=fit.covariance.squared_norms(fit.residuals) / self._unsmoothed.residual_df,
            converged=np.ones(len(values), bool),
        )

    def bootstrap(self, resamples: int, seed: int) -> Replicator:
        bootstrap = Bootstrap(self.model, resamples, seed)
        return lambda fits, values, row: bootstrap.replicates(fits, self._layout.weighted(values), row)


class CountFitter:
    def __init__(self, study: Study, plan: CurvePlan) -> None:
        self.model, self._offsets = CountModel(study.layout, plan), study.response.log_exposures
        self._unsmoothed = UnsmoothedCounts(study.unsmoothed.layout, self.model.covariance_model, plan.power)

    def sparse(self, values: Array) -> Fits:
        return self.model.fit(values, self._offsets)

    def unsmoothed(self, values: Array) -> Linearised:
        return self._unsmoothed.fit(values, self._offsets)

    def bootstrap(self, resamples: int, seed: int) -> Replicator:
        bootstrap = CountBootstrap(self.model, resamples, seed)
        return lambda fits, values, row: bootstrap.replicates(fits, values, self._offsets, row)


def fitter_of(study: Study, plan: CurvePlan) -> GaussianFitter | CountFitter:
    return (CountFitter if study.scale.fits_counts else GaussianFitter)(study, plan)
