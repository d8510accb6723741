"""Test each measure for an effect, with the taxa's own comparison, and find its window and size."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from lsvcmm_cli.analysis.estimates import OTHER_BASELINE, Estimates, Finding
from lsvcmm_cli.analysis.findings import Describer
from lsvcmm_cli.analysis.normalization import Normalization, OfResponse
from lsvcmm_cli.analysis.over_time import EffectOverTime
from lsvcmm_cli.analysis.resolution import USUAL_PERMUTATIONS
from lsvcmm_cli.community.measures import Ordination
from lsvcmm_cli.inference.magnitude.distance import distance_evidence, explained_share
from lsvcmm_cli.inference.magnitude.location import locate
from lsvcmm_cli.inference.significance.channels import Coordinates
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inference.significance.distance import DistanceTest
from lsvcmm_cli.inference.significance.multiplicity import passes
from lsvcmm_cli.inference.significance.pooled import PooledTest
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.meaning import Meaning
from lsvcmm_cli.model.covariance import CovarianceModel
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.options.plan import (
    InferencePlan,
)
from lsvcmm_cli.study.design.effects import pair_effect, pairs_within
from lsvcmm_cli.study.response.features import Features
from lsvcmm_cli.study.response.response import Response
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.study.table.counts import Counts


class Difference(NamedTuple):
    """A row of community.tsv. Where the p-value does not pass, the window is the whole study."""

    term: str
    comparison: Meaning
    pvalue: float
    start: float
    end: float
    effect: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    from_start: float = np.nan
    from_end: float = np.nan
    caveat: str = ""


def diversity_differences(
    study: Study, comparisons: list[Comparison], diversity: Array, plan: InferencePlan
) -> list[Difference]:
    """A diversity is tested and sized as a lone feature would be under --transform none. A turn takes a second row."""
    study, only = _as_lone_feature(study, diversity), np.zeros(1, int)
    normalizations: list[Normalization] = [
        OfResponse(study.of(comparison.effect), comparison.effect) for comparison in comparisons
    ]
    estimates = Estimates.blank(study, 1)
    pvalues = estimates.pvalues[0, : len(comparisons)]
    for test, comparison in enumerate(comparisons):
        if np.ptp(values := diversity[study.of(comparison.effect).positions]) < 1e-9:
            continue
        channels = normalizations[test].channels(values[None])
        outcome = PooledTest(comparison, only, [channels])(channels, only, _most_resamples(plan))
        pvalues[test] = outcome.pvalues[0]
    differences = [[_throughout(study, each, p)] for each, p in zip(comparisons, pvalues, strict=True)]
    describer = Describer(study, comparisons, normalizations, only, estimates, replace(plan, sizes_for_all=True))
    for _, test, findings, fold_changes in (each for job in describer.jobs() for each in describer(job)):
        (whole,), overall = differences[test], fold_changes[-1]
        rows = [_of_finding(whole, finding) for finding in findings]
        differences[test] = rows or [
            whole._replace(effect=overall.log_fold_change, lower=overall.lower, upper=overall.upper)
        ]
    return [_agreeing(row, plan) for rows in differences for row in rows]


def _of_finding(whole: Difference, finding: Finding) -> Difference:
    return whole._replace(
        **{
            name: getattr(finding, name)
            for name in ("comparison", "start", "end", "lower", "upper", "from_start", "from_end")
        },
        effect=finding.log_fold_change,
        caveat=OTHER_BASELINE if OTHER_BASELINE in finding.caveat.split(";") else "",
    )


def _agreeing(row: Difference, plan: InferencePlan) -> Difference:
    """Where Student's t and the test disagree, the test decides: the interval is the one that its p-value implies.

    The t knows nothing of the search over windows, and only stands in for the resamples. Altman and Bland (2011),
    BMJ 343, d2090.
    """
    alpha, is_sure = 1 - plan.level, row.lower > 0 or row.upper < 0
    disagrees = row.pvalue > alpha if is_sure else row.pvalue < min(alpha, plan.fdr)
    if not disagrees:
        return row
    margin = abs(row.effect) * special.ndtri(alpha / 2) / min(special.ndtri(row.pvalue / 2), -1e-9)
    return row._replace(lower=row.effect - margin, upper=row.effect + margin)


def distance_differences(
    study: Study, comparisons: list[Comparison], distance: Array, ordination: Ordination, plan: InferencePlan
) -> list[Difference]:
    if not len(ordination.coordinates):
        return [_throughout(study, comparison, np.nan) for comparison in comparisons]
    ratio, differences = _variance_ratio(study.layout, ordination), []
    for comparison in comparisons:
        tested_in = study.of(comparison.effect)
        samples = tested_in.positions
        channel = Coordinates(ordination.coordinates[:, samples], ratio)
        differences.append(_distance_difference(tested_in, comparison, channel, distance[samples][:, samples], plan))
    return differences


def _distance_difference(
    study: Study, comparison: Comparison, channel: Coordinates, distance: Array, plan: InferencePlan
) -> Difference:
    test, effect = DistanceTest(comparison, channel), comparison.effect
    difference = _throughout(study, comparison, test.pvalue(_most_resamples(plan)))
    differs = passes(np.array(difference.pvalue), plan.fdr)
    if effect.is_joint:
        if not differs:
            return difference
        pairs = pairs_within(study.design, effect)
        effect = pair_effect(study.design, effect, pairs[test.widest(pairs)])
    over_time = EffectOverTime(study, effect, comparison.within)
    if not over_time.contrasts.estimable.any():
        return difference
    window = np.ones(over_time.bins.count)
    if differs:
        evidence = distance_evidence(over_time.contrasts, channel.values)
        for span in locate(evidence, over_time.bins, plan.level, may_fall=False)[0]:
            (start, end), window = over_time.ends(span.first, span.last), over_time.window(span)
            difference = difference._replace(start=start, end=end)
    share = explained_share(over_time.contrasts, distance, window)
    return difference._replace(
        comparison=over_time.meaning, effect=share, from_start=over_time.origin[0], from_end=over_time.origin[1]
    )


def _throughout(study: Study, comparison: Comparison, pvalue: float) -> Difference:
    effect, study = comparison.effect, study.of(comparison.effect)
    times = study.timeline.times[effect.compared]
    return Difference(effect.name, effect.meaning, pvalue, *(study.during or (times.min(), times.max())))


def _most_resamples(plan: InferencePlan) -> int:
    """The bootstrap's --resamples counts something else."""
    return (plan.resamples if plan.permutes else None) or USUAL_PERMUTATIONS


def _as_lone_feature(study: Study, values: Array) -> Study:
    samples = np.arange(len(values))
    scale = replace(study.scale, is_compositional=False, fits_counts=False, reference=None)
    kept = Features(Counts(sparse.csr_array(values[None]), np.zeros(1, int), samples), np.ones(1), 1.0, None)
    lone = replace(study, scale=scale, kept=kept, response=Response(kept, False, 0.0 * samples), reference=None)
    if study.subsets is None:
        return lone
    subsets = {
        name: lone if part.layout is study.layout else _as_lone_feature(part, values[part.positions])
        for name, part in study.subsets.items()
    }
    return replace(lone, subsets=subsets)


def _variance_ratio(layout: Layout, ordination: Ordination) -> float:
    """The variance between subjects over that within them, each summed over the axes. No term has a say in it."""
    over_time = replace(layout, varying=layout.varying[:, :1], constant=layout.constant[:, :0])
    fit = Unsmoothed(over_time, CovarianceModel()).fit(over_time.weighted(ordination.coordinates))
    within = fit.covariance.squared_norms(fit.residuals)
    return float(within @ fit.covariance.ratio / max(within.sum(), 1e-300))
