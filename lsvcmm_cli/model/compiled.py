"""How kernels are compiled, and where the machine code is cached. numba is imported only once a kernel is called."""

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent.parent
# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing, so they need not count references, which is slow to compile and to run.
    "_nrt": False,
}
_FIRST_CALL = threading.Lock()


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
    import numba
    from llvmlite import binding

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


class _Kernel:
    """Compiled, or loaded from the cache, at its first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._compiled: Any = None
        # Called before the first call, to let another process finish compiling it.
        self.wait: Callable[[], object] = lambda: None

    @property
    def needs_compile(self) -> bool:
        """Whether there is a cache, and it lacks this kernel."""
        return (folder := cache_folder()) is not None and not any(folder.glob(f"*/*.{self._function.__name__}-*.nbc"))

    @property
    def signatures(self) -> list[Any]:
        return [] if self._compiled is None else list(self._compiled.signatures)

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            self.wait()
            with _FIRST_CALL:
                self._compiled = self._compiled or _compile(self._function, arguments)
        return self._compiled(*arguments)


class Deferred:
    """Stands in a module for something of numba's that kernels call, until one of them is compiled.

    That spares `check` the import of numba: see benchmarks/numerics.py.
    """

    def __init__(self, make: Callable[[], Any]) -> None:
        self.make = functools.cache(make)


def _jitted(function: Callable[..., Any], **options: Any) -> Any:
    import numba

    for name in function.__code__.co_names:
        if isinstance(callee := function.__globals__.get(name), Deferred):
            function.__globals__[name] = callee.make()
    return numba.njit(**_OPTIONS, **options)(function)


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    import numba

    return _cached(function, tuple(map(numba.typeof, arguments))) or _jitted(function)


def _cached(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """The compiled function, or None. A full disk or a damaged cache file costs a compile, never the run."""
    import numba

    config: Any = numba.config
    if (folder := cache_folder()) is None or config.DISABLE_JIT:
        return None
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        compiled = _jitted(function, cache=True)
    except RuntimeError:
        return None
    finally:
        config.CACHE_DIR = users_folder
    with contextlib.suppress(Exception):
        # `compile` would load it too, but first imports all that numba needs to compile, which takes twice as long.
        compiled.add_overload(compiled._cache._load_overload(signature, compiled.targetctx))
    with contextlib.suppress(Exception):
        compiled.compile(signature)
    if not compiled.signatures:
        with contextlib.suppress(Exception):
            # With nothing compiled yet, this only empties the function's cache.
            compiled.recompile()
            compiled.compile(signature)
    return compiled if compiled.signatures else None


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only Python calls. Call it with one set of types only: each is a compile of its own."""
    return _Kernel(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels may call, which spares the compile of a Python wrapper."""
    return Deferred(lambda: _jitted(function, no_cpython_wrapper=True))


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a short function as part of its caller.

    Each level of subroutines optimises all those below it again, so one that mostly calls others compiles faster so.
    """
    return Deferred(lambda: _jitted(function, inline="always"))
