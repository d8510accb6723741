"""sylph: the long profile of genomes, or sylph-tax's merged table, in which a clade includes its children.

Either holds percentages.
"""

import re
from dataclasses import replace

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.long import read_long
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "sylph"


def recognises(columns: Columns) -> bool:
    return {"samplefile", "genomefile", "taxonomicabundance"} <= {*columns.keys} or (
        columns.keys[0] == "cladename"
        and not columns.preamble
        and any(re.match(r"(d__|NO_TAXONOMY).*\|t__", name) for name in columns.texts(0))
    )


def read(columns: Columns, request: Request) -> Profile:
    if columns.keys[0] == "cladename":
        return replace(read_wide(columns, request, id_column=0), nesting=True, whole=100)
    sample, genome, value = map(columns.keys.index, ("samplefile", "genomefile", "taxonomicabundance"))
    # With a database of contigs, a file has a row for each.
    return replace(read_long(columns, request, sample, [genome], value, adds_up=True), nesting=False, whole=100)
