"""The warning about cages, litters and the like that the user did not name."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import flag
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.study.diagnostics.context import DiagnosticContext
from lsvcmm_cli.study.samples.usual_names import names_a_cluster, names_a_sex, names_kin

# One study in this many is warned by chance, however many columns are tried.
_ONE_IN = 200


class _Candidate(NamedTuple):
    """A column that groups subjects inside a term. `clusters` and the term's `levels` have an entry per subject."""

    column: str
    term: str
    clusters: np.ndarray
    levels: np.ndarray
    # Whether `clusters` splits the column's values by level, as where each group has its own cage 1.
    restarts: bool = False
    # Whether some clusters hold several levels, as families hold both sexes.
    spans: bool = False

    @property
    def size(self) -> int:
        return int(self.clusters.max()) + 1

    @property
    def splits_levels(self) -> bool:
        return self.spans or self.size > self.levels.max() + 1


def unnamed_clusters(context: DiagnosticContext) -> Iterator[WarningRecord]:
    if context.study.roles.cluster:
        return
    groupings = sorted(
        _groupings(context),
        key=lambda grouping: (grouping.restarts, grouping.spans, not grouping.splits_levels, -grouping.size),
    )
    named = next(
        (grouping for grouping in groupings if names_a_cluster(grouping.column) and not grouping.restarts), None
    )
    if named and not named.splits_levels:
        yield WarningRecord(
            "one-cluster-a-group",
            f"Each level of {named.term!r} is a single {named.column!r}, so the two cannot be told apart, and "
            f"{flag('--cluster', named.column)} would leave nothing to test. A finding may be due to either.",
        )
    elif found := named or _most_alike([grouping for grouping in groupings if grouping.splits_levels], context):
        where = f", some with several levels of {found.term!r}" if found.spans else f" inside {found.term!r}"
        renumber = (
            "its values seem to start again in each level, so give each its own ID, and then " if found.restarts else ""
        )
        yield WarningRecord(
            "unused-cluster",
            f"Column {found.column!r} puts the subjects in {found.size:,} groups{where}"
            f"{'' if named else ', and those of a group resemble each other'}. Counting them as independent gives "
            f"false findings: {renumber}give {flag('--cluster', found.column)}.",
        )


def _groupings(context: DiagnosticContext) -> Iterator[_Candidate]:
    layout, design = context.study.layout, context.study.design
    firsts = layout.starts[:-1]
    terms = {v.name: pd.factorize(v.values[firsts])[0] for v in design.listed if v.symbol not in design.changing}
    for column, codes in context.spare_columns.items() if terms else ():
        by_subject, is_named = np.maximum.reduceat(codes, firsts), names_a_cluster(column)
        moved = layout.subject_sums((codes >= 0) & (codes != by_subject[layout.subject])) > 0
        # A subject with no value is alone.
        clusters = pd.factorize(np.where(by_subject < 0, -1 - np.arange(len(by_subject)), by_subject))[0]
        in_company = (np.bincount(clusters)[clusters] > 1).mean()
        if moved.mean() > 0.2 * is_named or in_company < (0.1 if is_named else 0.5):
            continue
        for term, levels in terms.items():
            if _lie_inside(clusters, levels):
                yield _Candidate(column, term, clusters, levels)
                break
            split = pd.factorize(clusters * len(levels) + levels)[0]
            if names_kin(column) and names_a_sex(term) and clusters.max() > 1:
                yield _Candidate(column, term, clusters, levels, spans=True)
            elif is_named and _only_level_mates_are_alike(clusters, split, context):
                restarts = _may_restart(by_subject, levels)
                yield _Candidate(column, term, split if restarts else clusters, levels, restarts, spans=not restarts)


def _may_restart(codes: np.ndarray, levels: np.ndarray) -> bool:
    """If each level counts from 1, the one with the fewest values shares nearly all of them with another."""
    held = pd.crosstab(codes[codes >= 0], levels[codes >= 0]).to_numpy() > 0
    return bool((held[held.sum(axis=1) > 1].sum(axis=0) / held.sum(axis=0)).max() >= 0.9)


def _pairs(codes: np.ndarray) -> int:
    sizes = np.unique(codes, return_counts=True)[1]
    return int(sizes @ (sizes - 1))


def _squared_sums(clusters: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """The squared length of each cluster's summed profiles."""
    members = sparse.csc_array((np.ones(len(clusters)), clusters, np.arange(len(clusters) + 1)))
    return np.asarray(np.square(members @ profiles).sum(axis=1))


def _only_level_mates_are_alike(clusters: np.ndarray, split: np.ndarray, context: DiagnosticContext) -> bool:
    """In a cage that really holds several levels, mates of different levels are alike too."""
    if not 0 < _pairs(split) < _pairs(clusters):
        return False
    whole, parts = (_squared_sums(codes, context.profiles).sum() for codes in (clusters, split))
    within = (parts - np.square(context.profiles).sum()) / _pairs(split)
    return bool((whole - parts) / (_pairs(clusters) - _pairs(split)) < within / 3)


def _lie_inside(clusters: np.ndarray, levels: np.ndarray) -> bool:
    """Whether the share of cluster mates with the same level is at least halfway from chance to all."""
    chance = _pairs(levels) / _pairs(0 * levels)
    return _pairs(clusters * len(levels) + levels) / _pairs(clusters) >= (1 + chance) / 2


def _most_alike(groupings: list[_Candidate], context: DiagnosticContext) -> _Candidate | None:
    """The first grouping whose mates' residuals are more alike than in every shuffle of subjects within levels."""
    distinct: dict[bytes, _Candidate] = {}
    for grouping in groupings:
        distinct.setdefault(grouping.clusters.tobytes(), grouping)
    rng = np.random.default_rng(0)

    def likeness(clusters: np.ndarray) -> float:
        return float(_squared_sums(clusters, context.profiles) @ (1 / np.bincount(clusters)))

    def shuffled(grouping: _Candidate) -> np.ndarray:
        clusters = np.empty_like(grouping.clusters)
        order = np.lexsort((rng.random(len(clusters)), grouping.levels))
        clusters[np.argsort(grouping.levels, kind="stable")] = grouping.clusters[order]
        return clusters

    for grouping in distinct.values():
        observed = likeness(grouping.clusters) - 1e-9
        # Most columns are beaten within a few shuffles, which ends the work.
        if all(likeness(shuffled(grouping)) < observed for _ in range(_ONE_IN * len(distinct))):
            return grouping
    return None
