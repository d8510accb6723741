"""Workbooks: .xlsx, .xls, .xlsb and .ods."""

import inspect
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.parts import Part
from lsvcmm_cli.readers.containers.rows import BREAK, UNCALCULATED, Document, Row
from lsvcmm_cli.readers.containers.sheet_markup import Merge, XlsxSheet, closed_up, ods_merges
from lsvcmm_cli.readers.containers.source import Source, empty_error
from lsvcmm_cli.readers.containers.text import as_text

# A number stored as text, such as 1.200, is as ambiguous as in a text file.
_GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}([.,]\d{3})+\s*")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_XLSX, _XLSB, _ODS = "xl/workbook.xml", "xl/workbook.bin", "content.xml"


@dataclass
class _Sheet:
    """`cells` has the filled cells by row and column, so that a stray one far away costs no more than another."""

    cells: dict[int, dict[int, str]] = field(default_factory=dict)
    typed: bool = True
    merges: list[Merge] = field(default_factory=list)
    uncalculated: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[Row]:
        places = closed_up({column for row in self.cells.values() for column in row})
        width = max(places.values(), default=0) + 1
        for line, row in sorted(self.cells.items()):
            cells = [""] * width
            for column, text in row.items():
                cells[places[column]] = text
            yield Row(line + 1, BREAK.join(cells))


def is_workbook(source: Source, members: Sequence[str]) -> bool:
    return source.start.startswith(_OLD_EXCEL) or bool({_XLSX, _XLSB, _ODS} & {*members})


def sheets_of(source: Source, members: Sequence[str]) -> list[Part]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    with _undamaged(source):
        book = _book(source.read())
        known = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if not known:
        raise empty_error(source.name)
    read = partial(_document, book, source, members)
    return [
        Part(each.name, partial(read, each.name), is_hidden=each.visible != SheetVisibleEnum.Visible) for each in known
    ]


@contextmanager
def _undamaged(source: Source) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # calamine's panics are no Exception
        raise DataError(
            f"{source.name} is a truncated, damaged or password-protected workbook ({error}). "
            "Save it again as plain .xlsx or CSV."
        ) from None


def _book(data: bytes) -> Any:
    from python_calamine import CalamineWorkbook

    return CalamineWorkbook.from_filelike(io.BytesIO(data))


def _document(book: Any, source: Source, members: Sequence[str], title: str, log: Log) -> Document:
    with _undamaged(source):
        sheet = _sheet(book, title, source, members)
    _fill_merged(sheet, source.name, log)
    form = f"{'an OpenDocument' if _ODS in members else 'an Excel'} workbook, sheet {title!r}"
    return Document(list(sheet.rows()), source.name, form, typed=sheet.typed, uncalculated=tuple(sheet.uncalculated))


def _sheet(book: Any, title: str, source: Source, members: Sequence[str]) -> _Sheet:
    lines: dict[int, int] = {}
    columns: dict[int, int] = {}
    if markup := XlsxSheet(source, title) if _XLSX in members else None:
        markup.require_within_limit()
        if markup.is_scattered:
            data, lines, columns = markup.gathered()
            book = _book(data)
    content, sheet = _content(book, title, with_merges=not markup and _ODS not in members), _Sheet()
    for line, left, values in _filled_rows(content):
        sheet.typed &= not any(isinstance(value, str) and _GROUPED.fullmatch(value) for value in values)
        texts = ((at, as_text(value).replace(BREAK, " ")) for at, value in enumerate(values, left) if value != "")
        if row := {columns.get(at, at): text for at, text in texts if text}:
            sheet.cells[lines.get(line, line)] = row
    if markup:
        sheet.merges = markup.merges()
        for line, column, text in markup.corrections():
            sheet.cells.setdefault(line, {})[column] = text
            if text.startswith(UNCALCULATED):
                sheet.uncalculated.append(text.removeprefix(UNCALCULATED))
    elif _ODS in members:
        sheet.merges = ods_merges(source, title)
    else:
        spans = content.merged_cell_ranges or ()
        sheet.merges = [Merge(left, top, bottom) for (top, left), (bottom, right) in spans if left == right]
    return sheet


def _content(book: Any, title: str, *, with_merges: bool) -> Any:
    """Newer calamines must be asked for merged cells. Older ones, conda-forge's among them, always load them."""
    takes_option = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    return book.get_sheet_by_name(title, **({"load_merged_cells": with_merges} if takes_option else {}))


def _filled_rows(content: Any) -> Iterator[tuple[int, int, list[Any]]]:
    """Each one's number, its first column and its values. calamine's rows start at the top, and end at the right."""
    for line, values in enumerate(content.iter_rows() if content.end else ()):
        if values.count("") < len(values):
            yield line, content.end[1] + 1 - len(values), values


def _fill_merged(sheet: _Sheet, source: str, log: Log) -> None:
    """A cell merged down a column holds its value for every row."""
    filled, last = [], max(sheet.cells, default=0)
    for column, top, bottom in sheet.merges:
        if text := sheet.cells.get(top, {}).get(column):
            filled.append(text)
            for line in sheet.cells.keys() & range(top, min(bottom, last) + 1):
                sheet.cells[line][column] = text
    if filled:
        log.notes.append(f"Gave each row of the merged cells {listing(filled)} in {source} their value.")
