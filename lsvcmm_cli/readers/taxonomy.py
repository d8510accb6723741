"""Taxonomy files: QIIME's, mothur's, one column per rank, or IDs and lineages with no header."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import FeatureTable, Taxonomy
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.parts import Holder
from lsvcmm_cli.readers.containers.rows import BREAK, Document, Row, uncalculated_error
from lsvcmm_cli.readers.containers.source import empty_error
from lsvcmm_cli.readers.ids import make_name, near_miss, require_unique
from lsvcmm_cli.readers.keyed import KeyedRows, keyed_rows_of_document, keyed_rows_of_frame
from lsvcmm_cli.readers.lineages import (
    found_lineages,
    joined_lineage,
    lineage_columns,
    looks_like_lineages,
    taxonomy_from_columns,
)
from lsvcmm_cli.readers.outline import outlines
from lsvcmm_cli.readers.producers import usearch
from lsvcmm_cli.readers.profile import Profile
from lsvcmm_cli.readers.rank_places import DOMAINS

_ACCESSION = re.compile(r"GC[AF]_(\d{9})\.\d+")
_FASTA = re.compile(r"(?:.*[/\\])?(.+?)(?:_genomic)?\.(?:fna|fa|fasta)(?:\.gz)?")


def lineage_frame(lineages: pd.Series) -> pd.DataFrame:
    return lineages.map(joined_lineage, na_action="ignore").to_frame("taxonomy")


def given_taxonomy(holder: Holder, table: FeatureTable, log: Log) -> Taxonomy:
    """From --taxonomy. Of a file with several parts, the one that fits the table."""
    if found := neighbouring_taxonomy(holder, table, log):
        return found
    studies = [part for part in holder.parts if part.is_study]
    others = [each.part for each in outlines(holder)] if len(holder.parts) > 1 else []
    return _of_part(holder, (studies + others + holder.parts)[0].take(log), table, log)


def neighbouring_taxonomy(holder: Holder, table: FeatureTable, log: Log) -> Taxonomy | None:
    """Of a file's other sheets or objects, the one that names most of the table's features, and most fully."""
    fullness, passed = {}, []
    for part in (each.part for each in outlines(holder) if each.has_lineages) if len(holder.parts) > 1 else ():
        try:
            lineages = _of_part(holder, part.content, table, Log()).lineages
            fullness[part] = (len(lineages), sum(map(len, lineages.values())))
        except DataError as error:
            passed.append(f"Passed over the {holder.kind} {part.name!r} as a taxonomy: {error}")
    if not fullness:
        log.notes += passed
        return None
    best = max(fullness, key=fullness.__getitem__)
    log.tell(
        "several-taxonomies",
        f"Took the {holder.kind} {best.name!r} of {holder.source} as the taxonomy"
        + (f", being the fullest of {listing(part.name for part in fullness)}." if len(fullness) > 1 else "."),
        as_warning=len(fullness) > 1,
    )
    return _of_part(holder, best.take(log), table, log)


def _of_part(holder: Holder, content: Document | Profile | pd.DataFrame, table: FeatureTable, log: Log) -> Taxonomy:
    source = holder.source
    if isinstance(content, Document):
        if content.uncalculated:
            raise uncalculated_error(content.uncalculated, source)
        if not content.head:
            raise empty_error(source)
        return taxonomy_of(keyed_rows_of_document(with_header(content, table.features, log), log), table, log)
    if isinstance(content, Profile):
        if (carried := content.table.taxonomy) is None:
            raise DataError(f"{source} is a table with no taxonomy. Give a taxonomy file to --taxonomy.")
        keyed = keyed_rows_of_frame(lineage_frame(pd.Series(carried.lineages)), source)
        return replace(taxonomy_of(keyed, table, log), ranks=carried.ranks)
    return taxonomy_of(keyed_rows_of_frame(content, source), table, log)


def at_bare_rank(table: FeatureTable, rank: str | None, log: Log) -> FeatureTable:
    """Lineages of one name, with nothing to tell its rank, are of the rank that is asked for."""
    taxonomy, rank = table.taxonomy, (rank or "").casefold()
    if not taxonomy or taxonomy.ranks or rank not in headings.RANKS[headings.RANKS.index("phylum") :]:
        return table
    lineages = set(taxonomy.lineages.values())
    if any(
        len(lineage) > 1 or re.match(r"\w+__|[a-z]:", lineage[0]) or lineage[0].casefold() in DOMAINS
        for lineage in lineages
    ):
        return table
    log.warn(
        "unnamed-ranks",
        f"Each lineage in {taxonomy.source} is one name, such as {min(lineages)[0]!r}, and was taken as the {rank}.",
    )
    return replace(table, taxonomy=replace(taxonomy, ranks=(rank,)))


def _with_the_tables_ids(keyed: KeyedRows, features: set[str], log: Log) -> KeyedRows:
    """A genome's path finds its accession or its file's name, and a name that R has changed finds its original."""
    position = max(keyed.id_candidates, key=lambda at: len(features & keyed.id_candidates[at]))
    if not features & keyed.id_candidates[position]:
        position = next(iter(keyed.named_id_columns), keyed.first_column)
    ids = keyed.column(position)
    found: dict[str, str] = {}
    for core in (_genome, _loose_name):
        if not (absent := sorted(features.difference(ids, found))):
            break
        cores = {name: core(name) for name in ids if name and name not in features}
        tally = Counter(cores.values())
        names = {core: name for name, core in cores.items() if tally[core] == 1}
        found |= {feature: names[core(feature)] for feature in absent if core(feature) in names}
    if not found:
        return keyed
    feature, name = next(iter(found.items()))
    log.notes.append(
        f"Found {counted(len(found), 'feature')} in {keyed.source} under another spelling: {feature!r} is {name!r}."
    )
    rows = dict(zip(ids, keyed.rows, strict=True))
    added = [[*rows[name][:position], feature, *rows[name][position + 1 :]] for feature, name in found.items()]
    return replace(keyed, rows=keyed.rows + added)


def _genome(name: str) -> str:
    if match := _ACCESSION.search(name):
        return match[0]
    return match[1] if (match := _FASTA.fullmatch(name)) else name


def _loose_name(name: str) -> str:
    """The versions of an assembly share its number, in GenBank and in RefSeq."""
    return match[1] if (match := _ACCESSION.search(name)) else make_name(name)


def with_header(document: Document, features: list[str], log: Log) -> Document:
    """The document, with a header added if its first row is already a feature's."""
    rows = list(document.rows)
    if usearch.is_sintax(rows):
        return replace(document, rows=usearch.sintax_lineages(rows, features, document.source, log))
    first = next((row for row in rows if not row.is_comment), rows[0])
    cells = first.cells()
    has_header = any(lineage_columns(row.cells()) for row in rows[: rows.index(first) + 1])
    if has_header or len(cells) < 2 or not (cells[0] in features or looks_like_lineages(cells[1:2])):
        return document
    width = max(row.width for row in rows)
    header = ["id", "taxonomy", *(f"column {number}" for number in range(3, width + 1))]
    return replace(document, rows=[Row(0, BREAK.join(header)), *rows])


def taxonomy_of(keyed: KeyedRows, table: FeatureTable, log: Log) -> Taxonomy:
    features = set(table.features)
    keyed = _with_the_tables_ids(replace(keyed, id_names=headings.FEATURE_ID), features, log)
    keyed.refuse_overlong(features)
    id_column = keyed.id_column(features, log)
    if id_column is None:
        ids = keyed.column(next(iter(keyed.id_candidates)))
        raise DataError(
            f"{keyed.source} and {table.source} have no feature IDs in common: the taxonomy has {listing(ids, 3)}, "
            f"and the table {listing(table.features, 3)}. "
            + (near_miss(table.features, ids) or "Give the taxonomy that was made from this table.")
        )
    others = [position for position in range(len(keyed.names)) if position != id_column]
    positions = found_lineages(keyed.names, keyed.column, others)
    if not positions:
        raise DataError(
            f"{keyed.source} has no lineages: its columns are {listing(filter(None, keyed.names), 10)}. "
            "Name one column 'taxonomy', or one for each rank: 'phylum', 'class' and so on."
        )

    for position in keyed.flaws.keys() & positions:
        raise DataError(keyed.flaws[position])
    used = (id_column, *positions)
    rows = list(dict.fromkeys(tuple(row[at] for at in used) for row in keyed.rows if row[id_column] in features))
    ids = [row[0] for row in rows]
    require_unique(ids, "feature", keyed.source)
    columns = {keyed.names[position]: [row[at] for row in rows] for at, position in enumerate(positions, 1)}
    taxonomy = taxonomy_from_columns(ids, columns, keyed.source)
    if taxonomy is None:
        raise DataError(f"The lineages in {keyed.source} are all empty. Check the step that wrote it.")
    log.notes.append(
        f"Read the taxonomy from {keyed.source} ({listing(columns, 10)})"
        + (f", in place of the one in {table.source}." if table.taxonomy else ".")
    )
    if absent := sorted(features - set(ids)):
        log.warn(
            "taxonomy-incomplete",
            f"{keyed.source} lacks {counted(len(absent), 'feature')} of the table: {listing(absent)}.",
        )
    return taxonomy
