"""The community from end to end: draw to a common depth, measure, ordinate, and test."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.normalization import Normalization
from lsvcmm_cli.analysis.procedures import Procedure
from lsvcmm_cli.analysis.runner import Analysis
from lsvcmm_cli.analysis.testing import plan_comparisons
from lsvcmm_cli.community.differences import Difference, distance_differences, diversity_differences
from lsvcmm_cli.community.measures import Measures, ordinate
from lsvcmm_cli.community.rarefied import CommunityCounts
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inference.windows import time_bins
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.options.plan import CurvePlan
from lsvcmm_cli.study.study import Study

_AXES_KEPT = 2
# As elsewhere, a design is paired if half of its subjects have two levels at one time.
_SERIES_PER_SUBJECT = 1.5


class CommunityAnalysis(NamedTuple):
    """`by_sample` has columns of diversity.tsv, and `explained` the kept axes' shares of each distance's variance."""

    counts: CommunityCounts
    by_sample: dict[str, Array]
    explained: dict[str, list[float]]
    differences: dict[str, list[Difference]]
    # By term, the smallest p-value that its resamples can give.
    floors: dict[str, float]


def analyse_community(analysis: Analysis, whole: CommunityCounts, curves: CurvePlan) -> CommunityAnalysis:
    study, comparisons, plan = analysis.study, analysis.comparisons, analysis.procedure.plan
    normalizations = analysis.normalizations
    if whole.rest is not None:
        study, comparisons = whole.rest, plan_comparisons(whole.rest, plan, curves) if plan.has_tests else []
        normalizations = [
            type(view)(study.of(each.effect), each.effect, view.stable)
            for each, view in zip(comparisons, normalizations, strict=True)
        ]
    counts = whole.rarefied(plan.seed)
    measures, baselines = Measures(whole, counts, plan.seed), _subjects_baselines(study)
    by_sample, explained = measures.diversities(), {}
    with np.errstate(all="ignore"):
        differences = {
            name: diversity_differences(study, comparisons, values, plan) for name, values in by_sample.items()
        }
        # A sample's load stands, however its sequencing went.
        if (loads := analysis.study.loads) is not None:
            differences["load"] = diversity_differences(analysis.study, analysis.comparisons, np.log(loads), plan)
        adjusted = [
            _adjusted(*each, whole, analysis.procedure) for each in zip(comparisons, normalizations, strict=True)
        ]
        for name, distance in measures.distances():
            ordination, column = ordinate(distance), name.replace("-", "_")
            plain = [comparison for comparison, rows in zip(comparisons, adjusted, strict=True) if not rows]
            others = iter(distance_differences(study, plain, distance, ordination, plan))
            differences[name] = [rows[name] if rows else next(others) for rows in adjusted]
            explained[name] = ordination.explained[:_AXES_KEPT].round(4).tolist()
            by_sample |= {f"{column}_pc{n}": axis for n, axis in enumerate(ordination.coordinates[:_AXES_KEPT], 1)}
            from_baseline = distance[np.arange(len(baselines)), baselines]
            by_sample[f"{column}_from_baseline"] = np.where(baselines < 0, np.nan, from_baseline)
    if whole.depth is not None:
        by_sample["depth"] = counts.sum(axis=1)
    if whole.failed is not None:
        is_measured = ~analysis.study.used_samples.isin(whole.failed.index)
        by_sample = {name: _among_all(values, is_measured) for name, values in by_sample.items()}
        by_sample["depth"][~is_measured] = whole.failed
    if loads is not None:
        by_sample["load"] = loads
    floors = {comparison.effect.name: comparison.scheme.resampling.smallest_pvalue for comparison in comparisons}
    return CommunityAnalysis(whole, by_sample, explained, differences, floors)


def _among_all(values: Array, is_measured: Array) -> Array:
    every = np.full(len(is_measured), np.nan)
    every[is_measured] = values
    return every


def _adjusted(
    comparison: Comparison, normalization: Normalization, whole: CommunityCounts, procedure: Procedure
) -> dict[str, Difference]:
    """Each distance's row, where another term could leak into this one; else none.

    A standing gap, say, sets two groups further apart whenever its taxa flourish, which is no change of the gap.
    """
    plan, study = procedure.plan, normalization.study
    if not procedure.adjusts_community:
        return {}
    if (thinned := whole.of_samples(study.positions).thinned(normalization.scale, study.kept.read, plan.seed)) is None:
        return {}
    distances = Measures(thinned, thinned.rarefied(plan.seed), plan.seed).distances()
    # These distances are of the effect's own samples already.
    study = replace(study, positions=slice(None))
    return {
        name: distance_differences(study, [comparison], distance, ordinate(distance), plan)[0]
        for name, distance in distances
    }


def _subjects_baselines(study: Study) -> Array:
    """For each sample, its subject's sample that is nearest to --change-from within that bin of time, or -1.

    Where subjects have baselines at several sites or in several periods, each of those is a series of its own.
    """
    layout, since = study.layout, next((effect.since for effect in study.effects if effect.since is not None), None)
    if since is None:
        return np.full(layout.samples, -1)
    bins = time_bins(layout, since)
    is_baseline = bins.of_sample == bins.baseline
    levels = [variable.groups()[0] for variable in study.design.listed if variable.is_grouping]
    series = np.unique([layout.pairing, *levels], axis=1, return_inverse=True)[1].ravel()
    if len(set(series[is_baseline])) < _SERIES_PER_SUBJECT * len(set(layout.subject[is_baseline])):
        series = np.unique(layout.pairing, return_inverse=True)[1]
    gaps = np.where(is_baseline, np.abs(layout.time - since[1]), np.inf)
    order = np.lexsort([gaps, series])
    nearest = order[np.unique(series[order], return_index=True)[1]]
    return np.asarray(np.where(is_baseline[nearest], nearest, -1)[series])
