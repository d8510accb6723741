"""The pool of threads that a run's jobs share."""

import operator
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

Job = Callable[[], Any]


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


def mingled(*kinds: Sequence[Job]) -> list[Job]:
    """With each kind of job spread evenly among the others."""
    placed = [(index / len(jobs), job) for jobs in kinds for index, job in enumerate(jobs)]
    return [job for _, job in sorted(placed, key=operator.itemgetter(0))]


def run_jobs(jobs: Sequence[Job], pool: Executor, tell_share_done: Callable[[float], None]) -> list[Any]:
    results = []
    for result in pool.map(operator.call, jobs):
        results.append(result)
        tell_share_done(len(results) / len(jobs))
    return results
