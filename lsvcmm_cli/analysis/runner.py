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
from lsvcmm_cli.analysis.normalization import Normalization, stable_log_size_factors
from lsvcmm_cli.analysis.resolution import (
    USUAL_PERMUTATIONS,
    count_strong,
    needs_probe,
    permutation_limit,
    probe_features,
)
from lsvcmm_cli.analysis.screening import fittable
from lsvcmm_cli.analysis.stable_taxa import StableTaxa, find_stable_taxa
from lsvcmm_cli.analysis.testing import EffectTest, build_test
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.options.settings import STABLE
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


def analyse(study: Study, comparisons: list[Comparison], features: range, progress: Progress) -> Analysis:
    progress(0, len(features))
    with worker_pool(study.settings.threads) as pool:
        stable = find_stable_taxa(study, comparisons, pool)
        study = _with_curves_against(study, stable)
        # Without inference, the comparisons served only to find the stable taxa.
        comparisons = [] if study.settings.inference == "none" else comparisons
        normalizations = [normalization_of(study, comparison, stable) for comparison in comparisons]
        tests = set_up_tests(study, comparisons, normalizations, pool)
        estimates = _analyse_blocks(study, tests, features, pool, progress)
        del tests  # They hold their panels' scores.
        describer = Describer(study, comparisons, normalizations, np.array(features, int), estimates)
        descriptions = _describe(describer, pool)
    return Analysis(study, features, estimates, descriptions, stable, comparisons, normalizations)


def _with_curves_against(study: Study, stable: StableTaxa | None) -> Study:
    """The curves keep the paper's CLR, unless --relative-to names the stable taxa."""
    if stable is None or study.settings.relative_to != STABLE:
        return study
    return replace(study, response=study.response.relative_to(np.exp(stable_log_size_factors(study, stable.shared))))


def normalization_of(study: Study, comparison: Comparison, stable: StableTaxa | None) -> Normalization:
    return Normalization(study, comparison.effect, stable and stable.by_effect[comparison.effect.name])


def set_up_tests(
    study: Study, comparisons: list[Comparison], normalizations: list[Normalization], pool: Executor
) -> list[EffectTest]:
    """A first try on a sample of the features tells how many permutations each test needs."""
    if study.settings.inference == "bootstrap":
        return []
    built = pool.map(partial(build_test, study, fittable(study, study.kept.common_panel)), comparisons, normalizations)
    tests = [
        EffectTest(test, normalization, USUAL_PERMUTATIONS)
        for test, normalization in zip(built, normalizations, strict=True)
    ]
    probed = {own.effect: test for own, test in zip(comparisons, tests, strict=True) if needs_probe(study, own)}
    probes = _blocks(study, probe_features(study)) if probed else []
    strong = sum(pool.map(partial(count_strong, study, list(probed.values())), probes), np.zeros(len(probed), int))
    counts = dict(zip(probed, strong.tolist(), strict=True))
    return [
        test._replace(most_resamples=permutation_limit(study, comparison, counts))
        for test, comparison in zip(tests, comparisons, strict=True)
    ]


def _analyse_blocks(
    study: Study, tests: list[EffectTest], features: range, pool: Executor, progress: Progress
) -> Estimates:
    estimates = Estimates.blank(study, len(features))
    analyse_one = partial(analyse_block, study, CurveModel(study), tests)
    blocks = _blocks(study, np.arange(len(study.kept)))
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


def _blocks(study: Study, features: np.ndarray) -> list[np.ndarray]:
    """Small enough to keep threads evenly busy."""
    most = 8 if study.settings.inference == "bootstrap" else 64 if len(study.kept) > 1000 else 32
    step = min(study.layout.features_at_once, most)
    return [features[start : start + step] for start in range(0, len(features), step)]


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
