"""Matrices that are linear in the precision P, such as Z'PZ, for a block of features."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lsvcmm_cli.model.covariance import CompoundSymmetry, Covariance
from lsvcmm_cli.model.layout import Array, Layout

# Takes whole subjects' rows, and those rows of PZ and of P's diagonal; gives those subjects' share of the matrix.
Share = Callable[[Array | slice, Array, Array], Array]

_MOST_PIECE_ENTRIES = 4_000_000


class PrecisionProduct:
    """Under compound symmetry the matrix is a sum of pieces, one per distinct number of visits, that all features
    share. Otherwise, or where the pieces would fill the memory, it is summed over the samples."""

    def __init__(self, layout: Layout, share: Share) -> None:
        self._layout, self._share = layout, share
        self._visits = layout.attendance[0]
        self.independent = share(slice(None), layout.design, np.ones(layout.samples))

    def __call__(self, covariance: Covariance) -> Array:
        count = len(covariance.ratio)
        if (
            isinstance(covariance, CompoundSymmetry)
            and len(self._visits) * self.independent.size <= _MOST_PIECE_ENTRIES
        ):
            factors = np.column_stack([np.ones(count), -covariance.shrinkage(self._visits)])
            return (factors @ self._pieces).reshape(count, *self.independent.shape)
        return np.stack([self._share(slice(None), *self._weighted(covariance, f)) for f in range(count)])

    def by_subject(self, covariance: Covariance, feature: int) -> Array:
        """Each subject's share of one feature's matrix."""
        design, diagonal = self._weighted(covariance, feature)
        return np.stack([self._share(rows, design[rows], diagonal[rows]) for rows in self._layout.subject_rows])

    def _weighted(self, covariance: Covariance, feature: int) -> tuple[Array, Array]:
        one = covariance[feature : feature + 1]
        return one.solve_columns(self._layout.design[None])[0], one.diagonal()[0]

    @cached_property
    def _pieces(self) -> Array:
        layout = self._layout
        sums = layout.subject_sums(layout.design, axis=0)
        pieces = [self.independent]
        for visits in self._visits:
            rows = np.flatnonzero(layout.visits[layout.subject] == visits)
            pieces.append(self._share(rows, sums[layout.subject[rows]], np.ones(len(rows))))
        return np.stack(pieces).reshape(len(pieces), -1)


def gram_product(layout: Layout) -> PrecisionProduct:
    """Z'PZ."""
    return PrecisionProduct(layout, lambda rows, weighted_design, _: layout.design[rows].T @ weighted_design)
