"""CoverM: a column for each sample and method, or in the sparse format a row for each sample. One method is used.

The row 'unmapped' has a value only for relative abundance, which totals at most 100.
"""

import re
from dataclasses import replace

import numpy as np

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.long import read_long
from lsvcmm_cli.readers.profile import Profile, Request, only_rows

NAME = "CoverM"
_RELATIVE = "Relative Abundance (%)"
# Those that measure abundance, the most useful first.
_METHODS = ("Read Count", _RELATIVE, "TPM", "RPKM", "Mean", "Trimmed Mean", "Reads per base")
_COLUMN = re.compile(f"(.+?) ({'|'.join(map(re.escape, _METHODS))})")


def recognises(columns: Columns) -> bool:
    return _method(columns) is not None


def read(columns: Columns, request: Request) -> Profile:
    method = _method(columns)
    if columns.names[0] == "Sample":
        profile = read_long(columns, request, 0, [1], columns.names.index(str(method)), blank_is_zero=True)
    else:
        samples = {
            at: match[1]
            for at, name in enumerate(columns.names)
            if (match := _COLUMN.fullmatch(name)) and match[2] == method
        }
        is_named_whole = request.expected.is_met_by(columns.names)
        profile = read_wide(
            columns, request, samples=None if is_named_whole else samples, id_column=0, blank_is_zero=True
        )
    request.log.notes.append(f"Used CoverM's {method!r} in {columns.source}.")
    table, is_relative = profile.table, method == _RELATIVE
    if not is_relative and "unmapped" in table.features:
        request.log.notes.append(f"Set aside the row 'unmapped' of {table.source}, which has no {method!r}.")
        table = only_rows(table, np.array(table.features) != "unmapped")
    return replace(profile, table=table, nesting=False, whole=100 if is_relative else None)


def _method(columns: Columns) -> str | None:
    first, *rest = columns.names
    if first == "Sample" and rest[:1] in (["Genome"], ["Contig"]):
        found = set(rest)
    else:
        found = {match[2] for name in rest if first in ("Genome", "Contig") and (match := _COLUMN.fullmatch(name))}
    return next((method for method in _METHODS if method in found), None)
