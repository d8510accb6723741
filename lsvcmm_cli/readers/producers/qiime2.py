"""QIIME 2: artifacts, which are zip archives with the data under UUID/data/, exported tables, and bar plots' CSVs.

A bar plot has samples in rows, then the taxa of one level, then every column of the metadata.
"""

import re
from dataclasses import replace

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.numbers import Flaws
from lsvcmm_cli.readers.containers.source import Source, zip_member
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.keyed import keyed_rows_of_columns
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "QIIME 2"
_PAYLOAD = re.compile(r"[^/]+/data/(feature-table\.biom|taxonomy\.tsv|metadata\.tsv)")
_LEVEL = re.compile(r"[^/]+/data/level-(\d+)\.csv")
_TOP_RANK = re.compile(r"\w{1,4}__.*|Bacteria|Archaea|Eukaryota|Fungi|Viruses|Unassigned")
_NO_COUNTS = {
    "PresenceAbsence": "presence and absence",
    "Composition": "values with a pseudocount added",
    "Balance": "log-ratios",
    "PercentileNormalized": "percentiles",
    "Design": "a design matrix",
}


def recognises(columns: Columns) -> bool:
    return "Constructed from biom file" in columns.preamble or bool(_taxa(columns))


def read(columns: Columns, request: Request) -> Profile:
    if not (taxa := _taxa(columns)):
        return replace(read_wide(columns, request), producer=f"{NAME} or biom convert")
    flaws, rest = Flaws(request.reading.blank_is_zero), range(taxa.stop, len(columns.names))
    samples, described = (
        columns.texts(0),
        {columns.names[at]: texts for at, texts in columns.several_texts(rest).items()},
    )
    if described:
        request.log.notes.append(f"These columns of {columns.source} are metadata, not taxa: {listing(described, 20)}.")
    values = columns.numbers(taxa, samples, flaws, turn=True)
    table = FeatureTable(values, [columns.names[at] for at in taxa], samples, columns.source)
    carried = keyed_rows_of_columns(samples, described, columns.source, columns.format) if described else None
    return Profile(table, "a bar plot's table", flaws=flaws, nesting=False, sample_data=carried)


def _taxa(columns: Columns) -> range:
    """The columns of a bar plot's taxa, which all have as many ranks."""
    if columns.keys[0] != "index" or len(columns.names) < 2:
        return range(0)
    depth = columns.names[1].count(";")
    is_taxon = [name.count(";") == depth and bool(depth or _TOP_RANK.fullmatch(name)) for name in columns.names[1:]]
    taxa = range(1, 1 + [*is_taxon, False].index(False))
    return range(0) if any(is_taxon[len(taxa) :]) or any(";" in name for name in columns.names[taxa.stop :]) else taxa


def archive_content(source: Source, members: list[str], reading: ReadingPlan) -> tuple[Source, str]:
    """The table, taxonomy or metadata in an artifact, or the only file in a plain zip, and any semantic type."""
    files = [member for member in members if not member.startswith("__MACOSX/")]
    kind = ""
    if described := next((member for member in files if re.fullmatch(r"[^/]+/metadata\.yaml", member)), None):
        stated = re.search(r"(?m)^type: *(.*\S)", zip_member(source, described).read().decode(errors="replace"))
        kind = stated[1] if stated else "unknown"
    content = re.match(r"FeatureTable\[(\w+)", kind)
    if content and content[1] in _NO_COUNTS and reading.scale.gives_ratios:
        raise DataError(
            f"{source.name} is a {kind}, which holds {_NO_COUNTS[content[1]]} and not counts. Give the "
            "FeatureTable[Frequency] that it was made from, or fit its values as they are with --transform none."
        )
    levels = sorted((int(match[1]), match[0]) for member in files if (match := _LEVEL.fullmatch(member)))
    payloads = (
        [member for _, member in levels[-1:]] or [member for member in files if _PAYLOAD.fullmatch(member)] or files
    )
    if len(payloads) == 1:
        return zip_member(source, payloads[0]), content[0] + "]" if content else ""
    if kind:
        raise DataError(
            f"{source.name} is a QIIME 2 archive of type {kind}. "
            "Give a FeatureTable as the table, and FeatureData[Taxonomy] to --taxonomy."
        )
    raise DataError(
        f"{source.name} is an archive of {listing(files) or 'nothing'}, and neither .qza nor .xlsx. "
        "Unpack it, or save it as TSV."
    )
