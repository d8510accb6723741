"""On a first run, a second process compiles the solver, which takes as long as all the other kernels together.

It only fills the cache. If it fails, the run compiles the solver itself.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from lsvcmm_cli.model.path import Choices, Problems, Walk, walk_paths
from lsvcmm_cli.model.penalties import Penalty
from lsvcmm_cli.model.solver import Workspace


@contextmanager
def compiling_solver() -> Iterator[None]:
    if (helper := _start() if walk_paths.needs_compile else None) is None:
        yield
        return
    walk_paths.wait = helper.wait
    with helper:
        try:
            yield
        finally:
            helper.kill()


def _start() -> subprocess.Popen[bytes] | None:
    # It must import what this process did, and nothing from the working folder.
    environment, none = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
    with suppress(OSError):
        command = [sys.executable, "-P", "-m", __name__]
        return subprocess.Popen(command, env=environment, stdin=none, stdout=none, stderr=none)
    return None


def _walk_no_paths() -> None:
    """With the types of a real call."""
    matrices, rows, numbers = np.empty((0, 1, 1)), np.empty((0, 1)), np.empty(0)
    problems = Problems(matrices, rows, rows, rows, matrices, rows, numbers, numbers, rows, numbers, numbers)
    penalty, choices = Penalty(0, 1.0, np.arange(2)), Choices(rows, numbers, numbers, numbers, np.empty(0, int))
    walk_paths(problems, penalty, Walk(numbers, True, 1.0), 0, numbers, Workspace.of(penalty), choices)


if __name__ == "__main__":
    # The run is waiting, so no time goes on garbage or on tidying up.
    gc.disable()
    _walk_no_paths()
    os._exit(0)
