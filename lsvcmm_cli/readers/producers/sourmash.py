"""sourmash tax: a long summary that repeats each sample at every rank, or gather's matches with their lineages.

The shares that are weighted by abundance are used. The plain ones count each distinct k-mer once.
"""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError, UsageError, suggestion
from lsvcmm_cli.inputs import Taxonomy
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.lineages import split_lineage
from lsvcmm_cli.readers.long import read_long
from lsvcmm_cli.readers.profile import Profile, Request, only_rows

NAME = "sourmash"
_TOP_RANKS = ("superkingdom", "domain", "kingdom")


def recognises(columns: Columns) -> bool:
    keys = {*columns.keys}
    return {"queryname", "lineage"} <= keys and ({"rank", "fraction"} <= keys or "funiqueweighted" in keys)


def read(columns: Columns, request: Request) -> Profile:
    keys = columns.keys
    sample, lineage = keys.index("queryname"), keys.index("lineage")
    if not any(columns.texts(lineage)):
        raise DataError(f"No row of {columns.source} has a lineage. Check the taxonomy that sourmash was given.")
    if "queryfilename" in keys and not all(columns.texts(sample)):
        sample = keys.index("queryfilename")
    if "rank" not in keys:
        profile = read_long(columns, request, sample, [lineage], keys.index("funiqueweighted"), adds_up=True)
        table = replace(profile.table, features=[name or "unclassified" for name in profile.table.features])
        return Profile(table, profile.format, flaws=profile.flaws, nesting=False, whole=1)

    ranks = tuple(dict.fromkeys(columns.texts(keys.index("rank"))))
    if odd := [name for name in ranks if name != name.casefold() and name.casefold() in ranks]:
        raise DataError(f"{columns.source} has both {odd[0]!r} and {odd[0].casefold()!r} for a rank. Spell them alike.")
    rank = _wanted_rank(ranks, request.reading.filters.rank, columns.source)
    value = keys.index("fweightedatrank" if "fweightedatrank" in keys else "fraction")
    # Every rank has its own 'unclassified', so the rank is part of the ID until one is chosen.
    profile = read_long(columns, request, sample, [keys.index("rank"), lineage], value)
    table = only_rows(profile.table, np.array([name.startswith(f"{rank};") for name in profile.table.features]))
    features = [name.partition(";")[2] for name in table.features]
    if len(ranks) > 1:
        request.log.notes.append(f"{table.source} holds several ranks; kept rank {rank}. --rank chooses another.")
    lineages = {name: split_lineage(name) for name in features}
    # A summary of one rank does not say which the others are.
    is_complete = max(map(len, lineages.values())) == ranks.index(rank) + 1
    taxonomy = Taxonomy(lineages, table.source, ranks if is_complete else ())
    table = replace(table, features=features, taxonomy=taxonomy)
    flaws = profile.flaws
    flaws.texts = {(name.removeprefix(f"{rank};"), where): text for (name, where), text in flaws.texts.items()}
    return Profile(table, profile.format, flaws=flaws, nesting=False, whole=1)


def _wanted_rank(ranks: tuple[str, ...], asked: str | None, source: str) -> str:
    if not asked or len(ranks) == 1:
        return "species" if "species" in ranks else ranks[-1]
    asked = asked.casefold()
    for rank in (asked, *(_TOP_RANKS if asked in _TOP_RANKS else ())):
        if rank in ranks:
            return rank
    raise UsageError(f"There is no rank {asked!r} in {source}. {suggestion(asked, ranks)}")
