"""The analysis from end to end, on a pool of threads: find the reference, fit and test in blocks, then describe.

Blocks depend on the study alone, and a shard computes whole blocks. So every number comes from the same arithmetic
whatever the threads or shards.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.block import analyse_block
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
    progress(0, len(features))
    with worker_pool(plan.threads) as pool:
        stable = find_stable_taxa(study, comparisons, pool)
        study = _with_curves_against(study, stable)
        # Without tests, the comparisons served only to find the stable taxa.
        comparisons = comparisons if plan.inference.has_tests else []
        normalizations = normalizations_of(study, comparisons, stable, plan.inference)
        model = CurveModel(study, plan.curves)
        inference = procedure.inference(study, model, procedure.tests(study, comparisons, normalizations, pool))
        blocks = procedure.blocks(study, np.arange(count))
        estimates = _analyse_blocks(
            study, partial(analyse_block, study, model, inference), blocks, features, pool, progress
        )
        del inference  # Its tests hold their panels' scores.
        describer = Describer(
            study,
            comparisons,
            normalizations,
            np.array(features, int),
            estimates,
            plan.inference,
            is_shard=bool(plan.shard),
        )
        descriptions = _describe(describer, pool)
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


def _analyse_blocks(
    study: Study,
    analyse_one: Callable[[np.ndarray], Estimates],
    blocks: list[np.ndarray],
    features: range,
    pool: Executor,
    progress: Progress,
) -> Estimates:
    """Analyse the blocks that hold any of those features, and keep those features' rows."""
    estimates = Estimates.blank(study, len(features))
    blocks = [block for block in blocks if max(block[0], features.start) < min(block[-1] + 1, features.stop)]
    for block, result in zip(blocks, pool.map(analyse_one, blocks), strict=True):
        first, end = max(int(block[0]), features.start), min(int(block[-1]) + 1, features.stop)
        rows = slice(first - features.start, end - features.start)
        estimates.put(rows, result, slice(first - block[0], end - block[0]))
        progress(rows.stop, len(features))
    return estimates


def _describe(describer: Describer, pool: Executor) -> list[Description]:
    descriptions = [description for some in pool.map(describer, list(describer.jobs())) for description in some]
    return sorted(descriptions, key=lambda description: (description.row, description.test))


def usable_threads(asked: int) -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(asked or available, available)


@contextmanager
def worker_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Workers that an interrupt does not wait for."""
    pool = ThreadPoolExecutor(usable_threads(threads))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
