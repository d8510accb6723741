"""The sample sheet, once the table's sample IDs are known."""

import re
from collections import Counter

import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.ids import require_unique
from lsvcmm_cli.readers.records import Records

_DECIMAL_COMMA = re.compile(r"[+-]?(\d+,(\d{1,2}|\d{4,})|0,\d+|\d{1,3}(\.\d{3})+,\d+)")
_COMMA_NUMBER = re.compile(r"^([+-]?\d+),(\d+)$")
_THOUSANDS_COMMAS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def metadata_of(records: Records, id_column: int, samples: set[str], decimal: str | None, log: Log) -> Metadata:
    """The ID column is the index, and stays a column too."""
    _refuse_shifted_columns(records, id_column)
    rows = _sample_rows(records, id_column, samples, log)
    ids = [row[id_column] for row in rows]
    require_unique(ids, "sample", records.source)
    if records.names[id_column] in samples.difference(ids):
        raise DataError(
            f"{records.source} has no full header above sample {records.names[id_column]!r}. "
            "Start it with a row that names every column and does not begin with '# '."
        )
    log.notes.append(
        f"Read {records.source} as {records.format}: {counted(len(ids), 'sample')}, "
        f"with IDs in column {records.label(id_column)}."
    )

    names = _column_names(records, rows, id_column, log)
    columns = {name: [row[position] for row in rows] for position, name in names.items()}
    if decimal == "point":
        columns = {name: list(map(_without_thousands, cells)) for name, cells in columns.items()}
    elif decimal == "comma" and records.typed:
        decimal = "point"  # its true numbers were written out with points
        columns = {name: [_COMMA_NUMBER.sub(r"\1.\2", cell) for cell in cells] for name, cells in columns.items()}
    cells = pd.DataFrame(columns, index=pd.Index(ids, dtype=object), dtype=object)
    categorical = frozenset(name for position, name in names.items() if position in records.categorical)
    return Metadata(cells, records.source, categorical, _has_decimal_commas(records, columns, decimal, log))


def _refuse_shifted_columns(records: Records, id_column: int) -> None:
    """Rows one cell too long look like R's row names, until the IDs turn out not to be under their name."""
    is_shifted = records.short_header and id_column == 0 and 1 in records.named_id_columns
    if is_shifted and len(set(records.column(1))) < len(records.rows):
        raise DataError(
            f"Every row of {records.source} has one cell more than its header, and the sample IDs come first. "
            "Name every column, and put quotes around cells that hold the separator."
        )


def _sample_rows(records: Records, id_column: int, samples: set[str], log: Log) -> list[list[str]]:
    plain = {row[id_column] for position, row in enumerate(records.rows) if position not in records.commented}
    rows, comments, nameless, hashed = [], [], [], []
    for position, row in enumerate(records.rows):
        sample = row[id_column]
        if position in records.commented and (sample not in samples or sample in plain):
            comments.append(row[0])
        elif not sample:
            nameless.append(" ".join(filter(None, row)))
        else:
            rows.append(row)
            if position in records.commented and id_column:
                hashed.append(sample)
    if comments:
        log.notes.append(f"Skipped {counted(len(comments), 'comment')} in {records.source}: {listing(comments, 3)}.")
    if nameless:
        log.warn(
            "rows-without-id",
            f"Skipped {counted(len(nameless), 'row')} of {records.source} with no sample ID: {listing(nameless, 3)}.",
        )
    if hashed:
        log.warn(
            "commented-samples",
            f"The rows of {listing(hashed)} in {records.source} start with '#', but were read as samples because "
            "the table has them. Leave samples out with --drop.",
        )
    return rows


def _column_names(records: Records, rows: list[list[str]], id_column: int, log: Log) -> dict[int, str]:
    """Columns that share a name but differ each get their number, so that a formula cannot use the wrong one."""
    distinct: dict[tuple[str, ...], int] = {}
    for position, name in enumerate(records.names):
        cells = [row[position] for row in rows]
        if name or (any(cells) and position != id_column):
            distinct.setdefault((name, *cells), position)
    counts = Counter(records.names[position] for position in distinct.values())
    names = {}
    for position in distinct.values():
        name = records.names[position]
        names[position] = name if name and counts[name] == 1 else f"{name or 'column'}_{position + 1}"
        while names[position] != name and names[position] in records.names:
            names[position] += "_"
    if renamed := [name for position, name in names.items() if name != records.names[position]]:
        log.notes.append(f"Columns of {records.source} with a repeated name or none are called {listing(renamed)}.")
    return names


def _without_thousands(cell: str) -> str:
    return cell.replace(",", "") if _THOUSANDS_COMMAS.fullmatch(cell) else cell


def _has_decimal_commas(records: Records, columns: dict[str, list[str]], decimal: str | None, log: Log) -> bool:
    if decimal:
        return decimal == "comma"
    for name, cells in columns.items():
        if example := next(filter(_DECIMAL_COMMA.fullmatch, cells), None):
            log.notes.append(f"{records.source} has decimal commas, such as {example!r} in column {name!r}.")
            return not records.typed
    return False
