"""Settle how counts become the response: the pseudocount, the common depth and the size factors."""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError, counted
from lsvcmm_cli.inference.reference.thinning import common_retentions
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    COUNT_PSEUDOCOUNT,
    LOAD,
    NAMED,
    STABLE,
    TOTAL,
    ScalePlan,
)
from lsvcmm_cli.study.cohort import Cohort
from lsvcmm_cli.study.design.build import DesignedModel
from lsvcmm_cli.study.response.depth import needs_common_depth
from lsvcmm_cli.study.response.features import Features
from lsvcmm_cli.study.response.log_ratios import LogRatios, Logs, centred_log_ratios, log_intensities
from lsvcmm_cli.study.response.response import Response
from lsvcmm_cli.study.response.typical import typical_size_factors
from lsvcmm_cli.study.samples.cells import numbers
from lsvcmm_cli.study.table import standards
from lsvcmm_cli.study.table.abundance import COUNTS, PROPORTIONS
from lsvcmm_cli.study.table.counts import Counts

# In real counts summed to 4 to 12 features, a fifth of them changed, under 5% of findings were false against the stable
# ones and 20 to 30% against the total. Among three, neither can be trusted, and the total at least gives plain shares.
_FEWEST_TO_CHOOSE_FROM, _HANDFUL = 4, 10


def choose_reference(scale: ScalePlan, features: int, log: Log) -> str | None:
    """What the tests compare a taxon with."""
    if scale.reference == STABLE and features < _FEWEST_TO_CHOOSE_FROM:
        log.notes.append(f"Among {features} features there are too few to choose stable ones, so the total serves.")
        return TOTAL
    if scale.reference == STABLE and features < _HANDFUL:
        log.notes.append(
            f"Among {features} features there are few to choose stable ones from. If over a third of them may have "
            "changed, compare their plain shares with --relative-to total."
        )
    return scale.reference


def build_response(
    cohort: Cohort, model: DesignedModel, kept: Features, reference: str | None, scale: ScalePlan, log: Log
) -> Response:
    """The stable taxa are not known yet: if the curves are to be against them, the analysis sees to that."""
    response = _untransformed(cohort, kept, scale)
    if scale.is_as_given:
        return response
    if scale.are_intensities:
        if missing := len(kept) * len(cohort.cells) - int(kept.counts.samples_holding().sum()):
            log.notes.append(
                f"Took {counted(missing, 'empty or zero value')} for below detection, at half of the feature's least."
            )
        return replace(response, log_ratios=LogRatios(log_intensities, np.zeros(len(cohort.cells))))
    averaged = cohort.abundances.of_samples(cohort.cells.index) if scale.centres_over_all else kept.counts
    pseudocount = _choose_pseudocount(averaged, cohort, scale, log)
    equalizes = needs_common_depth(cohort, model, scale, log)
    logs = Logs(pseudocount, common_retentions(cohort.depths) if equalizes else None)
    response = replace(response, logs=logs, size_factors=cohort.depths)
    if reference not in (LOAD, NAMED):
        standards.warn_of_absolute_totals(cohort.depths, cohort.table, log)

    if (size_factors := _given_size_factors(cohort, reference, scale)) is not None:
        return response.relative_to(size_factors)
    if scale.centres_on_typical:
        return response.relative_to(typical_size_factors(kept, model.with_default_references()))
    return replace(response, log_ratios=centred_log_ratios(averaged, logs))


def _untransformed(cohort: Cohort, kept: Features, scale: ScalePlan) -> Response:
    fits_counts, offsets = scale.fits_counts, np.zeros(len(cohort.cells))
    if cohort.roles.offset:
        offsets = cohort.numbers(cohort.roles.offset, "numbers, being the --offset")
    if fits_counts and cohort.abundances.least < 0:
        raise DataError(
            f"{cohort.table.source} has negative values, and --family tweedie needs counts or proportions. Give the "
            "table as it was before any transform, or leave out --family."
        )
    return Response(kept, fits_counts, offsets)


def _given_size_factors(cohort: Cohort, reference: str | None, scale: ScalePlan) -> np.ndarray | None:
    """Those of --load and --relative-to."""
    if reference == LOAD:
        totals = cohort.depths if cohort.roles.depth else cohort.standard.to_numpy()
        if scale.load_of == "kept":
            # --depth may count reads that the table never had, and those still share the load.
            kept = cohort.abundances.depths[cohort.cells.index].to_numpy()
            totals = kept + np.maximum(totals - cohort.standard.to_numpy(), 0)
        return np.asarray(totals / numbers(cohort.cells[cohort.roles.load], cohort.metadata))
    if reference == NAMED:
        standards.refuse_samples_without_standard(cohort.standard, scale.standards, cohort.table.source)
        return np.asarray(cohort.standard.to_numpy())
    return cohort.depths if reference == TOTAL and scale.curves_follow_reference else None


def _choose_pseudocount(counts: Counts, cohort: Cohort, scale: ScalePlan, log: Log) -> float:
    kind = cohort.kind
    pseudocount = scale.pseudocount or (COUNT_PSEUDOCOUNT if kind == COUNTS else counts.least() / 2)
    stated = "" if scale.fits_counts else f"; the pseudocount is {pseudocount:g}"
    log.notes.append(f"The table {'was turned into' if cohort.roles.load == TOTAL else 'holds'} {kind}{stated}.")
    if kind != COUNTS and not cohort.roles.depth:
        log.notes.append(
            "Its depth is unknown, so its least positive value stands for one read. If the metadata has the reads per "
            "sample, name that column with --depth."
        )
    if kind == PROPORTIONS and scale.pseudocount:
        excess = sum(np.sign(pseudocount - chunk.data).sum() for chunk in counts.chunks())
        if excess > 0:
            log.warn(
                "large-pseudocount",
                f"--pseudocount {pseudocount:g} exceeds most of the table's proportions and flattens their "
                "differences. Leave it out to use half the smallest positive value.",
            )
    return pseudocount
