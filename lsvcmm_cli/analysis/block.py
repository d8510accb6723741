"""The steps that a block of features goes through: sparse curves, bands and tests."""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.analysis.curves import CurveModel, SparseCurves
from lsvcmm_cli.analysis.estimates import Estimates
from lsvcmm_cli.analysis.screening import screen
from lsvcmm_cli.analysis.testing import EffectTest
from lsvcmm_cli.inference.significance.comparison import Route
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.study.study import Study

_NOT_CONVERGED = {
    "gaussian": "the solver did not converge; a larger --anchor makes it easier",
    "tweedie": "no sound fit to the counts was found, as when one count dwarfs the rest; try --family gaussian",
}


def analyse_block(study: Study, model: CurveModel, tests: list[EffectTest], features: Array) -> Estimates:
    counts = study.kept.counts[features]
    values = study.response.of(counts)
    status, reason = screen(study, counts, values)
    estimates = replace(Estimates.blank(study, len(features)), status=status, reason=reason)
    # A fit that diverges overflows on its way to being reported as not converged.
    with np.errstate(all="ignore"):
        if len(rows := np.flatnonzero(status == "ok")):
            estimates.put(rows, _analyse_fittable(study, model, tests, features[rows], counts[rows], values[rows]))
        return replace(estimates, values=values.astype(np.float32))


def _analyse_fittable(
    study: Study, model: CurveModel, tests: list[EffectTest], features: Array, counts: Array, values: Array
) -> Estimates:
    inference, fitted = study.settings.inference, counts / study.kept.read if study.response.fits_counts else values

    sparse = model.fit_sparse_curves(fitted)
    estimates, converged = _of_sparse_curves(study, sparse), sparse.converged
    if inference == "bootstrap":
        _put_bootstraps(estimates, model, sparse, fitted)
    elif inference != "none":
        bands, has_bands = model.simultaneous_bands(fitted)
        estimates, converged = replace(estimates, bands=bands), converged & has_bands
        for at, test in enumerate(tests):
            estimates.pvalues[:, at], estimates.resamples[:, at], estimates.routes[:, at] = test(features, counts)

    _blank_undetected(estimates, study, counts != 0)
    estimates.fail(~converged, "not_converged", _NOT_CONVERGED[study.settings.family])
    return estimates


def _of_sparse_curves(study: Study, sparse: SparseCurves) -> Estimates:
    reasons = [
        f"{failures} candidate fits did not converge, and were passed over" if failures else ""
        for failures in sparse.fits.choices.failures
    ]
    estimates = Estimates.blank(study, len(reasons))
    estimates.reason[:], estimates.summaries[:] = reasons, sparse.summaries
    estimates.curves[:] = np.where(sparse.beyond_kernel, np.nan, sparse.estimates)
    return estimates


def _put_bootstraps(estimates: Estimates, model: CurveModel, sparse: SparseCurves, values: Array) -> None:
    for row in np.flatnonzero(sparse.converged).tolist():
        if bootstrapped := model.bootstrap(sparse, values, row):
            estimates.bands[row], estimates.pvalues[row], estimates.resamples[row] = bootstrapped
            estimates.routes[row] = Route.BOOTSTRAP
        else:
            estimates.fail(row, "not_converged", "over a tenth of the bootstrap's refits did not converge")


def _blank_undetected(estimates: Estimates, study: Study, detected: Array) -> None:
    """A taxon that neither compared group has differs only through the reference, which says nothing of it."""
    for test, effect in enumerate(study.tested):
        absent = estimates.undetected[:, test] = ~(detected & effect.compared).any(axis=1)
        estimates.pvalues[absent, test] = estimates.resamples[absent, test] = np.nan
        if points := study.curve_spans.get(effect.name):
            estimates.curves[absent, points] = estimates.bands[absent, :, points] = np.nan
