"""Open each input once, and hand out its parts as tables, sheets or taxonomies."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from lsvcmm_cli.errors import DataError, UsageError
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers import choice
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.frames import FrameColumns
from lsvcmm_cli.readers.containers.parts import OBJECT, SHEET, Holder, Part
from lsvcmm_cli.readers.containers.rows import Document, uncalculated_error
from lsvcmm_cli.readers.containers.source import empty_error
from lsvcmm_cli.readers.formats import read_file
from lsvcmm_cli.readers.keyed import KeyedRows, keyed_rows_of_document, keyed_rows_of_frame, keyed_rows_of_r_frame
from lsvcmm_cli.readers.outline import outlines
from lsvcmm_cli.readers.producers import biom, mothur
from lsvcmm_cli.readers.profile import Profile
from lsvcmm_cli.readers.sheets import tidied

ORDER = "Give the feature table first and the metadata second."
_MOST_SHEET_LINES = 1_100_000

TableContent: TypeAlias = Profile | Document | Columns


class Sources:
    def __init__(self, reading: ReadingPlan, log: Log) -> None:
        self._reading, self._log = reading, log
        self._files: dict[str, Holder] = {}

    def open(self, given: Any, name: str, *, is_table: bool = False) -> Holder:
        """`name` is what to call an input that is no file."""
        if isinstance(given, str | os.PathLike):
            if (path := os.path.normpath(given)) not in self._files:
                self._files[path] = read_file(given, self._reading, self._log)
            return self._files[path]
        if isinstance(given, pd.DataFrame):
            return Holder.of(given, name)
        if is_table and hasattr(given, "matrix_data"):
            return Holder.of(biom.from_object(given, name), name)
        kinds = "a path, a DataFrame or a biom.Table" if is_table else "a path or a DataFrame"
        raise UsageError(f"{name.capitalize()} must be {kinds}, not {type(given).__name__}. {ORDER}")

    def table(self, holder: Holder, part: Part) -> TableContent:
        content = self._taken(holder, part, "the table")
        if isinstance(content, pd.DataFrame):
            return FrameColumns(content, holder.source, "an R table" if holder.kind else "a data frame")
        if isinstance(content, Document) and content.uncalculated:
            raise uncalculated_error(content.uncalculated, holder.source)
        return content

    def sheets(
        self, holder: Holder, earlier: Sequence[KeyedRows], axes: Sequence[list[str]], tables: list[Part] | None = None
    ) -> list[KeyedRows]:
        """`tables` is given where the file is the table's, which need hold no metadata. --sheet is for the first."""
        reading = self._reading
        name = None if earlier else reading.sheet or (choice.labelled(holder, reading) if tables is None else None)
        if name and (not holder.kind or not holder.parts[0].name):
            self._log.warn("unused-option", f"--sheet does not apply: {holder.source} is not a workbook.")
            name = None
        parts = []
        if name or len(holder.parts) > 1:
            known = {column.casefold() for sheet in earlier for column in sheet.names}
            parts = choice.chosen_sheets(holder, tables or [], axes, name, known, reading)
        if not parts and tables is None:
            parts = ([each.part for each in outlines(holder)] if len(holder.parts) > 1 else [])[:1] or holder.parts[:1]
        return [tidied(self._keyed(holder, part), reading, self._log) for part in parts]

    def warn_of_unread_sheets(self) -> None:
        for holder in self._files.values():
            if holder.kind == SHEET:
                choice.warn_of_unread_sheets(holder, self._log)

    def _keyed(self, holder: Holder, part: Part) -> KeyedRows:
        content = self._taken(holder, part, "metadata")
        if isinstance(content, pd.DataFrame):
            return (keyed_rows_of_r_frame if holder.kind else keyed_rows_of_frame)(content, holder.source)
        if isinstance(content, Profile) or mothur.is_shared(content):
            raise DataError(f"{holder.source} is a feature table, not metadata: the arguments look swapped. {ORDER}")
        if content.line_count > _MOST_SHEET_LINES:
            raise DataError(f"{holder.source} is past the limit of {_MOST_SHEET_LINES:,} lines for metadata. {ORDER}")
        return keyed_rows_of_document(content, self._log)

    def _taken(self, holder: Holder, part: Part, role: str) -> Any:
        content = part.take(self._log)
        if isinstance(content, Document) and not content.head:
            raise empty_error(holder.source)
        if holder.kind == OBJECT and len(holder.parts) > 1:
            self._log.notes.append(f"Read the object {part.name!r} of {holder.source} as {role}.")
        return content
