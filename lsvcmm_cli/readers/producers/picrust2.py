"""PICRUSt2's predicted functions or pathways. Descriptions are annotation, and each sequence's share is added up."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import counted
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.matrices import summed_rows
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.long import read_long
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "PICRUSt2"
_CONTRIBUTIONS = (("sample", "function", "taxonfunctionabun"), ("sample", "gene", "countcontributedbyotu"))
_STRATA = ("sequence", "seq", "taxon")


def recognises(columns: Columns) -> bool:
    is_wide = columns.names[0] in ("function", "pathway") and not {"sample", "sampleid"} & {*columns.keys}
    return is_wide or bool(_contributions(columns))


def _contributions(columns: Columns) -> list[int]:
    """The columns of the sample, the function and the value in a long table of contributions."""
    return next((list(map(columns.keys.index, keys)) for keys in _CONTRIBUTIONS if {*keys} <= {*columns.keys}), [])


def read(columns: Columns, request: Request) -> Profile:
    if positions := _contributions(columns):
        sample, function, value = positions
        return replace(read_long(columns, request, sample, [function], value, adds_up=True), has_functions=True)
    profile = read_wide(columns, request, id_column=0, annotation=("description", *_STRATA))
    table = replace(profile.table, taxonomy=None)
    if profile.annotation.keys() & _STRATA:
        groups, functions = pd.factorize(np.array(table.features, dtype=object))
        request.log.notes.append(
            f"Added up {counted(len(groups), 'row')} of {table.source} that split a function by sequence."
        )
        table = replace(table, values=summed_rows(table.values, groups, len(functions)), features=list(functions))
    return replace(profile, table=table, has_functions=True)
