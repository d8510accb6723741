"""A small table of text with one record per ID, as metadata and taxonomy are, before its ID column is known."""

from collections import Counter
from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from lsvcmm_cli.errors import DataError, suggestion
from lsvcmm_cli.inputs import Stated
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.frames import frame_columns, texts_of, unread_columns
from lsvcmm_cli.readers.containers.headings import ANNOTATION, ROW_NUMBER, SAMPLE_ID, key
from lsvcmm_cli.readers.containers.numbers import is_number
from lsvcmm_cli.readers.containers.pasted import repeats_sheet_header
from lsvcmm_cli.readers.containers.rows import PROBED_ROWS, Document, split_header
from lsvcmm_cli.readers.ids import is_counter

# What each scheme of QIIME 2's #q2:missing counts as missing, beside an empty cell.
_MISSING_TERMS = {
    "blank": (),
    "no-missing": (),
    "insdc:missing": ("not applicable", "missing", "not collected", "not provided", "restricted access"),
}


@dataclass(frozen=True)
class KeyedRows:
    """Every row has one cell per name. `commented` holds the positions of the rows that start with '#'.

    `overlong` has the error for each row with too many cells, and `levels` the order of each R factor.
    `flaws` has the error to raise if a column is used, by its position. `excluded` holds the rows that --keep or
    --drop leaves out.
    """

    names: list[str]
    rows: list[list[str]]
    source: str
    format: str
    commented: frozenset[int] = frozenset()
    categorical: frozenset[int] = frozenset()
    typed: bool = False
    short_header: bool = False
    id_names: frozenset[str] = SAMPLE_ID
    overlong: dict[int, tuple[str, list[str]]] = field(default_factory=dict)
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    flaws: dict[int, str] = field(default_factory=dict)
    excluded: frozenset[int] = frozenset()

    def column(self, position: int) -> list[str]:
        return [row[position] for row in self.rows]

    def only_numbers_rows(self, position: int) -> bool:
        """As the first column that R and pandas write does."""
        return key(self.names[position]) in ROW_NUMBER and is_counter(self.column(position))

    @cached_property
    def first_column(self) -> int:
        """The first that is not blank and does more than number the rows."""
        filled = (at for at, name in enumerate(self.names) if name or any(self.column(at)))
        return next((at for at in filled if not self.only_numbers_rows(at)), 0)

    def position_of(self, name: str) -> int:
        for spelling in (name, "#" + name):
            if spelling in self.names:
                return self.names.index(spelling)
        if len(alike := [at for at, heading in enumerate(self.names) if heading.casefold() == name.casefold()]) == 1:
            return alike[0]
        raise DataError(f"{self.source} has no column {name!r}. {suggestion(name, filter(None, self.names))}")

    @cached_property
    def named_id_columns(self) -> list[int]:
        return [position for position, name in enumerate(self.names) if key(name) in self.id_names]

    @cached_property
    def id_candidates(self) -> dict[int, set[str]]:
        """The values of each column that could hold the IDs: by its name, its place, or having few repeats."""
        candidates = {}
        for position in dict.fromkeys([*self.named_id_columns, *range(len(self.names))]):
            cells = self._kept_cells(position)
            if position in (0, *self.named_id_columns) or len(set(cells)) > 0.6 * len(cells):
                candidates[position] = set(self.column(position)) - {""}
        return candidates

    def id_column(self, ids: Set[str], log: Log) -> int | None:
        """The column that holds most of these IDs."""
        shared = {position: len(ids & cells) for position, cells in self.id_candidates.items()}
        most = max(shared.values())
        if not most:
            return None
        best = [position for position, count in shared.items() if count == most]
        # A column of row numbers can match numeric IDs better than the true IDs do.
        named = [at for at in self.named_id_columns if 2 * shared[at] > most and self._tells_apart(at, ids)]
        if named and not set(named) & set(best):
            chosen = max(named, key=shared.__getitem__)
            log.warn(
                "id-column",
                f"Took the IDs in {self.source} from column {self.names[chosen]!r}, although column "
                f"{self.label(best[0])} matches more of them. --id-column chooses the metadata's.",
            )
            return chosen
        best = [at for at in best if at in named] or [at for at in best if self._tells_apart(at, ids)] or best
        for rival in best[1:]:
            if any(row[best[0]] != row[rival] and row[rival] in ids for row in self.rows):
                raise DataError(
                    f"Columns {self.label(best[0])} and {self.label(rival)} of {self.source} both match the table's "
                    "IDs, in different rows. Remove one, or name the metadata's with --id-column."
                )
        if best[0] not in named and is_counter(self.column(best[0])):
            log.warn(
                "id-column",
                f"Took the IDs in {self.source} from column {self.label(best[0])}, which may only number its rows. "
                "--id-column chooses the metadata's.",
            )
        return best[0]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it starts like a feature table, with nothing but numbers beside the IDs and annotation."""
        positions = [at for at, name in enumerate(self.names) if at and name and key(name) not in ANNOTATION]
        rows = [row for at, row in enumerate(self.rows[:PROBED_ROWS]) if at not in self.commented]
        return len(positions) > 1 and all(is_number(row[at]) for row in rows for at in positions)

    def refuse_overlong(self, ids: Set[str]) -> None:
        """Only a row that may belong to one of these IDs matters."""
        for message, cells in self.overlong.values():
            if not ids.isdisjoint(cells):
                raise DataError(message)

    def label(self, position: int) -> str:
        return repr(self.names[position]) if self.names[position] else str(position + 1)

    def _tells_apart(self, position: int, ids: Collection[str]) -> bool:
        return max(Counter(cell for cell in self._kept_cells(position) if cell in ids).values(), default=1) == 1

    def _kept_cells(self, position: int) -> list[str]:
        cells = [row[position] for at, row in enumerate(self.rows) if row[position] and at not in self.excluded]
        return cells or list(filter(None, self.column(position)))


def keyed_rows_of_document(document: Document, log: Log) -> KeyedRows:
    headed = split_header(document, log)
    width = len(headed.names)
    rows: list[list[str]] = []
    commented, categorical = set(), set()
    overlong, declared, found = {}, [], list(headed.rows)
    for row in found:
        cells = row.cells()
        if directive := next((cell for cell in (cells[0], cells[-1]) if cell.lower().startswith("#q2:")), None):
            if directive.lower() == "#q2:types":
                categorical = {position for position, kind in enumerate(cells) if kind.lower() == "categorical"}
            elif directive.lower() == "#q2:missing":
                declared = [
                    (position, cell.lower())
                    for position, cell in enumerate(cells[:width])
                    if cell.lower() in _MISSING_TERMS
                ]
            continue
        if rows and repeats_sheet_header(row.line, cells, headed.names, document.source):
            continue
        if row.is_comment:
            commented.add(len(rows))
        elif any(cells[width:]):
            message = (
                f"Line {row.line:,} of {document.source} has {len(cells)} cells, but its header has {width}. "
                "Name every column, and put quotes around cells that hold the separator."
            )
            overlong[len(rows)] = (message, cells)
        rows.append(cells[:width] + [""] * (width - len(cells)))
    for position, scheme in declared:
        for cells in rows:
            if cells[position] and cells[position] not in _MISSING_TERMS[scheme]:
                cells[position] = Stated(cells[position])

    *others, last = found
    if document.ends_abruptly and not last.is_comment and last.width < width:
        widths = [row.width for row in others if not row.is_comment]
        if widths and min(widths) >= width:
            raise DataError(
                f"{document.source} looks truncated: its last line has {last.width} of {width} cells. "
                "Copy it again or, if it is whole, end that line with a line break."
            )
    return KeyedRows(
        headed.names,
        rows,
        document.source,
        document.format,
        frozenset(commented),
        frozenset(categorical),
        document.typed,
        headed.short_header,
        overlong=overlong,
    )


def keyed_rows_of_frame(frame: pd.DataFrame, source: str) -> KeyedRows:
    columns = frame_columns(frame, source)
    rows = [list(row) for row in zip(*(texts_of(column) for _, column in columns), strict=True)]
    categorical = frozenset(at for at, (_, column) in enumerate(columns) if column.dtype == "category")
    names, unread = [name for name, _ in columns], unread_columns(frame, source)
    flaws = {at: unread[name] for at, name in enumerate(names) if name in unread}
    return KeyedRows(names, rows, source, "a data frame", categorical=categorical, typed=True, flaws=flaws)


def keyed_rows_of_r_frame(frame: pd.DataFrame, source: str) -> KeyedRows:
    levels = {str(name): tuple(column.cat.categories) for name, column in frame.items() if column.dtype == "category"}
    return replace(keyed_rows_of_frame(frame, source), format="an R data frame", levels=levels)


def keyed_rows_of_columns(ids: list[str], columns: Mapping[str, list[str]], source: str, form: str) -> KeyedRows:
    """The sample data that a table carries. The IDs come first, with no name."""
    return KeyedRows(["", *columns], [list(row) for row in zip(ids, *columns.values(), strict=True)], source, form)
