"""HUMAnN's joined gene families, reactions or pathways. A row with a bar is one species' share of the row without."""

import re
from dataclasses import replace

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "HUMAnN"


def recognises(columns: Columns) -> bool:
    return bool(re.match(r"# ?(Pathway|Gene Family|Reaction)", columns.names[0]))


def read(columns: Columns, request: Request) -> Profile:
    if request.reading.scale.is_compositional and all(name.endswith("_Coverage") for name in columns.names[1:]):
        raise DataError(
            f"{columns.source} holds HUMAnN's pathway coverage, which is a confidence and no abundance. "
            "Give the pathabundance table, or --transform none."
        )
    return replace(read_wide(columns, request, id_column=0), has_functions=True)
