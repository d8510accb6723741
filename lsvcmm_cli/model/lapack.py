"""LAPACK's LU routines for kernels. They are linked by name, since numba cannot cache a function pointer."""

import contextlib
from typing import Any

import numpy as np

from lsvcmm_cli.model.compiled import Deferred
from lsvcmm_cli.model.layout import Array


def _routine(name: str, arguments: int) -> Any:
    from llvmlite import binding
    from numba import types
    from numba.extending import get_cython_function_address

    symbol = f"lsvcmm_{name}"
    binding.add_symbol(symbol, get_cython_function_address("scipy.linalg.cython_lapack", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


dgetrf: Any = Deferred(lambda: _routine("dgetrf", 6))
dgetrs: Any = Deferred(lambda: _routine("dgetrs", 9))


def solve_stack(matrices: Array, right_sides: Array) -> Array:
    """Solve F x d x d for F x d x k. A singular matrix gives NaN, and does not stop the others."""
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.solve(matrices, right_sides)
    solutions = np.full(right_sides.shape, np.nan)
    for row, (matrix, right_side) in enumerate(zip(matrices, right_sides, strict=True)):
        with contextlib.suppress(np.linalg.LinAlgError):
            solutions[row] = np.linalg.solve(matrix, right_side)
    return solutions
