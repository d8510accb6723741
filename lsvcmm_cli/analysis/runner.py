"""The analysis from end to end, on a pool of threads: find the reference, test in blocks, then fit and describe.

Blocks depend on the study alone, and a shard computes whole blocks. So every number comes from the same arithmetic
whatever the threads or shards.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.block import Step, analyse_block, sparse_step
from lsvcmm_cli.analysis.curves import CurveModel
from lsvcmm_cli.analysis.estimates import Description, Estimates
from lsvcmm_cli.analysis.findings import Describer
from lsvcmm_cli.analysis.normalization import Normalization, normalization_of, stable_log_size_factors
from lsvcmm_cli.analysis.procedures import Procedure
from lsvcmm_cli.analysis.stable_taxa import StableTaxa, find_stable_taxa
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.options.plan import (
    InferencePlan,
    Plan,
)
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.threads import mingled, run_jobs, worker_pool

Progress = Callable[[int, int], None]


class Analysis(NamedTuple):
    """`study` has the response that was fitted. `estimates` has a row for each of the `features`."""

    study: Study
    features: range
    estimates: Estimates
    descriptions: list[Description]
    stable: StableTaxa | None
    comparisons: list[Comparison]
    normalizations: list[Normalization]
    procedure: Procedure


def analyse(
    study: Study, comparisons: list[Comparison], procedure: Procedure, plan: Plan, progress: Progress
) -> Analysis:
    (index, shards), count = plan.shard or (1, 1), len(study.kept)
    features = range((index - 1) * count // shards, index * count // shards)

    def advance(start: float, end: float, share: float) -> None:
        progress(int((start + share * (end - start)) * len(features)), len(features))

    progress(0, len(features))
    with worker_pool(plan.threads) as pool:
        stable = find_stable_taxa(study, comparisons, pool)
        study = _with_curves_against(study, stable)
        # Without tests, the comparisons served only to find the stable taxa.
        comparisons = comparisons if plan.inference.has_tests else []
        normalizations = normalizations_of(study, comparisons, stable, plan.inference)
        model = CurveModel(study, plan.curves)
        inference = procedure.inference(study, model, procedure.tests(study, comparisons, normalizations, pool))
        parts = _parts_in(features, procedure.blocks(study, np.arange(count)))
        estimates, halfway = Estimates.blank(study, len(features)), 0.5 if procedure.scores_features else 1.0
        jobs = [partial(_fill, study, inference, estimates.put, part) for part in parts]
        run_jobs(jobs, pool, partial(advance, 0, halfway))
        del inference, jobs  # Its tests hold their panels' scores.
        rows = np.array(features, int)
        describer = Describer(
            study, comparisons, normalizations, rows, estimates, plan.inference, is_shard=bool(plan.shard)
        )
        # Findings are mostly Python, which one thread runs at a time. The sparse fits are compiled, and run beside it.
        later = parts if procedure.scores_features else []
        jobs = [partial(_fill, study, sparse_step(model), estimates.put_curves, part) for part in later]
        described = run_jobs(
            mingled(jobs, [partial(describer, job) for job in describer.jobs()]), pool, partial(advance, halfway, 1)
        )
    descriptions = sorted((each for some in described for each in some or ()), key=lambda each: (each.row, each.test))
    return Analysis(study, features, estimates, descriptions, stable, comparisons, normalizations, procedure)


def _with_curves_against(study: Study, stable: StableTaxa | None) -> Study:
    """The curves keep the paper's CLR, unless --relative-to names the stable taxa."""
    if stable is None or not study.scale.curves_follow_reference:
        return study
    return replace(study, response=study.response.relative_to(np.exp(stable_log_size_factors(study, stable.shared))))


def normalizations_of(
    study: Study, comparisons: list[Comparison], stable: StableTaxa | None, plan: InferencePlan
) -> list[Normalization]:
    effects = (comparison.effect for comparison in comparisons)
    return [
        normalization_of(study.of(effect), effect, stable and stable.by_effect[effect.name], plan) for effect in effects
    ]


class _Part(NamedTuple):
    """A block of features. The run's `rows` are `its_rows`, and the rest belong to other shards."""

    block: np.ndarray
    rows: slice
    its_rows: slice


def _parts_in(features: range, blocks: list[np.ndarray]) -> list[_Part]:
    parts = []
    for block in blocks:
        if (first := max(int(block[0]), features.start)) < (end := min(int(block[-1]) + 1, features.stop)):
            parts.append(_Part(block, *(slice(first - start, end - start) for start in (features.start, block[0]))))
    return parts


def _fill(study: Study, step: Step, put: Callable[[slice, Estimates, slice], None], part: _Part) -> None:
    put(part.rows, analyse_block(study, step, part.block), part.its_rows)
