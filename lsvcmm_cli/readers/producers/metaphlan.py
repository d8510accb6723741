"""Tables that hold every rank at once, as MetaPhlAn's do. A clade includes its children, so one rank is kept."""

import re
from dataclasses import replace

import numpy as np
from scipy import sparse

from lsvcmm_cli.errors import DataError, UsageError, counted, listing, suggestion
from lsvcmm_cli.inputs import FeatureTable, Taxonomy
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.lineages import split_lineage

_RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_PREFIX_LEVELS = {"d": 0} | {letter: level for level, letter in enumerate("kpcofgst")}
_PREFIX = re.compile(r"([dkpcofgst])__")
_STRATUM = re.compile(r"\|(g__[^|]*\.s__[^|]*|unclassified)$")
_ROUNDING = 0.01


def one_rank(table: FeatureTable, rank: str | None, log: Log) -> FeatureTable:
    """The table itself, unless some of its rows are sums of others."""
    lineages = [split_lineage(feature) or (feature,) for feature in table.features]
    rows = {lineage: row for row, lineage in enumerate(lineages)}
    parents = {}
    for row, lineage in enumerate(lineages):
        above = (rows[lineage[:depth]] for depth in range(len(lineage) - 1, 0, -1) if lineage[:depth] in rows)
        if (parent := next(above, None)) is not None:
            parents[row] = parent
    if not parents:
        _warn_of_bare_ranks(table, lineages, log)
        return table
    if all(_STRATUM.search(table.features[row]) for row in parents):
        log.warn(
            "strata-set-aside",
            f"Set aside {counted(len(parents), 'row')} of {table.source} that split a feature by species, "
            f"such as {table.features[next(iter(parents))]!r}, and kept the totals.",
        )
        return _only(table, [row for row in range(len(lineages)) if row not in parents])
    is_metaphlan = any(";" not in table.features[row] and _PREFIX.match(table.features[row]) for row in parents)
    is_tree = all(lineage[:-1] in rows for lineage in lineages if len(lineage) > 1)
    if not is_metaphlan and not (is_tree and _parents_cover_children(table.values, parents)):
        return table  # such a parent is the remainder with no name below it

    rank = (rank or "").casefold()
    levels = [_level(lineage) for lineage in lineages]
    wanted = _wanted_level(rank, levels, table.source)
    split = {parents[row] for row in parents if levels[row] <= wanted}
    kept = [row for row, level in enumerate(levels) if level <= wanted and row not in split]
    higher = [table.features[row] for row in kept if levels[row] < wanted]
    log.notes.append(
        f"{table.source} holds several ranks; kept its {counted(len(kept) - len(higher), 'row')} at rank "
        f"{_RANKS[wanted]}{f', and {listing(higher)} with nothing at that rank' if higher else ''}. "
        "--rank chooses another."
    )
    totals = table.values.sum(axis=1)
    whole = sum(total for row, total in enumerate(totals) if row not in parents)
    if whole > 0 and (lost := 1 - totals[kept].sum() / whole) > _ROUNDING:
        log.warn(
            "abundance-left-out",
            f"{lost:.0%} of the abundance in {table.source} is in no row at rank {_RANKS[wanted]}, and is left out. "
            "A higher --rank keeps more.",
        )
    taxonomy = Taxonomy({table.features[row]: lineages[row] for row in kept}, table.source)
    return replace(_only(table, kept), taxonomy=table.taxonomy or taxonomy)


def _warn_of_bare_ranks(table: FeatureTable, lineages: list[tuple[str, ...]], log: Log) -> None:
    examples = {_level(lineage): lineage[0] for lineage in lineages if len(lineage) == 1 and _PREFIX.match(lineage[0])}
    if len(examples) > 1:
        log.warn(
            "mixed-ranks",
            f"{table.source} has features of several ranks, such as {listing(examples.values(), 3)}. "
            "If the higher ones include the lower, reads count more than once: keep one rank.",
        )


def _level(lineage: tuple[str, ...]) -> int:
    prefix = _PREFIX.match(lineage[-1])
    return _PREFIX_LEVELS[prefix[1]] if prefix else len(lineage) - 1


def _wanted_level(rank: str, levels: list[int], source: str) -> int:
    if not rank:
        return min(max(levels), _RANKS.index("species"))
    rank = "kingdom" if rank in ("domain", "superkingdom") else rank
    if rank not in _RANKS:
        raise UsageError(f"There is no rank {rank!r} in {source}. {suggestion(rank, _RANKS)}")
    if _RANKS.index(rank) not in levels:
        raise DataError(f"{source} has no rows at rank {rank!r}. Give another --rank.")
    return _RANKS.index(rank)


def _parents_cover_children(values: sparse.csr_array, parents: dict[int, int]) -> bool:
    size = values.shape[0]
    children = sparse.csr_array((np.ones(len(parents)), (list(parents.values()), list(parents))), shape=(size, size))
    return bool((children @ values - (1 + _ROUNDING) * values).max() <= 0)


def _only(table: FeatureTable, rows: list[int]) -> FeatureTable:
    return replace(table, values=table.values[rows], features=[table.features[row] for row in rows])
