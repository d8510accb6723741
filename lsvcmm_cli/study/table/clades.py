"""--rank all: every clade of the taxonomy, once, as a further row of the table."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import Taxonomy
from lsvcmm_cli.study.table.counts import Counts
from lsvcmm_cli.study.table.ranks import Lineage, is_named, rank_namer


class Clades(NamedTuple):
    """Sorted by ID. `sums` has all of the table's columns. `around` has each feature's or clade's smallest clade."""

    ids: list[str]
    lineages: list[str]
    ranks: list[str]
    sums: sparse.csr_array
    around: dict[str, str]


def find_clades(features: list[str], counts: Counts, taxonomy: Taxonomy | None, source: str) -> Clades:
    """A chain of ranks that holds the same features is one clade, under its lowest name.

    Only features that occur in the samples count. One of them alone is no clade, and nor are all of them together.
    """
    if taxonomy is None:
        raise DataError(f"--rank all needs a taxonomy, and {source} has none. Give one with --taxonomy FILE.")
    occurring = np.flatnonzero(counts.samples_holding()).tolist()
    members: dict[Lineage, list[int]] = defaultdict(list)
    for row in occurring:
        lineage = taxonomy.lineages.get(features[row], ())
        for depth in (depth for depth, name in enumerate(lineage, 1) if is_named(name)):
            members[lineage[:depth]].append(row)
    lowest = {tuple(members[lineage]): lineage for lineage in sorted(members, key=len)}
    taken = set(features)
    clades = {_id_of(lineage, taken): lineage for rows, lineage in lowest.items() if 1 < len(rows) < len(occurring)}
    ids, id_of = sorted(clades), {lineage: clade for clade, lineage in clades.items()}

    def smallest(lineage: Lineage) -> str:
        return next((id_of[lineage[:end]] for end in range(len(lineage), 0, -1) if lineage[:end] in id_of), "")

    around = {features[row]: smallest(taxonomy.lineages.get(features[row], ())) for row in occurring}
    groups = [members[clades[clade]] for clade in ids]
    rows, starts = np.array([row for group in groups for row in group], int), np.cumsum([0, *map(len, groups)])
    # The members stay in the order of their IDs, so no sum depends on the order of the file.
    adder = sparse.csr_array((np.ones(len(rows)), counts.rows[rows], starts), shape=(len(ids), counts.table.shape[0]))
    sums = sparse.csr_array(adder @ counts.table)
    sums.eliminate_zeros()
    sums.sort_indices()
    return Clades(
        ids=ids,
        lineages=[";".join(clades[clade]) for clade in ids],
        ranks=list(map(rank_namer(taxonomy), map(clades.__getitem__, ids))),
        sums=sums,
        around=around | {clade: smallest(lineage[:-1]) for clade, lineage in clades.items()},
    )


def _id_of(lineage: Lineage, taken: set[str]) -> str:
    """A table of lineages has rows for the reads that were named no further."""
    name = ";".join(lineage)
    return f"{name};*" if name in taken else name
