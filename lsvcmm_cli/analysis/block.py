"""The steps that a block of features goes through: bands and tests, and sparse curves."""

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
    """Some features that can be fitted: their counts, and what the curves are fitted to (both F x n)."""

    features: Array
    counts: Array
    fitted: Array


# Fills in its part of a block's estimates, and tells whose fits converged.
Step = Callable[[Block, Estimates], Array]


def analyse_block(study: Study, step: Step, features: Array) -> Estimates:
    counts = study.kept.counts[features]
    values = study.response.of(counts)
    status, reason = screen(study, counts, values)
    estimates = replace(Estimates.blank(study, len(features)), status=status, reason=reason)
    # A fit that diverges overflows on its way to being reported as not converged.
    with np.errstate(all="ignore"):
        if len(rows := np.flatnonzero(status == "ok")):
            estimates.put(rows, _analyse_fittable(study, step, features[rows], counts[rows], values[rows]))
        return replace(estimates, values=values.astype(np.float32))


def _analyse_fittable(study: Study, step: Step, features: Array, counts: Array, values: Array) -> Estimates:
    fitted = counts / study.kept.read if study.response.fits_counts else values
    estimates = Estimates.blank(study, len(features))
    converged = step(Block(features, counts, fitted), estimates)
    _blank_undetected(estimates, study, counts != 0)
    estimates.fail(~converged, "not_converged", _NO_FIT_TO_COUNTS if study.response.fits_counts else _NOT_CONVERGED)
    return estimates


def add_sparse_curves(model: CurveModel, block: Block, estimates: Estimates) -> SparseCurves:
    sparse = model.fit_sparse_curves(block.fitted)
    estimates.reason[:] = [
        f"{failures} candidate fits did not converge, and were passed over" if failures else ""
        for failures in sparse.fits.choices.failures
    ]
    estimates.summaries[:] = sparse.summaries
    estimates.curves[:] = np.where(sparse.beyond_kernel, np.nan, sparse.estimates)
    return sparse


def sparse_step(model: CurveModel) -> Step:
    return lambda block, estimates: add_sparse_curves(model, block, estimates).converged


def _blank_undetected(estimates: Estimates, study: Study, detected: Array) -> None:
    """A taxon that neither compared group has differs only through the reference, which says nothing of it."""
    for test, effect in enumerate(study.tested):
        absent = estimates.undetected[:, test] = ~(detected[:, study.of(effect).positions] & effect.compared).any(
            axis=1
        )
        estimates.pvalues[absent, test] = estimates.resamples[absent, test] = np.nan
        if study.of(effect) is study and (points := study.curve_spans.get(effect.name)):
            estimates.curves[absent, points] = estimates.bands[absent, :, points] = np.nan
