"""Degrees of freedom of an effect's standard errors, from the design alone."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.inference.effect import Effect, orthonormal_basis
from lsvcmm_cli.inference.significance.exchangeability import unit_columns
from lsvcmm_cli.inference.significance.spread import working_variances
from lsvcmm_cli.model.layout import Array, Layout


class DegreesOfFreedom(NamedTuple):
    """The jackknife has fewer than the model where a few units carry the effect, as a small group's do."""

    model: float
    jackknife: float


def degrees_of_freedom(layout: Layout, effect: Effect, fixed: Array, *, allow_for_spread: bool) -> DegreesOfFreedom:
    """The compared units, less the unit-level columns that they have to estimate."""
    firsts = layout.starts[:-1]
    columns = np.hstack([layout.varying, layout.constant])[firsts][:, fixed]
    leaders = np.unique(layout.units, return_index=True)[1]
    shared = (columns == columns[leaders][layout.units]).all(axis=0)
    units = np.unique(layout.units[layout.subject[effect.compared]])
    model = max(len(units) - orthonormal_basis(columns[leaders[units]][:, shared]).shape[1], 1)
    between = unit_columns(layout, effect, fixed) if allow_for_spread else None
    if between is None:
        return DegreesOfFreedom(model, model)
    return DegreesOfFreedom(model, float(np.clip(_bell_mccaffrey(between.tested, between.nuisance), 1, model)))


def _bell_mccaffrey(tested: Array, nuisance: Array) -> float:
    """(trace G)²/trace G² for G = M diag(σ²x̃²/(1 - leverage)) M, where M makes the units' residuals.

    The columns are orthonormal. Bell and McCaffrey (2002), Survey Methodology 28, 169-181.
    """
    basis = np.hstack([tested, nuisance])
    leverages = np.sum(basis**2, axis=1)
    diagonal = np.where(leverages < 1 - 1e-9, np.sum(tested**2, axis=1) / np.maximum(1 - leverages, 1e-9), 0)
    diagonal *= working_variances(tested)
    squares = diagonal**2 @ (1 - 2 * leverages) + np.sum(((basis.T * diagonal) @ basis) ** 2)
    return float((diagonal @ (1 - leverages)) ** 2 / max(squares, 1e-300))
