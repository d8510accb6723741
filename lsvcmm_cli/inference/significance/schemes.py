"""How a test resamples: it permutes a column among units, or flips the units' signs."""

from dataclasses import dataclass

import numpy as np

from lsvcmm_cli.inference.effect import Effect, orthonormal_basis
from lsvcmm_cli.inference.significance.exchangeability import are_exchangeable, unit_columns
from lsvcmm_cli.inference.significance.resampling import Permutations, Resampling, SignFlips
from lsvcmm_cli.model.layout import Array, Layout


@dataclass(frozen=True)
class Scheme:
    """A unit's score sums `inside` (weighted columns, k x n) times the null fit's weighted residuals.

    `of_sample` gives each sample's unit, or -1. `nuisance` (U x r) is regressed out of the scores. Under sign flips,
    `null_basis` (n x d) spans the null model, whose fit absorbs part of each unit's score.
    """

    resampling: Resampling
    of_sample: Array
    inside: Array
    nuisance: Array
    null_basis: Array | None = None
    inside_clusters: bool = False

    @property
    def units(self) -> int:
        return len(self.nuisance)

    @property
    def flips(self) -> bool:
        return self.null_basis is not None


def permuting(
    layout: Layout, effect: Effect, fixed: Array, seed: int, memory: int, inside_clusters: bool
) -> Scheme | None:
    """Among the compared units, so that other groups' spread cannot distort the test. None if that is not valid."""
    columns = unit_columns(layout, effect, fixed, inside_clusters=inside_clusters)
    if columns is None or columns.tested.shape[1] < len(effect.contrast) or not are_exchangeable(layout, columns):
        return None
    resampling = Permutations(columns.tested, columns.nuisance, columns.strata, seed, memory)
    inside = layout.weighted(np.ones((1, layout.samples)))
    return Scheme(
        resampling, columns.of_subject[layout.subject], inside, columns.nuisance, None, columns.inside_clusters
    )


def flipping(null: Layout, effect: Effect, tested: Array, seed: int, memory: int) -> Scheme:
    """The tested columns (n x k) go inside the scores."""
    basis = orthonormal_basis(null.design)
    # The null model of a change holds the tested column itself.
    others = orthonormal_basis(null.design[:, : null.curve_entries]) if effect.may_start_apart else basis
    inside = null.weighted(tested.T)
    inside = orthonormal_basis((inside - inside @ others @ others.T).T).T
    inside[np.abs(inside) < 1e-10] = 0
    units = null.units[null.subject]
    used = np.bincount(units, np.abs(inside).sum(axis=0)) > 0
    count, position = int(used.sum()), np.where(used, np.cumsum(used) - 1, -1)
    return Scheme(SignFlips(count, seed, memory), position[units], inside, np.zeros((count, 0)), basis)
