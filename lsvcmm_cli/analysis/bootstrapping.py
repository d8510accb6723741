"""The paper's inference for a block of features: bands and p-values from refits to resampled units."""

import numpy as np

from lsvcmm_cli.analysis.block import Block, add_sparse_curves
from lsvcmm_cli.analysis.curves import CurveModel
from lsvcmm_cli.analysis.estimates import Estimates
from lsvcmm_cli.inference.bootstrap import quantile_band, sign_pvalue
from lsvcmm_cli.inference.significance.comparison import Route
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.study.study import Study

# With fewer of its refits converged, a bootstrap would describe only the easy resamples.
_LEAST_CONVERGED = 0.9


class BootstrapInference:
    def __init__(self, study: Study, model: CurveModel, resamples: int, level: float, seed: int) -> None:
        self._study, self._model, self._resamples, self._level = study, model, resamples, level
        self._replicates = model.fitter.bootstrap(resamples, seed)

    def __call__(self, block: Block, estimates: Estimates) -> Array:
        sparse = add_sparse_curves(self._model, block, estimates)
        for row in np.flatnonzero(sparse.converged).tolist():
            replicates = self._replicates(sparse.fits, block.fitted, row).T
            if replicates.shape[1] < _LEAST_CONVERGED * self._resamples:
                estimates.fail(row, "not_converged", "over a tenth of the bootstrap's refits did not converge")
                continue
            estimates.pvalues[row] = self._summarise(sparse.estimates[row], replicates, estimates.bands[row])
            estimates.bands[row, :, sparse.beyond_kernel[row]] = np.nan
            estimates.resamples[row], estimates.routes[row] = replicates.shape[1], Route.BOOTSTRAP
        return sparse.converged

    def _summarise(self, estimate: Array, replicates: Array, band: Array) -> list[float]:
        """Fill in one feature's band (a `Band`'s fields x points), and give its p-value for each tested effect."""
        study, model, by_curve = self._study, self._model, {}
        for effect, contrast, positions in zip(study.curves, model.contrasts, model.positions, strict=True):
            curves = contrast @ replicates
            band[:, positions] = quantile_band(estimate[positions], curves, self._level)
            by_curve[effect.name] = sign_pvalue(curves)
        # The paper has no joint test: a factor gets Bonferroni's, over its terms.
        parts = ([by_curve[name] for name in study.parts_of(effect)] for effect in study.tested)
        return [min(1, len(pvalues) * min(pvalues)) for pvalues in parts]
