"""Fit and test one block of features."""

from collections.abc import Iterable
from concurrent.futures import Executor

import numpy as np

from lsvcmm_cli.analysis.estimates import Estimates, Finding
from lsvcmm_cli.analysis.findings import Candidates, Finder
from lsvcmm_cli.analysis.fitters import fitter_of
from lsvcmm_cli.analysis.resolution import USUAL_PERMUTATIONS
from lsvcmm_cli.analysis.screening import screened
from lsvcmm_cli.analysis.testing import block_of, build_test, panel_of
from lsvcmm_cli.inference.bands import Band, CalibratedBands
from lsvcmm_cli.inference.bootstrap import quantile_band, sign_pvalue
from lsvcmm_cli.inference.freedom import freedom_of
from lsvcmm_cli.inference.significance.comparison import Comparison, Test
from lsvcmm_cli.inference.significance.null_fits import Block
from lsvcmm_cli.inference.significance.scores import WindowScores
from lsvcmm_cli.inference.unsmoothed import Linearised, Unsmoothed
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.search import Fits
from lsvcmm_cli.study.study import Study

_NOT_CONVERGED = {
    "gaussian": "the solver did not converge; a larger --anchor makes it easier",
    "tweedie": "no sound fit to the counts was found, as when one count dwarfs the rest; try --family gaussian",
}


class Estimator:
    """Holds all that depends on the design and the panel alone. Any number of threads may share it."""

    def __init__(self, study: Study, comparisons: list[Comparison], pool: Executor) -> None:
        self._study, self._settings, self._layout = study, study.settings, study.layout
        self._unsmoothed = Unsmoothed(study.layout.with_free_intercept(), study.settings)
        self._bands = CalibratedBands(self._unsmoothed.layout, study.settings)
        self._fitter = fitter_of(study, self._unsmoothed)
        # By curve: the matrix that reads its estimable points from the coefficients, and their place in Estimates.
        self._readers, self._positions, self._spans, start = {}, {}, {}, 0
        for effect in study.curves:
            estimable = study.estimable[effect.name]
            self._readers[effect.name] = effect.reader(study.layout)[estimable]
            self._positions[effect.name] = start + np.flatnonzero(estimable)
            self._spans[effect.name] = slice(start, start := start + len(estimable))
        self._band_readers = [
            effect.reader(self._unsmoothed.layout)[study.estimable[effect.name]] for effect in study.curves
        ]
        self._freedoms = [
            freedom_of(study.layout, effect, study.design.fixed, allow_for_spread=study.settings.test == "pooled")
            for effect in study.curves
        ]
        reaches = (smoother.time_weights > 1e-8 for smoother in self._fitter.model.smoothers)
        self._beyond_kernel = ~np.array(
            [np.concatenate([effect.estimable(study.layout, near) for effect in study.curves]) for near in reaches]
        )
        self._finders = {
            own.effect.name: Finder(study, own, self._unsmoothed.layout)
            for own in comparisons
            if not own.effect.is_joint
        }
        self._tests = self._learn(comparisons, pool) if comparisons and study.settings.inference != "bootstrap" else []

    def _learn(self, comparisons: list[Comparison], pool: Executor) -> list[Test]:
        study, panel = self._study, self._fittable(panel_of(self._study))
        block = block_of(study, panel)
        # Worked out here, once, rather than by whichever threads first need it.
        typical = pool.submit(lambda: study.response.reads and study.response.of_typical_taxon)
        tests = list(pool.map(lambda comparison: build_test(study, comparison, panel, block), comparisons))
        typical.result()
        return tests

    def estimate(self, features: Array, permutation_limits: list[int]) -> Estimates:
        estimates = screened(self._study, self._unsmoothed, features)
        if len(rows := np.flatnonzero(estimates.status == "ok")):
            # A fit that diverges overflows on its way to being reported as not converged.
            with np.errstate(all="ignore"):
                estimates.put(rows, self._estimate(features[rows], permutation_limits))
        return estimates

    def count_strong(self, features: Array) -> Array:
        """For each test, how many of the features reach the smallest p-value of the usual number of permutations."""
        features = self._fittable(features)
        block = block_of(self._study, features)
        pvalues = [test(block, features, USUAL_PERMUTATIONS).pvalues if len(features) else 1 for test in self._tests]
        return np.array([np.count_nonzero(own <= 1 / USUAL_PERMUTATIONS) for own in pvalues])

    def _fittable(self, features: Array) -> Array:
        return np.asarray(features[screened(self._study, self._unsmoothed, features).status == "ok"])

    def _estimate(self, features: Array, permutation_limits: list[int]) -> Estimates:
        block, inference = block_of(self._study, features), self._settings.inference
        estimates, fits = Estimates.blank(self._study, len(features)), self._fitter.sparse(block.values)
        estimates.summaries[:] = self._fitter.model.summaries(fits)
        for name, positions in self._positions.items():
            estimates.curves[:, positions] = fits.choices.solution @ self._readers[name].T
        for row in np.flatnonzero(fits.choices.failures).tolist():
            estimates.reason[row] = (
                f"{fits.choices.failures[row]} candidate fits did not converge, and were passed over"
            )
        converged, beyond = np.isfinite(fits.choices.criterion), self._beyond_kernel[fits.tuning.smoother]
        unsmoothed = None if inference == "none" else self._fitter.unsmoothed(block.values)
        windows: list[WindowScores | None] = [None] * len(self._study.tested)
        if inference == "bootstrap":
            for row in np.flatnonzero(converged).tolist():
                self._resample(estimates, fits, block.values, row)
            estimates.bands[:] = np.where(beyond[:, None], np.nan, estimates.bands)
        elif unsmoothed is not None:
            windows = self._calibrate(estimates, features, block, unsmoothed, permutation_limits)
        estimates.curves[beyond] = np.nan
        self._blank_undetected(estimates, self._study.response.counts[features] != 0)
        estimates.fail(~converged, "not_converged", _NOT_CONVERGED[self._settings.family])
        if unsmoothed is not None:
            estimates.fail(~unsmoothed.converged, "not_converged", _NOT_CONVERGED[self._settings.family])
            self._describe(estimates, features, block, unsmoothed, windows)
        return estimates

    def _calibrate(
        self, estimates: Estimates, features: Array, block: Block, fit: Linearised, permutation_limits: list[int]
    ) -> list[WindowScores | None]:
        bands = self._bands(fit, self._band_readers, self._freedoms)
        for band, positions in zip(bands, self._positions.values(), strict=True):
            estimates.bands[:, :, positions] = np.stack(band, axis=1)
        outcomes = [test(block, features, most) for test, most in zip(self._tests, permutation_limits, strict=True)]
        for index, outcome in enumerate(outcomes):
            estimates.pvalues[:, index], estimates.resamples[:, index] = outcome.pvalues, outcome.resamples
        return [outcome.windows for outcome in outcomes]

    def _describe(
        self, estimates: Estimates, features: Array, block: Block, fit: Linearised, windows: list[WindowScores | None]
    ) -> None:
        """A q-value is never below its p-value, so a shard can describe every feature that may become a finding."""
        band = Band(*estimates.bands.transpose(1, 0, 2))
        sides = (band.lower > 0).astype(int) - (band.upper < 0)
        passes = estimates.pvalues <= self._settings.fdr * (1 + 1e-6)
        variances, needed = np.zeros(fit.information.shape), passes.any(axis=1)
        variances[needed] = fit.dispersion[needed, None, None] * np.linalg.inv(fit.information[needed])
        for effect, rows, scored in zip(self._study.tested, map(np.flatnonzero, passes.T), windows, strict=True):
            if effect.is_joint or not len(rows):
                found: Iterable[tuple[int, Finding]] = enumerate([Finding(effect.name)] * len(rows))
            else:
                own = fit.solution[rows], variances[rows], sides[rows, self._spans[effect.name]]
                found = self._finders[effect.name](
                    Candidates(features[rows], block.of(rows), *own, scored and scored.of(rows))
                )
            for position, finding in found:
                estimates.findings[rows[position]] += (finding,)

    def _resample(self, estimates: Estimates, fits: Fits, values: Array, row: int) -> None:
        replicates = self._fitter.replicates(fits, values, row).T
        if replicates.shape[1] < 0.9 * self._settings.bootstrap_resamples:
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
