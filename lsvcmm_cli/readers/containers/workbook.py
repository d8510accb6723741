"""Workbooks: .xlsx, .xls, .xlsb and .ods."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from lsvcmm_cli.errors import DataError, listing, suggestion
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.rows import BREAK, UNCALCULATED, Document, Row
from lsvcmm_cli.readers.containers.sheet_markup import Merge, XlsxSheet, ods_merges
from lsvcmm_cli.readers.containers.source import Source
from lsvcmm_cli.readers.containers.text import as_text

# A number stored as text, such as 1.200, is as ambiguous as in a text file.
_GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}([.,]\d{3})+\s*")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_XLSX, _XLSB, _ODS = "xl/workbook.xml", "xl/workbook.bin", "content.xml"


@dataclass
class _Sheet:
    title: str
    cells: list[list[str]]
    typed: bool
    merges: list[Merge] = field(default_factory=list)
    uncalculated: list[str] = field(default_factory=list)

    def put(self, row: int, column: int, text: str) -> None:
        self.cells.extend([] for _ in range(row + 1 - len(self.cells)))
        self.cells[row].extend([""] * (column + 1 - len(self.cells[row])))
        self.cells[row][column] = text

    @property
    def has_columns(self) -> bool:
        """False for an empty sheet, and for a cover with only lines of text."""
        return any(len(row) - row.count("") > 1 for row in self.cells)


def is_workbook(source: Source, members: Sequence[str]) -> bool:
    return source.start.startswith(_OLD_EXCEL) or bool({_XLSX, _XLSB, _ODS} & {*members})


def read_workbook(source: Source, members: Sequence[str], sheet_name: str | None, log: Log) -> Document:
    try:
        sheet = _chosen_sheet(source, members, sheet_name, log)
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # calamine's panics are no Exception
        raise DataError(
            f"{source.name} is a truncated, damaged or password-protected workbook ({error}). "
            "Save it again as plain .xlsx or CSV."
        ) from None
    _fill_merged(sheet, source.name, log)
    for row in sheet.cells:
        while row and not row[-1]:
            row.pop()
    width = max(map(len, sheet.cells), default=0)
    rows = [Row(line, BREAK.join(row) + BREAK * (width - len(row))) for line, row in enumerate(sheet.cells, 1) if row]
    form = f"{'an OpenDocument' if _ODS in members else 'an Excel'} workbook, sheet {sheet.title!r}"
    return Document(rows, source.name, form, typed=sheet.typed, uncalculated=tuple(sheet.uncalculated))


def _chosen_sheet(source: Source, members: Sequence[str], name: str | None, log: Log) -> _Sheet:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(source.read()))
    known = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    titles = [each.name for each in known]
    if name is not None:
        if name not in titles:
            raise DataError(f"{source.name} has no sheet {name!r}. {suggestion(name, titles)}")
        return _sheet(book, name, source, members)
    visible = (_sheet(book, each.name, source, members) for each in known if each.visible == SheetVisibleEnum.Visible)
    used = (sheet for sheet in visible if sheet.has_columns)
    first = next(used, None) or _sheet(book, titles[0], source, members)
    if others := [sheet.title for sheet in used]:
        log.warn(
            "several-sheets",
            f"{source.name} has several sheets; read {first.title!r} and not {listing(others)}. "
            "--sheet chooses the metadata's.",
        )
    return first


def _sheet(book: Any, title: str, source: Source, members: Sequence[str]) -> _Sheet:
    if markup := XlsxSheet(source, title) if _XLSX in members else None:
        markup.require_within_limit()
    content = book.get_sheet_by_name(title)
    values = content.to_python(skip_empty_area=False)
    typed = not any(isinstance(value, str) and _GROUPED.fullmatch(value) for row in values for value in row)
    sheet = _Sheet(title, [[as_text(value).replace(BREAK, " ") for value in row] for row in values], typed)
    if markup:
        sheet.merges = markup.merges()
        for row, column, text in markup.corrections():
            sheet.put(row, column, text)
            if text.startswith(UNCALCULATED):
                sheet.uncalculated.append(text.removeprefix(UNCALCULATED))
    elif _ODS in members:
        sheet.merges = ods_merges(source, title)
    else:
        spans = content.merged_cell_ranges or ()
        sheet.merges = [Merge(left, top, bottom) for (top, left), (bottom, right) in spans if left == right]
    return sheet


def _fill_merged(sheet: _Sheet, source: str, log: Log) -> None:
    """A cell merged down a column holds its value for every row."""
    filled = []
    for column, top, bottom in sheet.merges:
        if top < len(sheet.cells) and column < len(sheet.cells[top]):
            filled.append(sheet.cells[top][column])
            for row in range(top, min(bottom + 1, len(sheet.cells))):
                sheet.put(row, column, filled[-1])
    if filled:
        log.notes.append(f"Gave each row of the merged cells {listing(filled)} in {source} their value.")
