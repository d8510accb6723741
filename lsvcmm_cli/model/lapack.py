"""LAPACK's LU routines for kernels. They are linked by name, since numba cannot cache a function pointer."""

from typing import Any

from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address


def _routine(name: str, arguments: int) -> Any:
    symbol = f"lsvcmm_{name}"
    binding.add_symbol(symbol, get_cython_function_address("scipy.linalg.cython_lapack", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


dgetrf = _routine("dgetrf", 6)
dgetrs = _routine("dgetrs", 9)
