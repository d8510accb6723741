"""Run the estimator over the features, block by block, on a pool of threads.

Blocks depend on the study alone, and a shard computes whole blocks. So every number comes from the same arithmetic
whatever the threads or shards.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from lsvcmm_cli.analysis.estimates import Estimates
from lsvcmm_cli.analysis.estimator import Estimator
from lsvcmm_cli.analysis.resolution import permutation_limit, probe_features
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.study.study import Study

Progress = Callable[[int, int], None]


def analyse(study: Study, comparisons: list[Comparison], features: range, progress: Progress) -> Estimates:
    """The estimates of those kept features."""
    progress(0, len(features))
    estimates = Estimates.blank(study, len(features))
    blocks = _blocks(study, np.arange(len(study.response)))
    blocks = [block for block in blocks if max(block[0], features.start) < min(block[-1] + 1, features.stop)]
    with _pool(study.settings.threads) as pool:
        estimator = Estimator(study, comparisons, pool)
        strong = sum(
            pool.map(estimator.count_strong, _blocks(study, probe_features(study))), np.zeros(len(comparisons), int)
        )
        limits = [permutation_limit(study, own, count) for own, count in zip(comparisons, strong.tolist(), strict=True)]
        for block, result in zip(
            blocks, pool.map(lambda block: estimator.estimate(block, limits), blocks), strict=True
        ):
            first, end = max(int(block[0]), features.start), min(int(block[-1]) + 1, features.stop)
            own = slice(first - features.start, end - features.start)
            estimates.put(own, result, slice(first - block[0], end - block[0]))
            progress(own.stop, len(features))
    return estimates


def _blocks(study: Study, features: np.ndarray) -> list[np.ndarray]:
    """Small enough to keep threads evenly busy."""
    most = 8 if study.settings.inference == "bootstrap" else 64 if len(study.response) > 1000 else 32
    size = min(study.layout.features_at_once, most)
    return [features[start : start + size] for start in range(0, len(features), size)]


def usable_threads(asked: int) -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(asked or available, available)


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Workers that an interrupt does not wait for."""
    pool = ThreadPoolExecutor(usable_threads(threads))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
