"""Which subjects a subject-level effect compares, and whether they may be permuted."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.inference.effect import Effect, orthonormal_basis, split_columns
from lsvcmm_cli.model.layout import Array, Layout

# Visits missed at random stay well within this ratio of information.
_IMBALANCE = 1.25


class SubjectColumns(NamedTuple):
    """The subjects that a subject-level effect involves, with their tested columns, nuisance columns and strata."""

    subjects: Array
    tested: Array
    nuisance: Array
    strata: Array


def subject_columns(layout: Layout, effect: Effect, fixed: Array) -> SubjectColumns:
    firsts, others = layout.starts[:-1], len(fixed) - effect.contrast.shape[1]
    contrast = np.pad(effect.contrast, ((0, 0), (others, 0) if effect.is_constant else (0, others)))
    rest, tested = split_columns(np.hstack([layout.varying, layout.constant])[firsts][:, fixed], contrast[:, fixed])
    compared = effect.compared[firsts]
    subjects = np.flatnonzero(compared | (np.abs(tested[~compared]).max(initial=0) > 1e-9))
    nuisance = orthonormal_basis(np.where(np.abs(rest) < 1e-12, 0, rest)[subjects])
    return SubjectColumns(subjects, tested[subjects], nuisance, compared[subjects].astype(int))


def are_exchangeable(layout: Layout, columns: SubjectColumns) -> bool:
    """Whether the visits inform the observed arrangement about as well as a random one.

    A small group with the best follow-up is better informed, which would pass for an effect. Being worse informed
    through missed visits only makes permutations cautious, but through low weights it leaves them no power.
    """
    compared = columns.strata == 1
    subjects, tested = columns.subjects[compared], columns.tested[compared]
    seen = layout.subject_sums(layout.interpolation, axis=0)[subjects].clip(max=1)

    def relative_information(precisions: Array) -> float:
        totals = np.maximum(precisions.sum(axis=0), 1e-300)
        observed = np.sum(tested**2, axis=1) @ precisions - np.sum((tested.T @ precisions) ** 2, axis=0) / totals
        expected = (totals - np.sum(precisions**2, axis=0) / totals) * tested.var(axis=0, ddof=1).sum()
        informed = expected > 1e-9
        return float(np.mean(observed[informed] / expected[informed])) if informed.any() else 1.0

    by_visits = relative_information(seen)
    with_weights = relative_information(seen * (layout.subject_sums(layout.weights) / layout.sizes)[subjects, None])
    return max(by_visits, with_weights) < _IMBALANCE and with_weights > by_visits / _IMBALANCE
