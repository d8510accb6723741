"""The sample sheet, once the table's sample IDs are known."""

import re
from collections import Counter, defaultdict

import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.containers.rows import UNCALCULATED, uncalculated_error
from lsvcmm_cli.readers.keyed import KeyedRows
from lsvcmm_cli.readers.mentions import filtered_out, unused_rows

_DECIMAL_COMMA = re.compile(r"[+-]?(\d+,(\d{1,2}|\d{4,})|0,\d+|\d{1,3}(\.\d{3})+,\d+)")
_COMMA_NUMBER = re.compile(r"^([+-]?\d+),(\d+)$")
_THOUSANDS_COMMAS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def metadata_of(keyed: KeyedRows, id_column: int, samples: set[str], reading: ReadingPlan, log: Log) -> Metadata:
    """The ID column is the index, and stays a column too."""
    _refuse_shifted_columns(keyed, id_column)
    keyed.refuse_overlong(samples)
    decimal = reading.decimal
    rows, passed = _without_filtered_repeats(
        keyed, _sample_rows(keyed, id_column, samples, log), id_column, reading, log
    )
    names = _column_names(keyed, rows, id_column, log)
    unused = unused_rows(keyed.names, rows, reading.design)
    used = {row[id_column] for row, is_unused in zip(rows, unused, strict=True) if not is_unused}
    rows, flaws = _one_row_each(keyed, rows, id_column, samples & used, log)
    flaws |= keyed.flaws
    ids = [row[id_column] for row in rows]
    if keyed.names[id_column] in samples.difference(ids):
        raise DataError(
            f"{keyed.source} has no full header above sample {keyed.names[id_column]!r}. "
            "Start it with a row that names every column and does not begin with '# '."
        )
    log.notes.append(
        f"Read {keyed.source} as {keyed.format}: {counted(len(ids), 'sample')}, "
        f"with IDs in column {keyed.label(id_column)}."
    )

    columns = {name: [row[position] for row in rows] for position, name in names.items()}
    if decimal == "point":
        columns = {name: list(map(_without_thousands, cells)) for name, cells in columns.items()}
    elif decimal == "comma" and keyed.typed:
        decimal = "point"  # its true numbers were written out with points
        columns = {name: [_COMMA_NUMBER.sub(r"\1.\2", cell) for cell in cells] for name, cells in columns.items()}
    cells = pd.DataFrame(columns, index=pd.Index(ids, dtype=object), dtype=object)
    categorical = frozenset(name for position, name in names.items() if position in keyed.categorical)
    levels = {
        name: order
        for name in columns
        for column, order in keyed.levels.items()
        if column.casefold() == name.casefold()
    }
    has_commas = _has_decimal_commas(keyed, columns, decimal, log)
    named_flaws = {names[at]: flaws[at] for at in flaws if at in names}
    passed_over = {name: {row[at] for row in passed} for at, name in names.items() if passed}
    return Metadata(
        cells, keyed.source, categorical, has_commas, levels, named_flaws, passed_over, is_mark_stated=bool(decimal)
    )


def _without_filtered_repeats(
    keyed: KeyedRows, rows: list[list[str]], id_column: int, reading: ReadingPlan, log: Log
) -> tuple[list[list[str]], list[list[str]]]:
    """The rows to read, and those that --keep or --drop removes from a sample that has another, as in SRA's tables.

    A rare repeat that differs in nothing else is no further record but a contradiction, and stays to be reported.
    """
    pairs = list(zip(rows, filtered_out(keyed.names, rows, reading.design), strict=True))
    kept = {row[id_column]: row for row, is_out in pairs if not is_out}
    passed = [row for row, is_out in pairs if is_out and row[id_column] in kept]
    if 2 * len(passed) < len(kept):
        passed = [row for row in passed if sum(map(str.__ne__, row, kept[row[id_column]])) > 1]
    if passed:
        log.notes.append(f"--keep or --drop removed {counted(len(passed), 'repeated row')} of {keyed.source}.")
    removed = set(map(id, passed))
    return [row for row in rows if id(row) not in removed], passed


def _one_row_each(
    keyed: KeyedRows, rows: list[list[str]], id_column: int, used: set[str], log: Log
) -> tuple[list[list[str]], dict[int, str]]:
    """Each sample's first row, and the error for each column that does not settle a used sample's value."""
    firsts: dict[str, list[str]] = {}
    repeats, disputed, unknown = [], defaultdict(list), defaultdict(list)
    for row in rows:
        sample = row[id_column]
        if (first := firsts.setdefault(sample, row)) is not row:
            repeats.append(sample)
        for position, cell in enumerate(row if sample in used or row[id_column].startswith(UNCALCULATED) else ()):
            if cell != first[position]:
                disputed[position].append(sample)
            if cell.startswith(UNCALCULATED):
                unknown[position].append(cell.removeprefix(UNCALCULATED))
    flaws = {position: str(uncalculated_error(cells, keyed.source)) for position, cells in unknown.items()}
    for position, ids in disputed.items():
        flaws[position] = (
            f"{keyed.source} has duplicate sample IDs: {listing(dict.fromkeys(ids))}, whose rows differ in column "
            f"{keyed.label(position)}. Rename, merge or remove the repeats, or choose among them with --keep."
        )
    if id_column in flaws or 2 * len(flaws) >= len(keyed.names):
        raise DataError(flaws.get(id_column) or next(iter(flaws.values())))
    if repeats:
        log.notes.append(
            f"{keyed.source} repeats the samples {listing(dict.fromkeys(repeats))}; read the first row of each."
        )
    return list(firsts.values()), flaws


def _refuse_shifted_columns(keyed: KeyedRows, id_column: int) -> None:
    """Rows one cell too long look like R's row names, until the IDs turn out not to be under their name."""
    is_shifted = keyed.short_header and id_column == 0 and 1 in keyed.named_id_columns
    if is_shifted and len(set(keyed.column(1))) < len(keyed.rows):
        raise DataError(
            f"Every row of {keyed.source} has one cell more than its header, and the sample IDs come first. "
            "Name every column, and put quotes around cells that hold the separator."
        )


def _sample_rows(keyed: KeyedRows, id_column: int, samples: set[str], log: Log) -> list[list[str]]:
    plain = {row[id_column] for position, row in enumerate(keyed.rows) if position not in keyed.commented}
    rows, comments, nameless, hashed = [], [], [], []
    for position, row in enumerate(keyed.rows):
        sample = row[id_column]
        if position in keyed.commented and (sample not in samples or sample in plain):
            comments.append(row[0])
        elif not sample:
            nameless.append(" ".join(filter(None, row)))
        else:
            rows.append(row)
            if position in keyed.commented and id_column:
                hashed.append(sample)
    if comments:
        log.notes.append(f"Skipped {counted(len(comments), 'comment')} in {keyed.source}: {listing(comments, 3)}.")
    if nameless:
        log.warn(
            "rows-without-id",
            f"Skipped {counted(len(nameless), 'row')} of {keyed.source} with no sample ID: {listing(nameless, 3)}.",
        )
    if hashed:
        log.warn(
            "commented-samples",
            f"The rows of {listing(hashed)} in {keyed.source} start with '#', but were read as samples because "
            "the table has them. Leave samples out with --drop.",
        )
    return rows


def _column_names(keyed: KeyedRows, rows: list[list[str]], id_column: int, log: Log) -> dict[int, str]:
    """Columns that share a name but differ each get their number, so that a formula cannot use the wrong one."""
    distinct: dict[tuple[str, ...], int] = {}
    for position, name in enumerate(keyed.names):
        cells = [row[position] for row in rows]
        if name or (any(cells) and position != id_column):
            distinct.setdefault((name, *cells), position)
    counts = Counter(keyed.names[position] for position in distinct.values())
    names = {}
    for position in distinct.values():
        name = keyed.names[position]
        names[position] = name if name and counts[name] == 1 else f"{name or 'column'}_{position + 1}"
        while names[position] != name and names[position] in keyed.names:
            names[position] += "_"
    if renamed := [name for position, name in names.items() if name != keyed.names[position]]:
        log.notes.append(f"Columns of {keyed.source} with a repeated name or none are called {listing(renamed)}.")
    return names


def _without_thousands(cell: str) -> str:
    return cell.replace(",", "") if _THOUSANDS_COMMAS.fullmatch(cell) else cell


def _has_decimal_commas(keyed: KeyedRows, columns: dict[str, list[str]], decimal: str | None, log: Log) -> bool:
    if decimal:
        return decimal == "comma"
    for name, cells in columns.items():
        if example := next(filter(_DECIMAL_COMMA.fullmatch, cells), None):
            log.notes.append(f"{keyed.source} has decimal commas, such as {example!r} in column {name!r}.")
            return not keyed.typed
    return False
