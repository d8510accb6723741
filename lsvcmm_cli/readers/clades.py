"""Tables that hold several ranks. Where the numbers show that a clade includes its children, one rank is kept."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from lsvcmm_cli.errors import DataError, UsageError, counted, listing, suggestion
from lsvcmm_cli.inputs import FeatureTable, Taxonomy
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.matrices import column_sums, summed_rows
from lsvcmm_cli.readers.lineages import split_lineage
from lsvcmm_cli.readers.profile import Profile, only_rows
from lsvcmm_cli.readers.rank_places import RANKS, RankPlaces

_RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
LEVELS = {"domain": 0, "superkingdom": 0} | {rank: level for level, rank in enumerate(_RANKS)}
_PREFIX_LEVELS = {"d": 0} | {letter: level for level, letter in enumerate("kpcofgst")}
_PREFIX = re.compile(r"([dkpcofgst])__")
_BARE, _BREAK = re.compile(r"([dkpcofgst])__[^;|]*"), re.compile(r"[;|.,]")
_ROOTS = ("root", "cellular organisms")
_ROUNDING = 0.01
# The share of the children's abundance by which they may exceed their parents: MetaPhlAn 4 files some clades twice.
_MOST_EXCESS, _MOST_STATED_EXCESS = 0.1, 0.25

Lineage = tuple[str, ...]


def one_rank(profile: Profile, rank: str | None, log: Log) -> Profile:
    """The profile itself, unless some of its rows include others."""
    table = profile.table
    if profile.nesting is False or profile.has_functions:
        return profile
    paths, are_ids = _paths(profile)
    parents = _parents(paths) if max(map(len, paths)) > 1 else np.full(len(paths), -1)
    if (parents < 0).all():
        return replace(profile, table=_one_bare_rank(profile, rank, log))
    is_stated = profile.nesting or (
        are_ids and any(re.match(r"[a-z]__[^;]*[|.][a-z]__", name) for name in table.features)
    )
    if not _is_nested(table.values, paths, parents, are_ids=are_ids, is_stated=bool(is_stated)):
        return replace(profile, table=_without_sums(table, paths, parents, are_ids, log))

    if profile.paths and not profile.ranks and not rank:
        return replace(profile, table=_lowest_rows(table, parents, log))
    levels = _levels(paths, parents, profile.ranks)
    wanted = _wanted_level(rank, levels, table.source)
    kept = levels <= wanted
    kept[parents[kept & (parents >= 0)]] = False
    whole = column_sums(table.values, parents < 0)
    kept[_counted_elsewhere(table.values, paths, parents, kept, levels < wanted, whole)] = False
    higher = [table.features[row] for row in np.flatnonzero(kept & (levels < wanted))]
    log.notes.append(
        f"{table.source} holds several ranks; kept its {counted(int(kept.sum()) - len(higher), 'row')} at rank "
        f"{_RANKS[wanted]}{f', and {listing(higher)} with nothing at that rank' if higher else ''}, and set aside "
        f"{counted(int((~kept).sum()), 'row')} of other ranks. --rank chooses another."
    )
    _warn_of_loss(table, whole, kept, f"at rank {_RANKS[wanted]}", log)
    taxonomy = Taxonomy({table.features[row]: paths[row] for row in np.flatnonzero(kept)}, table.source)
    return replace(profile, table=replace(only_rows(table, kept), taxonomy=table.taxonomy or taxonomy))


def _lowest_rows(table: FeatureTable, parents: np.ndarray, log: Log) -> FeatureTable:
    """For lineages whose depth does not tell their rank, as NCBI's."""
    kept = ~np.isin(np.arange(len(parents)), parents)
    log.notes.append(
        f"{table.source} holds several ranks; kept the {counted(int(kept.sum()), 'row')} with none below, and set "
        f"aside {counted(int((~kept).sum()), 'row')} that include them."
    )
    _warn_of_loss(table, column_sums(table.values, parents < 0), kept, "of the lowest rank", log)
    return only_rows(table, kept)


def _warn_of_loss(table: FeatureTable, whole: np.ndarray, kept: np.ndarray, where: str, log: Log) -> None:
    if whole.sum() > 0 and (lost := 1 - column_sums(table.values, kept).sum() / whole.sum()) > _ROUNDING:
        log.warn(
            "abundance-left-out",
            f"{lost:.0%} of the abundance in {table.source} is in no row {where}, and is left out. "
            "A higher --rank keeps more.",
        )


def _paths(profile: Profile) -> tuple[list[Lineage], bool]:
    """Each row's place in the tree, and whether its ID says so. OTUs, which share lineages, have none."""
    table = profile.table
    if profile.paths:
        return profile.paths, False
    paths = [split_lineage(name) or (name,) if _BREAK.search(name) else (name,) for name in table.features]
    if table.taxonomy and all(len(path) == 1 for path in paths):
        lineages = table.taxonomy.lineages
        if len(set(lineages.values())) == len(lineages):
            return [lineages.get(name, (name,)) for name in table.features], False
    return paths, True


def _parents(paths: list[Lineage]) -> np.ndarray:
    """The row of each row's nearest ancestor, or -1."""
    rows = {path: row for row, path in enumerate(paths)}
    above = ((rows[path[:depth]] for depth in range(len(path) - 1, 0, -1) if path[:depth] in rows) for path in paths)
    return np.array([next(ancestors, -1) for ancestors in above])


def _is_nested(
    values: sparse.csr_array, paths: list[Lineage], parents: np.ndarray, *, are_ids: bool, is_stated: bool
) -> bool:
    """A parent that is no sum is the remainder with no name below it, and bears no relation to its children."""
    rows, groups = np.unique(np.append(-1, parents), return_inverse=True)
    children, reported = summed_rows(values, groups[1:] - 1, len(rows) - 1), values[rows[1:]]
    below, totals = children.sum(axis=1), reported.sum(axis=1)
    excess = (children - (1 + _ROUNDING) * reported).maximum(0).sum(axis=1)
    if is_stated:
        return bool(excess.sum() <= _MOST_STATED_EXCESS * below.sum())
    if not (seen := below > 0).any() or excess.sum() > _MOST_EXCESS * below.sum():
        return False
    is_equal = abs(children - reported).sum(axis=1) <= 0.001 * totals
    is_close = (excess == 0) & (below >= 0.75 * totals)
    known = set(paths)
    is_tree = not excess.any() and all(path[:-1] in known for path in paths if len(path) > 1)
    is_many = seen.sum() >= 3
    return bool(
        is_equal[seen].mean() >= 0.5 or (is_close[seen].mean() >= 0.5 and (are_ids or is_many)) or (is_tree and is_many)
    )


def _without_sums(
    table: FeatureTable, paths: list[Lineage], parents: np.ndarray, are_ids: bool, log: Log
) -> FeatureTable:
    """Among remainders, single rows may still be the sum of everything below them."""
    values, size = table.values, len(paths)
    totals, below, kept = values.sum(axis=1), np.zeros(size), np.ones(size, dtype=bool)
    members: dict[int, list[int]] = defaultdict(list)
    for row in sorted(range(size), key=lambda row: -len(paths[row])):
        if row in members and totals[row] >= 20 and abs(totals[row] - below[row]) <= 1e-4 * totals[row]:
            counts = values[[row]].toarray()[0]
            kept[row] = np.count_nonzero(counts) < 3 or not np.allclose(
                counts, values[members[row]].sum(axis=0), rtol=1e-3
            )
        if parents[row] >= 0:
            below[parents[row]] += below[row] + totals[row] * kept[row]
            members[parents[row]] += members.get(row, []) + ([row] if kept[row] else [])
    if not kept.all():
        sums = [table.features[row] for row in np.flatnonzero(~kept)]
        log.warn(
            "total-row",
            f"Set aside {counted(len(sums), 'row')} of {table.source} that add up the rows below: {listing(sums)}.",
        )
        return only_rows(table, kept)
    if are_ids:
        log.notes.append(
            f"{counted(len(members), 'row')} of {table.source}, such as {table.features[min(members)]!r}, have rows "
            "below them but are not their sum, and were kept as the reads with no lower name."
        )
    return table


def _counted_elsewhere(
    values: sparse.csr_array,
    paths: list[Lineage],
    parents: np.ndarray,
    kept: np.ndarray,
    is_higher: np.ndarray,
    whole: np.ndarray,
) -> list[int]:
    """Higher rows that seem childless because their children are filed under another lineage.

    Such a row either equals the rows that carry its name, or has no room beside the rows of the rank.
    """
    suspects = np.flatnonzero(kept & is_higher).tolist()
    carriers: dict[str, list[int]] = {paths[row][-1]: [] for row in suspects}
    for row in np.flatnonzero(kept).tolist():
        for name in carriers.keys() & paths[row][:-1]:
            carriers[name].append(row)
    unaccounted = whole - column_sums(values, kept & (~is_higher | (parents < 0)))
    unaccounted = np.maximum(unaccounted, 0) + 1e-6 * whole + 2 * max(-unaccounted.min(), 0)
    found = []
    for row in suspects:
        counts, others = values[[row]].toarray()[0], carriers[paths[row][-1]]
        is_twin = bool(others) and np.allclose(counts, values[others].sum(axis=0), rtol=_ROUNDING)
        if is_twin or (parents[row] >= 0 and ((1 - _ROUNDING) * counts > unaccounted).any()):
            found.append(row)
    return found


def _levels(paths: list[Lineage], parents: np.ndarray, ranks: list[str] | None) -> np.ndarray:
    """0 for a kingdom to 7 for a strain. A clade between two ranks lies just below its parent."""
    levels, places = np.zeros(len(paths)), RankPlaces(() if ranks else paths)
    for row in sorted(range(len(paths)), key=lambda row: len(paths[row])):
        path, between = paths[row], levels[parents[row]] + 0.01 if parents[row] >= 0 else -0.5
        if ranks:
            levels[row] = LEVELS.get(ranks[row].casefold(), between)
        elif prefix := _PREFIX.match(path[-1]):
            levels[row] = _PREFIX_LEVELS[prefix[1]]
        elif places.are_told:
            own = places.of(path)
            levels[row] = LEVELS[RANKS[own.index(len(path) - 1)]] if len(path) - 1 in own else between
        else:
            levels[row] = between if path[-1].startswith("x__") else len(path) - 1 - (path[0].casefold() in _ROOTS)
    return levels


def _wanted_level(rank: str | None, levels: np.ndarray, source: str) -> int:
    if not rank:
        return int(min(max(levels.max(), 0), LEVELS["species"]))
    if (rank := rank.casefold()) not in LEVELS:
        raise UsageError(f"There is no rank {rank!r} in {source}. {suggestion(rank, _RANKS)}")
    if LEVELS[rank] not in levels:
        raise DataError(f"{source} has no rows at rank {rank!r}. Give another --rank.")
    return LEVELS[rank]


def _one_bare_rank(profile: Profile, rank: str | None, log: Log) -> FeatureTable:
    """Rows that state their rank but no lineage. They nest if no rank holds more than the one above it."""
    table = profile.table
    if profile.ranks:
        levels = np.array([LEVELS.get(name.casefold(), -1) for name in profile.ranks])
    else:
        prefixes = (_BARE.fullmatch(name) for name in table.features)
        levels = np.array([_PREFIX_LEVELS[prefix[1]] if prefix else -1 for prefix in prefixes])
    if len(present := np.unique(levels[levels >= 0])) < 2:
        return table
    examples = listing((table.features[int(np.argmax(levels == level))] for level in present), 3)
    totals = np.array([column_sums(table.values, levels == level) for level in present])
    is_shown = not (totals[1:] > (1 + _ROUNDING) * totals[:-1]).any() and totals[1].sum() >= 0.9 * totals[0].sum()
    if not is_shown and not (profile.nesting and profile.ranks):
        log.tell(
            "mixed-ranks",
            f"{table.source} has features of several ranks, such as {examples}. Their totals do not show that the "
            "higher ones include the lower; if they do, reads count more than once: keep one rank.",
            as_warning=not profile.ranks,
        )
        return table
    wanted = _wanted_level(rank, levels, table.source)
    kept = (levels == wanted) | np.array([name.casefold() in ("unclassified", "unknown") for name in table.features])
    log.warn(
        "mixed-ranks",
        f"{table.source} has features of several ranks, such as {examples}, and each rank repeats the reads of the "
        f"next. Kept rank {_RANKS[wanted]}, and set aside {counted(int((~kept).sum()), 'row')}. "
        "--rank chooses another.",
    )
    _warn_of_loss(table, totals[0], kept, f"at rank {_RANKS[wanted]}", log)
    table = only_rows(table, kept)
    lineages: dict[str, Lineage] = {name: (name,) for name in table.features}
    return replace(table, taxonomy=table.taxonomy or Taxonomy(lineages, table.source, (_RANKS[wanted],)))
