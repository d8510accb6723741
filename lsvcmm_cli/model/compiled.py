"""How kernels are compiled, and where the machine code is cached."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache

_PACKAGE = Path(__file__).parent.parent
# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_config: Any = numba.config


def _private_temporary_folder() -> Path:
    """Cached code is executed, so a folder that another user could have prepared is no good."""
    folder = Path(tempfile.gettempdir(), f"lsvcmm-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    with contextlib.suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "lsvcmm")
    with contextlib.suppress(OSError):
        yield _private_temporary_folder()


@functools.cache
def cache_folder() -> Path | None:
    """The first writable cache, in a folder of its own for this source, numba and processor.

    numba misses a change to a callee in another file, and nodes of different kinds race over one shared index.
    """
    key = hashlib.sha256(f"{numba.__version__} {binding.get_host_cpu_name()}".encode())
    with contextlib.suppress(RuntimeError):
        key.update(binding.get_host_cpu_features().flatten().encode())
    for source in sorted([*_PACKAGE.glob("model/**/*.py"), *_PACKAGE.glob("inference/**/*.py")]):
        key.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / key.hexdigest()[:16]
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class _BestEffortCache(FunctionCache):
    """A full disk or a damaged cache file costs a compile, never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(sig, target_context)
        with contextlib.suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. Call it with one set of types only: each is a compile of its own."""
    compiled = numba.njit(**_OPTIONS)(function)
    if (folder := cache_folder()) is not None and not _config.DISABLE_JIT:
        users_folder, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
        try:
            with contextlib.suppress(RuntimeError):
                compiled._cache = _BestEffortCache(function)
        finally:
            _config.CACHE_DIR = users_folder
    return compiled


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels may call, which spares the compile of a Python wrapper."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)
