"""Decide which of the model's other terms could leak into an effect, and so must be thinned away.

A term cannot leak if, at each time, the tested contrast is balanced within its levels. Then it is left in the counts,
however large it is, since thinning would only cost reads. The design alone decides, so all features and shards agree.
"""

import numpy as np
from scipy import special

from lsvcmm_cli.inference.effect import Effect, orthonormal_basis, split_columns
from lsvcmm_cli.inference.reference.adjustment import OtherColumns
from lsvcmm_cli.inference.significance.within import group_means
from lsvcmm_cli.inference.windows import time_bins
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.study.design.effects import symbols_of
from lsvcmm_cli.study.design.variables import MOST_STRATA
from lsvcmm_cli.study.formula.terms import Symbol, Term
from lsvcmm_cli.study.study import Study

# An imbalance that chance would give more often than this is one that the resamples have too.
_CHANCE = 0.05


def other_columns(study: Study, effect: Effect) -> OtherColumns:
    columns, balance = study.design.varying + study.design.constant, _Balance(study, effect)
    tested_terms = _tested_terms(study, effect)
    others = {
        column.term for column in columns if column.term not in tested_terms and np.ptp(column.values[effect.compared])
    }

    marginal = {term for term in others if any(set(term) < set(tested) for tested in tested_terms)}
    if not marginal or balance.is_exact(marginal):
        marginal = set()
    thinned = marginal | {term for term in others - marginal if not balance.holds({term})}
    # An interaction without its main effects would depend on the reference levels.
    thinned |= {term for term in others if any(set(term) < set(higher) for higher in thinned)}
    terms = [column.term for column in columns]

    def marks(chosen: set[Term]) -> Array:
        return np.array([term in chosen for term in terms])

    return OtherColumns(
        marks(others), [marks({term}) for term in dict.fromkeys(terms) if term in thinned], marks(marginal)
    )


def _tested_terms(study: Study, effect: Effect) -> set[Term]:
    """A level has none: it only holds the terms at given values."""
    columns = study.design.constant if effect.is_constant else study.design.varying
    used = np.asarray(effect.contrast.any(axis=0)) & (not effect.is_level)
    return {column.term for column, is_used in zip(columns, used, strict=True) if is_used}


class _Balance:
    """Whether the tested contrast, given the columns that the null model fits at each time, goes with some terms."""

    def __init__(self, study: Study, effect: Effect) -> None:
        self._study, self._effect, layout = study, effect, study.layout
        if effect.is_level:
            # The samples' weights in the level.
            self._tested, self._free = np.linalg.pinv(layout.varying).T @ effect.contrast.T, layout.varying[:, :1]
        elif effect.is_constant:
            rest, self._tested = split_columns(layout.constant, effect.contrast)
            self._free = np.hstack([layout.varying, rest])
        else:
            self._free, self._tested = split_columns(layout.varying, effect.contrast)

    def is_exact(self, terms: set[Term]) -> bool:
        return self._imbalance(terms)[0] < 1e-9

    def holds(self, terms: set[Term]) -> bool:
        """Up to chance, by the F test of the contrast on the terms' cells."""
        if self._effect.is_level and not self._study.design.changing.isdisjoint(_symbols(terms)):
            # A level's times are compared too, and the term may go with those.
            return len(self._study.design.varying) == 1
        share, cells, left = self._imbalance(terms)
        return share < 1e-9 or not left or bool(special.betaincc(cells / 2, left / 2, min(share, 1)) > _CHANCE)

    def _imbalance(self, terms: set[Term]) -> tuple[float, int, int]:
        """The share of the contrast that the terms' cells explain, their degrees of freedom, and those left."""
        cells, sums = self._cells(terms), np.zeros(4)
        for rows in self._replicates(terms):
            members = np.unique(cells[rows], return_inverse=True)[1]
            free, tested = orthonormal_basis(self._free[rows]), self._tested[rows]
            tested = tested - free @ (free.T @ tested)
            # What is left of the contrast, and of the free columns, inside the cells.
            inside, others = (columns - group_means(columns, members) for columns in (tested, free))
            vectors, lengths, _ = np.linalg.svd(others, full_matrices=False)
            others, total = vectors[:, lengths > 1e-7], np.sum(tested**2)
            explained, rank = (
                total - np.sum(inside**2) + np.sum((others.T @ inside) ** 2),
                members.max() + 1 + others.shape[1],
            )
            sums += explained, total, rank - free.shape[1], len(rows) - rank
        is_flat = sums[1] < 1e-12 * np.sum(self._tested**2)
        return 0.0 if is_flat else sums[0] / sums[1], int(sums[2]), int(sums[3])

    def _cells(self, terms: set[Term]) -> Array:
        """Levels that are not compared keep cells of their own, since they inform the other terms too."""
        variables, effect = self._study.design.variables, self._effect
        codes = [variables[symbol].strata(MOST_STRATA) for symbol in _symbols(terms)]
        if not effect.is_level:
            symbols = symbols_of(self._study.design, effect)
            codes += [np.where(effect.compared, -1, variables[symbol].groups()[0]) for symbol in symbols]
        return np.unique(codes, axis=1, return_inverse=True)[1].ravel()

    def _replicates(self, terms: set[Term]) -> list[Array]:
        """The samples of each bin of time; or one for each subject, where every time would repeat the others."""
        layout, design = self._study.layout, self._study.design
        if self._effect.within_subjects or not design.changing.isdisjoint(_symbols(terms)):
            return [np.flatnonzero(members) for members in time_bins(layout).members]
        return [layout.starts[:-1]]


def _symbols(terms: set[Term]) -> set[Symbol]:
    return {symbol for term in terms for symbol in term}
