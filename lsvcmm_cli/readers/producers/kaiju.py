"""kaiju2table: a long table of one rank, with each input's path as its sample. The reads are used."""

from dataclasses import replace

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.lineages import taxonomy_from_columns
from lsvcmm_cli.readers.long import read_long
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "Kaiju"


def recognises(columns: Columns) -> bool:
    return columns.keys == ["file", "percent", "reads", "taxonid", "taxonname"]


def read(columns: Columns, request: Request) -> Profile:
    ids, names = columns.several_texts([3, 4]).values()
    is_named_once = len(set(zip(ids, names, strict=True))) == len(set(names))
    profile = read_long(columns, request, 0, [4] if is_named_once else [4, 3], 2)
    table = profile.table
    taxonomy = taxonomy_from_columns(table.features, {"": profile.annotation["taxonname"]}, table.source)
    has_lineages = any(";" in name for name in names)
    return replace(profile, table=replace(table, taxonomy=taxonomy if has_lineages else None), nesting=False)
