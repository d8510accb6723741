"""Sparse group penalties: Σ_j row_j·‖B_j‖ + Σ_k entry_k·|b_k|, with weights set by λ and the pilot."""

import math
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model.compiled import subroutine
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.options.plan import (
    CurvePlan,
)

PENALTIES = ("lasso", "scad", "mcp")
_LASSO, _SCAD = 0, 1
_CONCAVITY = 3.7
_UNPENALISED = -1.0
# A λ that zeroes every penalised entry.
OVERWHELMING = 1e100


class Penalty(NamedTuple):
    """An index into PENALTIES, the entries' share α, and where each of the T terms starts, then d (T + 1)."""

    kind: int
    alpha: float
    bounds: Array

    @classmethod
    def of(cls, layout: Layout, plan: CurvePlan) -> "Penalty":
        return cls(PENALTIES.index(plan.penalty), float(plan.alpha), layout.term_bounds)


def pilot_magnitudes(layout: Layout, plan: CurvePlan, pilots: Array) -> Array:
    """What the weights need of the pilots: per feature, one value for each entry, then one for each term.

    That is the size v for SCAD and MCP, v^-γ for the lasso, and -1 for what is not penalised.
    """
    bounds = layout.term_bounds
    magnitudes = np.hstack([np.abs(pilots), np.sqrt(np.add.reduceat(pilots**2, bounds[:-1], axis=1))])
    if plan.penalty == "lasso":
        with np.errstate(divide="ignore", over="ignore"):
            magnitudes = np.minimum(magnitudes**-plan.gamma, 1e100)
    free = bounds[:-1] >= layout.curve_entries
    free[0] = not plan.penalize_intercept
    magnitudes[:, np.concatenate([np.repeat(free, np.diff(bounds)), free])] = _UNPENALISED
    return magnitudes


@subroutine
def set_weights(penalty: Penalty, strength: float, magnitudes: Array, weights: Array) -> None:
    """The weights at λ = strength, laid out as `pilot_magnitudes`."""
    kind, alpha, bounds = penalty
    entries = bounds[-1]
    row_strength = strength * math.sqrt(bounds[1])
    for k in range(len(magnitudes)):
        level, share = (strength, alpha) if k < entries else (row_strength, 1 - alpha)
        if magnitudes[k] < 0:
            weight = 0.0
        elif kind == _LASSO:
            weight = level * magnitudes[k]
        elif kind == _SCAD:
            weight = level if magnitudes[k] < level else (_CONCAVITY * level - magnitudes[k]) / (_CONCAVITY - 1)
        else:
            weight = level - magnitudes[k] / _CONCAVITY
        weights[k] = share * weight if weight > 0 else 0.0


@subroutine
def proximal_map(point: Array, steps: Array, weights: Array, bounds: Array, out: Array) -> None:
    """Soft-threshold each entry, then shrink each term's norm. A term's entries share one step."""
    for term in range(len(bounds) - 1):
        squares = 0.0
        for k in range(bounds[term], bounds[term + 1]):
            excess = abs(point[k]) - steps[k] * weights[k]
            out[k] = math.copysign(excess, point[k]) if excess > 0 else 0.0
            squares += out[k] * out[k]
        threshold = steps[bounds[term]] * weights[bounds[-1] + term]
        if threshold > 0:
            kept = 1 - threshold / math.sqrt(squares) if squares > threshold * threshold else 0.0
            for k in range(bounds[term], bounds[term + 1]):
                out[k] *= kept


@subroutine
def zeroing_strength(penalty: Penalty, magnitudes: Array, gradient: Array, weights: Array) -> float:
    """The smallest λ at which zero solves for every penalised entry, given the gradient there. Overwrites `weights`."""
    bounds, low, high = penalty.bounds, -100.0, 100.0
    for _ in range(40):
        middle = (low + high) / 2
        set_weights(penalty, math.exp(middle), magnitudes, weights)
        zeroes = True
        for term in range(len(bounds) - 1):
            squares = 0.0
            for k in range(bounds[term], bounds[term + 1]):
                excess = abs(gradient[k]) - weights[k]
                squares += excess * excess if excess > 0 else 0.0
            row = len(gradient) + term
            zeroes &= magnitudes[row] < 0 or squares <= weights[row] * weights[row]
        low, high = (low, middle) if zeroes else (middle, high)
    # The margin keeps rounding from letting a speck through at the start of the path.
    return math.exp(high + 1e-6)
