"""How the command sets up its own process, and leaves it. The Python API does none of this to its caller's."""

import atexit
import contextlib
import ctypes
import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from types import FrameType, ModuleType
from typing import NoReturn

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD. The pad stops a thread's second heap from being unmapped.
_MALLOC_LIMITS = {-1: 64, -2: 64, -3: 16}
# The libraries import these, and a fit never uses them. They take a tenth of the time that all imports do.
_UNUSED_MODULES = frozenset({"asyncio", "numpy.f2py", "numpy.testing", "pydoc", "yaml"})


def set_up() -> None:
    # Set before BLAS loads, so that it starts no threads of its own; workflow engines export larger values.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    _keep_freed_memory()
    signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    # Imports and compiles make millions of lasting objects, which the collector would scan over and over.
    gc.set_threshold(1_000_000, 50, 100)
    # A thread that comes back from compiled code would otherwise wait up to 5 ms for one that runs Python.
    sys.setswitchinterval(0.0002)
    sys.meta_path.insert(0, _LazyFinder())


def leave(status: int) -> NoReturn:
    """Run the exit handlers, but do not take the libraries apart object by object, which is slow."""
    atexit._run_exitfuncs()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)


class _LazyFinder:
    """Has each of the unused modules loaded only if something reads from it."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name in _UNUSED_MODULES else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


def _stop(number: int, _: FrameType | None) -> NoReturn:
    """Leave at once. An exception could be swallowed by a library's callback, or wait for a worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        if staging := sys.modules.get("lsvcmm_cli.results.staging"):
            staging.abandon()
        show_cursor = b"\x1b[?25h" if os.isatty(2) else b""
        os.write(2, show_cursor + b"\nStopped.\n")
    finally:
        os._exit(128 + number)


def _keep_freed_memory() -> None:
    """glibc hands every large array back to the system, and then faults its pages in again for the next one."""
    with contextlib.suppress(OSError, AttributeError):
        for parameter, megabytes in _MALLOC_LIMITS.items():
            ctypes.CDLL(None).mallopt(parameter, megabytes << 20)
