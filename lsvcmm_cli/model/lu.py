"""The LU factors of a matrix's active rows and columns, for compiled code; and many small systems solved by them."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model.compiled import inlined, kernel, subroutine
from lsvcmm_cli.model.lapack import dgetrf, dgetrs
from lsvcmm_cli.model.layout import Array

# Up to this order, elimination without pivoting is faster than LAPACK: see benchmarks/numerics.py.
_LARGEST_UNPIVOTED = 100
_SMALLEST_PIVOT = 1e-4


class Factors(NamedTuple):
    """Room for a matrix of order up to d."""

    active: Array  # d: which rows and columns of the whole matrix these are
    entries: Array  # d²: the matrix row by row, and then its transpose's factors in LAPACK's format
    vector: Array  # d: the matrix's diagonal while it is factored; then a right side, and its solution
    pivots: Array  # d
    # LAPACK takes its scalars by address.
    order: Array  # 1
    scalars: Array  # 3: a status, 1, and the letter T

    @classmethod
    def of(cls, size: int) -> "Factors":
        scalars = np.array([0, 1, ord("T") * 0x01010101], np.int32)
        active, pivots, order = np.zeros(size, np.uint32), np.empty(size, np.int32), np.zeros(1, np.int32)
        return cls(active, np.empty(size * size), np.empty(size), pivots, order, scalars)


@inlined
def factor_with_pivots(factors: Factors) -> bool:
    """False if the matrix is singular."""
    order = factors.order.ctypes
    dgetrf(order, order, factors.entries.ctypes, order, factors.pivots.ctypes, factors.scalars.ctypes)
    return factors.scalars[0] == 0


@inlined
def solve_factored(factors: Factors) -> None:
    """Replace the vector by the solution for it."""
    _, entries, vector, pivots, order, scalars = factors
    if order[0] > 0:
        letter, one, count = scalars[2:].ctypes, scalars[1:].ctypes, order.ctypes
        dgetrs(letter, count, one, entries.ctypes, count, pivots.ctypes, vector.ctypes, count, scalars.ctypes)


@subroutine
def factor_quickly(given: Factors) -> bool:
    """Without pivoting, two columns at a time. False if that will not do, and then the matrix is spoilt.

    Zeros are skipped: the levels of a factor share no samples, and leave many.
    """
    factors, diagonal, pivots, order = given.entries, given.vector, given.pivots, given.order[0]
    if order > _LARGEST_UNPIVOTED:
        return False
    for k in range(0, order, 2):
        # Unsigned indices need no test for wrapping round, so the loops vectorise.
        first, second = np.uint64(k * order), np.uint64((k + 1) * order)
        at, after, end = np.uint64(k), np.uint64(k + 1), np.uint64(order)
        pivot = factors[first + at]
        if not abs(pivot) > _SMALLEST_PIVOT * abs(diagonal[k]):
            return False
        pivots[k] = k + 1
        if k + 1 == order:
            break
        pivots[k + 1] = k + 2
        inverse = 1 / pivot
        above, beside = factors[second + at], factors[first + after] * inverse
        pivot = factors[second + after] - beside * above
        if not abs(pivot) > _SMALLEST_PIVOT * abs(diagonal[k + 1]):
            return False
        factors[first + after], factors[second + after] = beside, pivot
        next_inverse, below = 1 / pivot, np.uint64(k + 2)
        for row in range(below, end):
            factors[first + row] *= inverse
            factors[second + row] = (factors[second + row] - above * factors[first + row]) * next_inverse
        for column in range(below, end):
            start = column * end
            upper = factors[start + at]
            lower = factors[start + after] = factors[start + after] - beside * upper
            if upper != 0 or lower != 0:
                for row in range(below, end):
                    factors[start + row] -= upper * factors[first + row] + lower * factors[second + row]
    return True


def solve_vectors(matrices: Array, vectors: Array) -> Array:
    """Solve F x d x d for F x d. A singular matrix gives NaN, and does not stop the others."""
    solutions = np.array(vectors, float, order="C")
    _solve_vectors(np.ascontiguousarray(matrices), Factors.of(vectors.shape[1]), solutions)
    return solutions


@kernel
def _solve_vectors(matrices: Array, factors: Factors, vectors: Array) -> None:
    """In reverse order, so that the intercept is eliminated last and fills in no zeros."""
    order = factors.order[0] = vectors.shape[1]
    for f in range(len(matrices)):
        _load_reversed(matrices[f], factors)
        is_factored = factor_quickly(factors)
        if not is_factored:
            _load_reversed(matrices[f], factors)
            is_factored = factor_with_pivots(factors)
        for k in range(order):
            factors.vector[k] = vectors[f, order - 1 - k]
        solve_factored(factors)
        for k in range(order):
            vectors[f, order - 1 - k] = factors.vector[k] if is_factored else np.nan


@subroutine
def _load_reversed(matrix: Array, factors: Factors) -> None:
    last = len(matrix) - 1
    for row in range(len(matrix)):
        entries = factors.entries[row * len(matrix) :]
        for column in range(len(matrix)):
            entries[column] = matrix[last - row, np.uint64(last - column)]
        factors.vector[row] = entries[row]
