"""A table's columns, before it is known which hold IDs, annotation and abundances."""

from collections.abc import Sequence
from typing import Protocol

from scipy import sparse

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.headings import FEATURE_ID, LINEAGE, SAMPLE_ID, key
from lsvcmm_cli.readers.containers.numbers import decimal_mark, is_number, parse_numbers
from lsvcmm_cli.readers.containers.rows import BREAK, PROBED_ROWS, Document, Row, split_header
from lsvcmm_cli.readers.containers.text import trimmed


class Columns(Protocol):
    source: str
    names: list[str]

    def texts(self, position: int) -> list[str]: ...

    def is_text(self, position: int) -> bool: ...

    def numbers(self, positions: Sequence[int], row_ids: Sequence[str]) -> sparse.csr_array: ...


class TextColumns:
    """A document as a `Columns`. Rows are split only near their ends, where IDs and annotation are."""

    def __init__(self, document: Document, decimal: str | None, log: Log) -> None:
        headed = split_header(document, log)
        self.source = document.source
        self.names = headed.names
        self._decimal = "point" if document.typed else decimal
        self._log = log
        comments = {row.line: row.cells()[0] for row in headed.rows if self._is_comment(row)}
        if comments:
            log.notes.append(
                f"Skipped {counted(len(comments), 'comment')} in {self.source}: {listing(comments.values())}."
            )
        rows = [row for row in headed.rows if row.line not in comments]
        if not rows:
            raise DataError(f"{self.source} has a header and no rows of data. Check the step that wrote it.")
        while len(self.names) > 1 and not self.names[-1] and not any(self._has_cell(row) for row in rows):
            self.names.pop()
        self._lines = [self._fitted(row, row is rows[-1]) for row in rows]
        self._probes = [line.split(BREAK) for line in self._lines[:: len(rows) // PROBED_ROWS + 1]]
        if headed.short_header and key(self.names[1]) in SAMPLE_ID | FEATURE_ID and self.is_text(0) > self.is_text(1):
            raise DataError(
                f"The rows of {self.source} have one cell more than its header, which puts {self.names[1]!r} over "
                "numbers rather than IDs. Name every column."
            )

    def texts(self, position: int) -> list[str]:
        from_end = len(self.names) - position
        if position < from_end:
            return [trimmed(line.split(BREAK, position + 1)[position]) for line in self._lines]
        return [trimmed(line.rsplit(BREAK, from_end)[-from_end]) for line in self._lines]

    def is_text(self, position: int) -> bool:
        if any(is_number(trimmed(cells[position])) for cells in self._probes):
            return False
        texts = self.texts(position)
        return 2 * sum(map(is_number, texts)) < sum(map(bool, texts)) or not any(texts)

    def numbers(self, positions: Sequence[int], row_ids: Sequence[str]) -> sparse.csr_array:
        lines = self._only(positions)
        mark = decimal_mark(lines, self._decimal, self.source, self._log)
        return parse_numbers(lines, mark, row_ids, [self.names[position] for position in positions], self.source)

    def _only(self, positions: Sequence[int]) -> list[str]:
        width, kept = len(self.names), set(positions)
        middle = positions[len(positions) // 2]
        left = max((at + 1 for at in range(middle) if at not in kept), default=0)
        right = max((width - at for at in range(middle, width) if at not in kept), default=0)
        lines = []
        for line in self._lines:
            *head, rest = line.split(BREAK, left)
            body, *tail = rest.rsplit(BREAK, right)
            head = [cell for at, cell in enumerate(head) if at in kept]
            tail = [cell for at, cell in enumerate(tail, width - right) if at in kept]
            lines.append(BREAK.join([*head, body, *tail]))
        return lines

    def _is_comment(self, row: Row) -> bool:
        """A feature's ID may start with '#' too, but then numbers follow."""
        return row.is_comment and not any(map(is_number, row.cells()[1:]))

    def _has_cell(self, row: Row) -> bool:
        """Whether anything is in the last column or past it."""
        return row.packed.rstrip(BREAK + " ").count(BREAK) + 1 >= len(self.names)

    def _fitted(self, row: Row, is_last: bool) -> str:
        width = len(self.names)
        extra = row.width - width
        if not extra:
            return row.packed
        if extra > 0:
            line, *surplus = row.packed.rsplit(BREAK, extra)
            if not any(map(trimmed, surplus)):
                return line
        elif extra == -1 and key(self.names[-1]) in LINEAGE and not is_last:
            return row.packed + BREAK  # an editor trimmed the empty lineage
        advice = (
            "The file looks truncated: copy or export it again."
            if is_last and extra < 0
            else "Give each row one cell per column, and put quotes around cells that hold the separator."
        )
        raise DataError(
            f"Line {row.line:,} of {self.source} ({listing(row.cells()[:1])}) has {counted(row.width, 'cell')}, "
            f"but its header has {width:,}. {advice}"
        )
