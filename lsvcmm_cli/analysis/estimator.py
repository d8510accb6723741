"""Fit and test one block of features."""

import numpy as np

from lsvcmm_cli.analysis.estimates import Estimates
from lsvcmm_cli.analysis.resolution import USUAL_PERMUTATIONS
from lsvcmm_cli.inference.bands import CalibratedBands
from lsvcmm_cli.inference.bootstrap import Bootstrap, quantile_band, sign_pvalue
from lsvcmm_cli.inference.effect import Effect, orthonormal_basis
from lsvcmm_cli.inference.permutation import PermutationTest
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.tuning import Fits, Model
from lsvcmm_cli.study.study import Study


class Estimator:
    """Holds all that depends on the design alone. Any number of threads may share it."""

    def __init__(self, study: Study, tests: list[PermutationTest]) -> None:
        self._study, self._settings, self._layout, self._tests = study, study.settings, study.layout, tests
        self._model = Model(study.layout, study.settings)
        self._unsmoothed = Unsmoothed(study.layout.with_free_intercept(), study.settings)
        self._bands = CalibratedBands(self._unsmoothed, study.settings)
        self._bootstrap = Bootstrap(self._model) if study.settings.inference == "bootstrap" else None
        # By curve: the matrix that reads its estimable points from the coefficients, and their place in Estimates.
        self._readers, self._positions, start = {}, {}, 0
        for effect in study.curves:
            estimable = study.estimable[effect.name]
            self._readers[effect.name] = effect.reader(study.layout)[estimable]
            self._positions[effect.name] = start + np.flatnonzero(estimable)
            start += len(estimable)
        self._band_readers = [
            effect.reader(self._unsmoothed.layout)[study.estimable[effect.name]] for effect in study.curves
        ]
        self._freedoms = [self._subject_freedom(effect) for effect in study.curves]
        reaches = (smoother.time_weights > 1e-8 for smoother in self._model.smoothers)
        self._beyond_kernel = ~np.array(
            [np.concatenate([effect.estimable(study.layout, near) for effect in study.curves]) for near in reaches]
        )

    def estimate(self, features: Array, permutation_limits: list[int]) -> Estimates:
        estimates = self._screened(features)
        if len(rows := np.flatnonzero(estimates.status == "ok")):
            # A fit that diverges overflows on its way to being reported as not converged.
            with np.errstate(all="ignore"):
                estimates.put(rows, self._estimate(features[rows], permutation_limits))
        return estimates

    def count_strong(self, features: Array) -> Array:
        """For each test, how many of the features reach the smallest p-value of the usual number of permutations."""
        values = self._layout.weighted(self._study.values[features[self._screened(features).status == "ok"]])
        pvalues = [test(values, USUAL_PERMUTATIONS)[0] if len(values) else np.ones(1) for test in self._tests]
        return np.array([np.count_nonzero(own <= 1 / USUAL_PERMUTATIONS) for own in pvalues])

    def _subject_freedom(self, effect: Effect) -> int:
        """The compared subjects, less the subject-level columns that they have to estimate."""
        layout = self._layout
        subjects = np.unique(layout.subject[effect.compared])
        columns = np.hstack([layout.varying, layout.constant])[layout.starts[subjects]][:, self._study.design.fixed]
        return max(len(subjects) - int(orthonormal_basis(columns).shape[1]), 1)

    def _screened(self, features: Array) -> Estimates:
        values, estimates = self._study.values[features], Estimates.blank(self._study, len(features))
        with np.errstate(all="ignore"):
            centred = self._layout.weighted(values - values.mean(axis=1, keepdims=True))
            residuals = self._unsmoothed.least_squares(centred)[1]
            total = np.vecdot(centred, centred)
            exact = ~(np.vecdot(residuals, residuals) > 1e-8 * total)
        estimates.fail(exact, "unidentifiable", "the terms fit it exactly, leaving no noise to measure")
        estimates.fail(
            ~((total > 1e-100) & (total < 1e100)), "unidentifiable", "its values are too extreme: rescale them"
        )
        estimates.fail(self._study.flat[features], "constant", "the same value in all the samples used")
        return estimates

    def _estimate(self, features: Array, permutation_limits: list[int]) -> Estimates:
        values = self._layout.weighted(self._study.values[features])
        estimates, fits = Estimates.blank(self._study, len(features)), self._model.fit(values)
        estimates.summaries[:] = self._model.summaries(fits)
        for name, positions in self._positions.items():
            estimates.curves[:, positions] = fits.choices.solution @ self._readers[name].T
        for row in np.flatnonzero(fits.choices.failures).tolist():
            estimates.reason[row] = (
                f"{fits.choices.failures[row]} candidate fits did not converge, and were passed over"
            )
        converged, beyond = np.isfinite(fits.choices.criterion), self._beyond_kernel[fits.tuning.smoother]
        if self._settings.inference == "calibrated":
            self._calibrate(estimates, values, permutation_limits)
        elif self._bootstrap is not None:
            for row in np.flatnonzero(converged).tolist():
                self._resample(self._bootstrap, estimates, fits, values, row)
            estimates.bands[:] = np.where(beyond[:, None], np.nan, estimates.bands)
        estimates.curves[beyond] = np.nan
        self._blank_undetected(estimates, self._study.detected[features])
        estimates.fail(~converged, "not_converged", "the solver did not converge; a larger --anchor makes it easier")
        return estimates

    def _calibrate(self, estimates: Estimates, values: Array, permutation_limits: list[int]) -> None:
        bands = self._bands(values, self._band_readers, self._freedoms)
        for band, positions in zip(bands, self._positions.values(), strict=True):
            estimates.bands[:, :, positions] = np.stack(band, axis=1)
        for index, (test, most) in enumerate(zip(self._tests, permutation_limits, strict=True)):
            estimates.pvalues[:, index], estimates.resamples[:, index] = test(values, most)

    def _resample(self, bootstrap: Bootstrap, estimates: Estimates, fits: Fits, values: Array, row: int) -> None:
        replicates = bootstrap.replicates(fits, values, row).T
        if replicates.shape[1] < 0.9 * len(bootstrap.counts):
            estimates.fail(row, "not_converged", "over a tenth of the bootstrap's refits did not converge")
            return
        pvalues = {}
        for name, positions in self._positions.items():
            curves = self._readers[name] @ replicates
            band = quantile_band(estimates.curves[row, positions], curves, self._settings.level)
            estimates.bands[row][:, positions] = band
            pvalues[name] = sign_pvalue(curves)
        for index, effect in enumerate(self._study.tested):
            # The paper has no joint test: a factor gets Bonferroni's, over its terms.
            parts = [pvalues[name] for name in self._study.parts_of(effect)]
            estimates.pvalues[row, index] = min(1, len(parts) * min(parts))
        estimates.resamples[row] = replicates.shape[1]

    def _blank_undetected(self, estimates: Estimates, detected: Array) -> None:
        """A taxon that neither compared group has differs only through the baseline, which says nothing of it."""
        for index, effect in enumerate(self._study.tested):
            absent = estimates.undetected[:, index] = ~(detected & effect.compared).any(axis=1)
            estimates.pvalues[absent, index] = estimates.resamples[absent, index] = np.nan
            for position in self._positions.get(effect.name, ()):
                estimates.curves[absent, position] = estimates.bands[absent, :, position] = np.nan
