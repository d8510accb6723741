"""Sum features to a taxonomic rank."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse

from lsvcmm_cli.errors import DataError, UsageError, counted, suggestion
from lsvcmm_cli.inputs import FeatureTable, Taxonomy
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.rank_places import DOMAINS, RANKS, RankPlaces

Lineage = tuple[str, ...]

UNASSIGNED = "unclassified"
_RANKS = ("kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_TOP_RANKS = ("kingdom", "domain", "superkingdom")
_PREFIX_LEVELS = {"sk": -1, "d": -1} | {letter: level for level, letter in enumerate("kpcofgst")}
_PREFIX = re.compile(r"(sk|[dkpcofgst])(?:__|:)")
_NO_NAME = re.compile(r"(?i)(\w{0,4}__|[a-z]:)?(na|nan|unassigned|unclassified|unknown|unidentified)?")


def rows_by_lineage(table: FeatureTable, rank: str, log: Log) -> tuple[dict[Lineage, list[int]], int]:
    """The rows of each lineage down to `rank`, and how many have no name there and go under their last named parent."""
    taxonomy = table.taxonomy
    if taxonomy is None:
        raise DataError(f"--rank {rank} needs a taxonomy, and {table.source} has none. Give one with --taxonomy FILE.")
    cut = _cutter(taxonomy, rank.casefold(), log)

    members: dict[Lineage, list[int]] = defaultdict(list)
    unassigned = 0
    # Adding in the order of the IDs makes each sum independent of the order of the rows.
    for row in sorted(range(len(table.features)), key=table.features.__getitem__):
        lineage, reaches_rank = cut(taxonomy.lineages.get(table.features[row], ()))
        if not reaches_rank or _NO_NAME.fullmatch(lineage[-1]):
            while lineage and _NO_NAME.fullmatch(lineage[-1]):
                lineage = lineage[:-1]
            lineage = (*lineage, UNASSIGNED)
            unassigned += 1
        members[lineage].append(row)
    return members, unassigned


def sum_to_rank(table: FeatureTable, rank: str, log: Log) -> FeatureTable:
    members, unassigned = rows_by_lineage(table, rank, log)
    taxonomy = table.taxonomy
    assert taxonomy is not None
    if unassigned == len(table.features):
        raise DataError(f"No feature has a name at rank {rank!r} in {taxonomy.source}. Give a higher --rank.")

    lineages = {";".join(lineage): lineage for lineage in sorted(members)}
    if len(lineages) < len(members):
        raise DataError(f"Names in {taxonomy.source} hold ';', which separates ranks. Remove it from the names.")
    _warn_of_look_alikes(list(lineages), taxonomy.source, log)
    groups = [members[lineage] for lineage in lineages.values()]
    rows = np.concatenate(groups)
    starts = np.cumsum([0, *map(len, groups)])
    adder = sparse.csr_array((np.ones(len(rows)), np.arange(len(rows)), starts), shape=(len(groups), len(rows)))
    sums = sparse.csr_array(adder @ table.values[rows])
    sums.eliminate_zeros()
    sums.sort_indices()
    pooled = f"; {unassigned:,} with no name there were pooled by parent, as '{UNASSIGNED}'" if unassigned else ""
    log.notes.append(f"Summed {counted(len(rows), 'feature')} into {len(groups):,} at rank {rank}{pooled}.")
    return FeatureTable(
        sums, list(lineages), table.samples, table.source, Taxonomy(lineages, taxonomy.source, taxonomy.ranks)
    )


def _warn_of_look_alikes(ids: list[str], source: str, log: Log) -> None:
    firsts: dict[str, str] = {}
    pairs = [(firsts.setdefault(re.sub(r"[\s_.]", "", name.casefold()), name), name) for name in ids]
    if twins := [pair for pair in pairs if pair[0] != pair[1]]:
        log.warn(
            "look-alike-values",
            f"{source} has {counted(len(twins), 'lineage')} spelled like another but for case, spacing or points, and "
            f"summed apart, such as {twins[0][0]!r} and {twins[0][1]!r}. If they are the same, spell them alike.",
        )


def _cutter(taxonomy: Taxonomy, rank: str, log: Log) -> Callable[[Lineage], tuple[Lineage, bool]]:
    """A function from a lineage to its part down to the rank, and whether it gets that far."""
    names = tuple(name.casefold() for name in taxonomy.ranks) or _RANKS
    asked = rank
    if rank in _TOP_RANKS and rank not in names:
        rank = next((name for name in names if name in _TOP_RANKS), rank)
    if rank not in names:
        raise UsageError(f"There is no rank {rank!r} in {taxonomy.source}. {suggestion(rank, names)}")
    depth = names.index(rank) + 1

    if not taxonomy.ranks:
        lineages = [lineage for lineage in taxonomy.lineages.values() if lineage]
        prefixes = [{match[1] for name in lineage if (match := _PREFIX.match(name))} for lineage in lineages]
        if 2 * sum(map(bool, prefixes)) > len(lineages):
            used = set().union(*prefixes)
            is_domain = depth == 1 and bool(used & {"d", "sk"}) and (asked != "kingdom" or "k" not in used)
            return lambda lineage: _cut_at_prefix(lineage, -1 if is_domain else depth - 1)
        return _cutter_by_place(lineages, "domain" if depth == 1 and asked != "kingdom" else rank, taxonomy.source, log)
    return lambda lineage: (lineage[:depth], len(lineage) >= depth)


def _cutter_by_place(
    lineages: list[Lineage], rank: str, source: str, log: Log
) -> Callable[[Lineage], tuple[Lineage, bool]]:
    places, index = _places(frozenset(lineages)), RANKS.index(rank)

    def cut(lineage: Lineage) -> tuple[Lineage, bool]:
        own = places.of(lineage)
        return lineage[: max(own[: index + 1]) + 1], 0 <= own[index] < len(lineage)

    deepest, usual = max(map(len, lineages), default=0), places.usual[index] + 1
    named = sorted(part for part, reaches_rank in map(cut, set(lineages)) if reaches_rank)
    levels = sorted({*map(len, named)}) or [usual]
    example = f", as in {max(named, key=lambda part: len(part) != usual)[-1]!r}" if named else ""
    # With no ending to go by, only a lineage of the usual length, or one from a domain down, is safely counted.
    start = places.usual[0]
    is_from_top = any(name.casefold() in DOMAINS for lineage in lineages for name in lineage[start : start + 1])
    is_doubtful = deepest - start > _RANKS.index("species") + 1 or (deepest - start <= 5 and not is_from_top)
    log.tell(
        "unnamed-ranks",
        f"The lineages in {source} have up to {counted(deepest, 'level')} and do not name their ranks; "
        f"level {' or '.join(map(str, levels))} was taken as the {rank}{example}"
        f"{', going by the endings of the names' if places.are_told else ''}. If that is wrong, give --taxonomy a "
        "file with a column for each rank.",
        as_warning=levels != [usual] if places.are_told else is_doubtful,
    )
    return cut


@lru_cache(maxsize=1)
def _places(lineages: frozenset[Lineage]) -> RankPlaces:
    """Kept, since --rank all asks for every rank."""
    return RankPlaces(lineages)


def _cut_at_prefix(lineage: Lineage, wanted: int) -> tuple[Lineage, bool]:
    for position, name in enumerate(lineage):
        if (match := _PREFIX.match(name)) and (level := _PREFIX_LEVELS[match[1]]) >= wanted:
            return lineage[: position + (level == wanted)], level == wanted
    return lineage, False


def is_named(name: str) -> bool:
    return not _NO_NAME.fullmatch(name)


def rank_namer(taxonomy: Taxonomy) -> Callable[[Lineage], str]:
    """A function from a lineage to the rank at which --rank would end it; or to 'clade', if there is none."""
    names = tuple(name.casefold() for name in taxonomy.ranks) or (*_RANKS, "domain")
    cutters = {name: _cutter(taxonomy, name, Log()) for name in names}
    return lambda lineage: next((name for name, cut in cutters.items() if cut(lineage) == (lineage, True)), "clade")
