"""MetaPhlAn 2 to 4, merged: every rank, with lineages as IDs and a clade including its children.

NCBI's IDs are annotation. One rank's percentages total at most 100.
"""

import re
from dataclasses import replace

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "MetaPhlAn"


def recognises(columns: Columns) -> bool:
    return (
        columns.keys[0] == "cladename"
        or "#mpa_v" in columns.preamble
        or (
            columns.keys[0] in ("id", "sampleid")
            and any(re.match(r"k__[^;|]*\|p__", name) for name in columns.texts(0))
        )
    )


def read(columns: Columns, request: Request) -> Profile:
    return replace(read_wide(columns, request, id_column=0), nesting=True, whole=100)
