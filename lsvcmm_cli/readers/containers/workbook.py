"""Excel workbooks."""

import io
import re
import warnings
from typing import Any

from lsvcmm_cli.errors import DataError, listing, suggestion
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.rows import BREAK, Document, Row
from lsvcmm_cli.readers.containers.source import Source, damaged, zip_member
from lsvcmm_cli.readers.containers.text import as_text

# A number stored as text, such as 1.200, is as ambiguous as in a text file.
_GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}([.,]\d{3})+\s*")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')


def read_xlsx(source: Source, sheet_name: str | None, log: Log) -> Document:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True, keep_links=False)
            sheet = _chosen(book.worksheets, sheet_name, source.name, log)
            cells, typed = [], True
            for row in sheet.iter_rows():
                cells.append([_shown(cell) for cell in row])
                typed = typed and not any(
                    cell.data_type == "s" and _GROUPED.fullmatch(cell.value or "") for cell in row
                )
            # The streaming reader tells nothing of merged cells or formulas, so look in the sheet's XML.
            markup = zip_member(source, sheet._worksheet_path).data
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise damaged(source.name, error) from None
    if formulas := _UNCALCULATED.findall(markup):
        raise DataError(
            f"{source.name} has formulas with no saved value, in {listing(map(bytes.decode, formulas))}. "
            "Open it in a spreadsheet program and save it again."
        )
    _fill_merged(cells, markup, source.name, log)

    for row in cells:
        while row and not row[-1]:
            row.pop()
    width = max(map(len, cells), default=0)
    rows = [Row(line, BREAK.join(row) + BREAK * (width - len(row))) for line, row in enumerate(cells, 1) if row]
    return Document(rows, source.name, f"an Excel workbook, sheet {sheet.title!r}", typed=typed)


def _chosen(sheets: list[Any], name: str | None, source: str, log: Log) -> Any:
    by_title = {sheet.title: sheet for sheet in sheets}
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state the wrong size
    if name is not None:
        if name not in by_title:
            raise DataError(f"{source} has no sheet {name!r}. {suggestion(name, by_title)}")
        return by_title[name]
    used = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_columns(sheet)]
    if len(used) > 1:
        log.warn(
            "several-sheets",
            f"{source} has several sheets; read {used[0].title!r} and not {listing(s.title for s in used[1:])}. "
            "--sheet chooses the metadata's.",
        )
    return (used or sheets)[0]


def _has_columns(sheet: Any) -> bool:
    """False for an empty sheet, and for a cover with only lines of text."""
    return any(len(row) - row.count(None) > 1 for row in sheet.values)


def _shown(cell: Any) -> str:
    text = as_text(cell.value)
    # The ID 001 is often the number 1 in the format 000.
    if text.isdigit() and cell.data_type == "n" and set(cell.number_format) == {"0"}:
        return text.zfill(len(cell.number_format))
    return text


def _fill_merged(cells: list[list[str]], markup: bytes, source: str, log: Log) -> None:
    """A cell merged down a column holds its value for every row."""
    from openpyxl.utils import range_boundaries

    filled = []
    for span in map(bytes.decode, _MERGED_DOWN.findall(markup)):
        left, top, right, bottom = range_boundaries(span)
        if left == right and top <= len(cells) and left <= len(cells[top - 1]):
            for row in cells[top:bottom]:
                row.extend([""] * (left - len(row)))
                row[left - 1] = cells[top - 1][left - 1]
            filled.append(span)
    if filled:
        log.notes.append(f"Gave each row of the merged cells {listing(filled)} in {source} their value.")
