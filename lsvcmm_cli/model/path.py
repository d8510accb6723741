"""Walk each feature down its path of λ with warm starts, and keep the fit with the best criterion."""

import math
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model.compiled import kernel
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.penalties import OVERWHELMING, Penalty, set_weights, zeroing_strength
from lsvcmm_cli.model.solver import set_gradient, solve


class Problems(NamedTuple):
    """F penalised equations, with all that is needed to judge a solution without the samples.

    With δ = b - pilot, e'Pe = pilot_squares - 2δ'pilot_score + δ'gram δ. The criterion is
    n log(e'Pe) + base_cost + the entry_costs of the non-zero entries.
    """

    matrix: Array
    target: Array
    pilot: Array
    pilot_sizes: Array
    gram: Array
    pilot_score: Array
    pilot_squares: Array
    base_cost: Array
    entry_costs: Array
    least_squares: Array
    tolerance: Array


class Walk(NamedTuple):
    """The values of λ, which if `relative` are shares of the one that zeroes all; and a factor on the tolerance."""

    strengths: Array
    relative: bool
    looseness: float


class Choices(NamedTuple):
    """The best fit of each path. Its criterion is infinite where no fit converged."""

    solution: Array
    strength: Array
    squares: Array
    criterion: Array
    failures: Array


# An entry can leave the path again, so its cost may fall back by about this much.
_SLACK = 8.0


@kernel
def walk_paths(
    problems: Problems, penalty: Penalty, walk: Walk, samples: int, to_beat: Array, choices: Choices
) -> None:
    """Fill in the choices.

    A path ends once even `least_squares` could not bring a fit of its size below the best so far, or `to_beat`.
    """
    strengths, relative, looseness = walk
    bounds = penalty.bounds
    size = bounds[-1]
    weights = np.empty(problems.pilot_sizes.shape[1])
    solution, before, work, step = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for f in range(len(to_beat)):
        matrix, target, sizes = problems.matrix[f], problems.target[f], problems.pilot_sizes[f]
        best_fit = samples * math.log(problems.least_squares[f]) + problems.base_cost[f]
        for k in range(size):
            solution[k] = before[k] = 0.0
        scale = 1.0
        for position in range(-1 if relative else 0, len(strengths)):
            strength = OVERWHELMING if position < 0 else scale * strengths[position]
            set_weights(penalty, strength, sizes, weights)
            for k in range(size):
                last = solution[k]
                if relative and position > 1 and last != 0:
                    solution[k] += (last - before[k]) * strengths[position] / strengths[position - 1]
                before[k] = last
            if not solve(matrix, target, weights, bounds, looseness * problems.tolerance[f], solution):
                choices.failures[f] += 1
                if position < 0:
                    break
                for k in range(size):
                    solution[k] = before[k]
                continue
            if position < 0:
                set_gradient(matrix, target, solution, work)
                scale = zeroing_strength(penalty, sizes, work)
                continue

            cost, squares = 0.0, problems.pilot_squares[f]
            for k in range(size):
                step[k] = solution[k] - problems.pilot[f, k]
                cost += problems.entry_costs[f, k] if solution[k] != 0 else 0.0
            set_gradient(problems.gram[f], problems.pilot_score[f], step, work)
            for k in range(size):
                squares += step[k] * (work[k] - problems.pilot_score[f, k])
            criterion = samples * math.log(squares) + problems.base_cost[f] + cost
            # Fits that differ by rounding alone tie, and the sparser keeps its place.
            if criterion < choices.criterion[f] - 1e-6:
                choices.criterion[f], choices.strength[f], choices.squares[f] = criterion, strength, squares
                for k in range(size):
                    choices.solution[f, k] = solution[k]
            if best_fit + cost - _SLACK > min(choices.criterion[f], to_beat[f]):
                break
