"""The steps that a block of features goes through: sparse curves, bands and tests."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.curves import CurveModel, SparseCurves
from lsvcmm_cli.analysis.estimates import Estimates
from lsvcmm_cli.analysis.screening import screen
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.study.study import Study

_NOT_CONVERGED = "the solver did not converge; a larger --anchor makes it easier"
_NO_FIT_TO_COUNTS = "no sound fit to the counts was found, as when one count dwarfs the rest; try --family gaussian"


class Block(NamedTuple):
    """Some features that can be fitted: their counts, what the curves were fitted to (both F x n), and those curves."""

    features: Array
    counts: Array
    fitted: Array
    sparse: SparseCurves


# Puts a block's bands and p-values into its estimates, and tells whose fits converged.
Inference = Callable[[Block, Estimates], Array]


def analyse_block(study: Study, model: CurveModel, inference: Inference, features: Array) -> Estimates:
    counts = study.kept.counts[features]
    values = study.response.of(counts)
    status, reason = screen(study, counts, values)
    estimates = replace(Estimates.blank(study, len(features)), status=status, reason=reason)
    # A fit that diverges overflows on its way to being reported as not converged.
    with np.errstate(all="ignore"):
        if len(rows := np.flatnonzero(status == "ok")):
            estimates.put(rows, _analyse_fittable(study, model, inference, features[rows], counts[rows], values[rows]))
        return replace(estimates, values=values.astype(np.float32))


def _analyse_fittable(
    study: Study, model: CurveModel, inference: Inference, features: Array, counts: Array, values: Array
) -> Estimates:
    fitted = counts / study.kept.read if study.response.fits_counts else values
    sparse = model.fit_sparse_curves(fitted)
    estimates = _of_sparse_curves(study, sparse)
    converged = inference(Block(features, counts, fitted, sparse), estimates)
    _blank_undetected(estimates, study, counts != 0)
    estimates.fail(~converged, "not_converged", _NO_FIT_TO_COUNTS if study.response.fits_counts else _NOT_CONVERGED)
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


def _blank_undetected(estimates: Estimates, study: Study, detected: Array) -> None:
    """A taxon that neither compared group has differs only through the reference, which says nothing of it."""
    for test, effect in enumerate(study.tested):
        absent = estimates.undetected[:, test] = ~(detected[:, study.of(effect).positions] & effect.compared).any(
            axis=1
        )
        estimates.pvalues[absent, test] = estimates.resamples[absent, test] = np.nan
        if study.of(effect) is study and (points := study.curve_spans.get(effect.name)):
            estimates.curves[absent, points] = estimates.bands[absent, :, points] = np.nan
