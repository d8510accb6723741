"""Each family's three fits of a block, behind one face: the sparse one, the unsmoothed one, and the bootstrap's.

`values` are a block's: F x n, and not weighted. Replicates are one feature's coefficients, a row each, if converged.
"""

import numpy as np

from lsvcmm_cli.inference.bootstrap import Bootstrap, CountBootstrap
from lsvcmm_cli.inference.unsmoothed import Linearised, Unsmoothed
from lsvcmm_cli.inference.unsmoothed_counts import UnsmoothedCounts
from lsvcmm_cli.model.counts.tuning import CountModel
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.search import Fits
from lsvcmm_cli.model.tuning import Model
from lsvcmm_cli.study.study import Study


class GaussianFitter:
    def __init__(self, study: Study, unsmoothed: Unsmoothed) -> None:
        self.model, self._unsmoothed, self._layout = Model(study.layout, study.settings), unsmoothed, study.layout
        self._bootstrap = Bootstrap(self.model) if study.settings.inference == "bootstrap" else None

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

    def replicates(self, fits: Fits, values: Array, row: int) -> Array:
        assert self._bootstrap is not None
        return self._bootstrap.replicates(fits, self._layout.weighted(values), row)


class CountFitter:
    def __init__(self, study: Study, unsmoothed: Unsmoothed) -> None:
        self.model, self._offsets = CountModel(study.layout, study.settings), study.response.log_exposures
        self._unsmoothed = UnsmoothedCounts(unsmoothed.layout, self.model.covariance_model, study.settings.power)
        self._bootstrap = CountBootstrap(self.model) if study.settings.inference == "bootstrap" else None

    def sparse(self, values: Array) -> Fits:
        return self.model.fit(values, self._offsets)

    def unsmoothed(self, values: Array) -> Linearised:
        return self._unsmoothed.fit(values, self._offsets)

    def replicates(self, fits: Fits, values: Array, row: int) -> Array:
        assert self._bootstrap is not None
        return self._bootstrap.replicates(fits, values, self._offsets, row)


def fitter_of(study: Study, unsmoothed: Unsmoothed) -> GaussianFitter | CountFitter:
    """`unsmoothed` is the Gaussian fit on the layout that bands are read from."""
    return (CountFitter if study.settings.family == "tweedie" else GaussianFitter)(study, unsmoothed)
