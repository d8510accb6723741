"""Workbooks. openpyxl reads .xlsx, as it tells number formats and errors; calamine reads .xls, .xlsb and .ods."""

import io
import posixpath
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from lsvcmm_cli.errors import DataError, listing, suggestion
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.rows import BREAK, UNCALCULATED, Document, Row
from lsvcmm_cli.readers.containers.source import Source, damaged, zip_member
from lsvcmm_cli.readers.containers.text import as_text

# A number stored as text, such as 1.200, is as ambiguous as in a text file.
_GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}([.,]\d{3})+\s*")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class _Sheet:
    """`merged` holds the column, first row and last row of each cell that is merged down, counted from 0."""

    title: str
    cells: list[list[str]] = field(default_factory=list)
    typed: bool = True
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    uncalculated: tuple[str, ...] = ()

    def add(self, values: Iterable[object], shown: Iterable[str]) -> None:
        self.cells.append(list(shown))
        self.typed &= not any(isinstance(value, str) and _GROUPED.fullmatch(value) for value in values)

    def put(self, row: int, column: int, text: str) -> None:
        if row < len(self.cells):
            self.cells[row].extend([""] * (column + 1 - len(self.cells[row])))
            self.cells[row][column] = text


def is_workbook(source: Source, members: Sequence[str]) -> bool:
    return source.start.startswith(_OLD_EXCEL) or bool(
        {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & {*members}
    )


def read_workbook(source: Source, members: Sequence[str], sheet_name: str | None, log: Log) -> Document:
    is_ods = "content.xml" in members
    try:
        if "xl/workbook.xml" in members:
            sheet = _xlsx_sheet(source, sheet_name, log)
        else:
            sheet = _calamine_sheet(source, sheet_name, log)
            sheet.merged += _ods_merges(source, sheet.title) if is_ods else []
    except (DataError, MemoryError, KeyboardInterrupt):
        raise
    except (
        BaseException
    ) as error:  # openpyxl passes on whatever its parsers raise, and calamine's panics are no Exception
        if members:
            raise damaged(source.name, error) from None
        raise DataError(
            f"{source.name} is a damaged or password-protected Excel workbook ({error}). Save it as plain .xlsx or CSV."
        ) from None
    _fill_merged(sheet, source.name, log)
    for row in sheet.cells:
        while row and not row[-1]:
            row.pop()
    width = max(map(len, sheet.cells), default=0)
    rows = [Row(line, BREAK.join(row) + BREAK * (width - len(row))) for line, row in enumerate(sheet.cells, 1) if row]
    form = f"{'an OpenDocument' if is_ods else 'an Excel'} workbook, sheet {sheet.title!r}"
    return Document(rows, source.name, form, typed=sheet.typed, uncalculated=sheet.uncalculated)


def _xlsx_sheet(source: Source, name: str | None, log: Log) -> _Sheet:
    import openpyxl
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(source.read()), read_only=True, data_only=True, keep_links=False)
        for each in book.worksheets:
            each.reset_dimensions()  # some programs state the wrong size
        visible = {each.title: each.sheet_state == "visible" for each in book.worksheets}
        sheet = _Sheet(_chosen(visible, lambda title: book[title].values, name, source.name, log))
        for row in book[sheet.title].iter_rows():
            sheet.add((cell.value for cell in row), map(_shown, row))
    # The streaming reader tells nothing of merged cells or formulas, so look in the sheet's XML.
    markup = zip_member(source, _xlsx_member(source, sheet.title)).read()
    spans = (range_boundaries(span.decode()) for span in _MERGED.findall(markup))
    sheet.merged = [(left - 1, top - 1, bottom - 1) for left, top, right, bottom in spans if left == right]
    sheet.uncalculated = tuple(map(bytes.decode, _UNCALCULATED.findall(markup)))
    for cell in sheet.uncalculated:
        line, column = coordinate_to_tuple(cell)
        sheet.put(line - 1, column - 1, UNCALCULATED + cell)
    return sheet


def _xlsx_member(source: Source, title: str) -> str:
    book, links = (
        ElementTree.fromstring(zip_member(source, f"xl/{member}").read())
        for member in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entry = next(entry for entry in book.iterfind("{*}sheets/{*}sheet") if entry.get("name") == title)
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _shown(cell: Any) -> str:
    text = as_text(cell.value)
    # The ID 001 is often the number 1 in the format 000.
    if text.isdigit() and cell.data_type == "n" and set(cell.number_format) == {"0"}:
        return text.zfill(len(cell.number_format))
    return text


def _calamine_sheet(source: Source, name: str | None, log: Log) -> _Sheet:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(source.read()))
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    visible = {each.name: each.visible == SheetVisibleEnum.Visible for each in sheets}
    sheet = _Sheet(_chosen(visible, lambda title: book.get_sheet_by_name(title).to_python(), name, source.name, log))
    content = book.get_sheet_by_name(sheet.title)
    for row in content.to_python(skip_empty_area=False):
        sheet.add(row, map(as_text, row))
    spans = content.merged_cell_ranges or ()
    sheet.merged = [(left, top, bottom) for (top, left), (bottom, right) in spans if left == right]
    return sheet


def _ods_merges(source: Source, title: str) -> list[tuple[int, int, int]]:
    """calamine does not tell them for this format."""
    markup = zip_member(source, "content.xml").read()
    if b"number-rows-spanned" not in markup:
        return []
    table = next(t for t in ElementTree.fromstring(markup).iter(f"{_ODS}table") if t.get(f"{_ODS}name") == title)
    merged, top = [], 0
    for row in table.iter(f"{_ODS}table-row"):
        left = 0
        for cell in row:
            height, width = (int(cell.get(f"{_ODS}number-{axis}-spanned", 1)) for axis in ("rows", "columns"))
            if height > width == 1:
                merged.append((left, top, top + height - 1))
            left += int(cell.get(f"{_ODS}number-columns-repeated", 1))
        top += int(row.get(f"{_ODS}number-rows-repeated", 1))
    return merged


def _chosen(
    visible: Mapping[str, bool], rows_of: Callable[[str], Iterable[Any]], name: str | None, source: str, log: Log
) -> str:
    if name is not None:
        if name not in visible:
            raise DataError(f"{source} has no sheet {name!r}. {suggestion(name, visible)}")
        return name
    used = [title for title in visible if visible[title] and _has_columns(rows_of(title))]
    if len(used) > 1:
        log.warn(
            "several-sheets",
            f"{source} has several sheets; read {used[0]!r} and not {listing(used[1:])}. "
            "--sheet chooses the metadata's.",
        )
    return (used or list(visible))[0]


def _has_columns(rows: Iterable[Sequence[object]]) -> bool:
    """False for an empty sheet, and for a cover with only lines of text."""
    return any(len(row) - row.count(None) - row.count("") > 1 for row in rows)


def _fill_merged(sheet: _Sheet, source: str, log: Log) -> None:
    """A cell merged down a column holds its value for every row."""
    filled = []
    for column, top, bottom in sheet.merged:
        if top < len(sheet.cells) and column < len(sheet.cells[top]):
            filled.append(sheet.cells[top][column])
            for row in range(top, min(bottom + 1, len(sheet.cells))):
                sheet.put(row, column, filled[-1])
    if filled:
        log.notes.append(f"Gave each row of the merged cells {listing(filled)} in {source} their value.")
