"""Solve 0 ∈ Ab - c + ∂penalty(b), where A is not symmetric and so there is no objective to descend.

The unknown is the point z whose proximal map is b. Then (z - b)/step is a subgradient at b, so the residual
Ab - c + (z - b)/step bounds the violation of the inclusion, and Newton's method drives it to zero on b's non-zero
entries. Where Newton's method stalls, proximal-point steps add damping·(b - centre)/step to the equation, which
makes it easy, and then fade the damping out.
"""

import math

import numpy as np

from lsvcmm_cli.model.compiled import kernel, subroutine
from lsvcmm_cli.model.lapack import dgetrf, dgetrs
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.penalties import Penalty, proximal_map, set_weights

_NEWTON_STEPS = 30
_HALVINGS = 8
_PROXIMAL_STEPS = 200
_NO_TRANSPOSE = ord("N")


@subroutine
def set_gradient(matrix: Array, target: Array, solution: Array, out: Array) -> None:
    """Ab - c."""
    for k in range(len(out)):
        total = 0.0
        for j in range(len(out)):
            total += matrix[k, j] * solution[j]
        out[k] = total - target[k]


@subroutine
def _factor_jacobian(
    matrix: Array,
    damping: float,
    steps: Array,
    weights: Array,
    bounds: Array,
    solution: Array,
    active: Array,
    factors: Array,
    pivots: Array,
    order: Array,
    status: Array,
) -> None:
    """LU factors of A plus the curvature of the terms' norms, on the active entries, in column order."""
    count = order[0]
    for column in range(count):
        for row in range(count):
            factors[column * count + row] = matrix[active[row], active[column]]
        factors[column * count + column] += damping / steps[active[column]]
    first = 0
    for term in range(len(bounds) - 1):
        last, squares = first, 0.0
        while last < count and active[last] < bounds[term + 1]:
            squares += solution[active[last]] ** 2
            last += 1
        weight = weights[bounds[-1] + term]
        if weight > 0 and squares > 0:
            curvature = weight / math.sqrt(squares)
            for column in range(first, last):
                along = curvature * solution[active[column]] / squares
                for row in range(first, last):
                    factors[column * count + row] -= along * solution[active[row]]
                factors[column * count + column] += curvature
        first = last
    dgetrf(order.ctypes, order.ctypes, factors.ctypes, order.ctypes, pivots.ctypes, status.ctypes)


@subroutine
def solve(matrix: Array, target: Array, weights: Array, bounds: Array, tolerance: float, solution: Array) -> bool:
    """Move `solution` from a starting point to the answer, and tell whether it got there.

    The violation is a Euclidean norm, with each entry scaled by the root of its step to be in the response's units.
    """
    size = len(target)
    steps, centre, gradient, shifted = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    point, direction, residual, change = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    factors = np.empty(size * size)
    active, pivots = np.empty(size, np.int32), np.empty(size, np.int32)
    order, status, one, letter = (
        np.empty(1, np.int32),
        np.empty(1, np.int32),
        np.empty(1, np.int32),
        np.empty(1, np.int32),
    )
    one[0], letter[0] = 1, _NO_TRANSPOSE * 0x01010101
    for term in range(len(bounds) - 1):
        diagonal = 0.0
        for k in range(bounds[term], bounds[term + 1]):
            diagonal += abs(matrix[k, k])
        for k in range(bounds[term], bounds[term + 1]):
            steps[k] = (bounds[term + 1] - bounds[term]) / diagonal

    damping = 0.0
    for _ in range(_PROXIMAL_STEPS):
        set_gradient(matrix, target, solution, gradient)
        for k in range(size):
            centre[k] = solution[k]
            point[k] = solution[k]
            direction[k] = -steps[k] * gradient[k] / (1 + damping)
        violation = previous = math.inf
        order[0] = 0
        for _ in range(_NEWTON_STEPS):
            moved, length = 0.0, 1.0
            for _ in range(_HALVINGS):
                for k in range(size):
                    point[k] += (length - moved) * direction[k]
                proximal_map(point, steps, weights, bounds, solution)
                set_gradient(matrix, target, solution, gradient)
                squares = 0.0
                for k in range(size):
                    gradient[k] += damping * (solution[k] - centre[k]) / steps[k]
                    residual[k] = gradient[k] + (point[k] - solution[k]) / steps[k]
                    squares += residual[k] ** 2 * steps[k]
                violation = math.sqrt(squares)
                if violation < previous:
                    break
                moved, length = length, length / 2
            if not violation > tolerance:
                break

            # The factors serve again while the active set stands and the violation falls fast.
            count, stale = 0, violation > 0.05 * previous
            for term in range(len(bounds) - 1):
                for k in range(bounds[term], bounds[term + 1]):
                    if solution[k] != 0 or weights[k] + weights[size + term] == 0:
                        stale |= count >= order[0] or active[count] != k
                        active[count], change[count] = k, -residual[k]
                        count += 1
            stale |= count != order[0]
            order[0], previous = count, violation
            if count > 0:
                if stale:
                    _factor_jacobian(
                        matrix, damping, steps, weights, bounds, solution, active, factors, pivots, order, status
                    )
                    if status[0] != 0:
                        break
                dgetrs(
                    letter.ctypes,
                    order.ctypes,
                    one.ctypes,
                    factors.ctypes,
                    order.ctypes,
                    pivots.ctypes,
                    change.ctypes,
                    order.ctypes,
                    status.ctypes,
                )
            for k in range(size):
                shifted[k] = solution[k]
            for k in range(count):
                shifted[active[k]] += change[k]
            set_gradient(matrix, target, shifted, gradient)
            for k in range(size):
                direction[k] = shifted[k] - steps[k] * gradient[k] - damping * (shifted[k] - centre[k]) - point[k]

        if violation <= tolerance:
            if damping == 0:
                return True
            damping = damping / 4 if damping > 1e-4 else 0.0
        else:
            damping = 8 * damping + 0.01
            for k in range(size):
                solution[k] = centre[k]
    return False


@kernel
def solve_each(
    matrices: Array,
    targets: Array,
    tolerances: Array,
    penalty: Penalty,
    strengths: Array,
    sizes: Array,
    solutions: Array,
) -> None:
    """Solve F equations, each at its own λ and pilot sizes. `solutions` (F x d) holds the starts; NaN marks failure."""
    weights = np.empty(sizes.shape[1])
    for f in range(len(solutions)):
        set_weights(penalty, strengths[f], sizes[f], weights)
        if not solve(matrices[f], targets[f], weights, penalty.bounds, tolerances[f], solutions[f]):
            solutions[f, 0] = np.nan
