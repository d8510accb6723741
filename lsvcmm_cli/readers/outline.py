"""A first look at one part of a file, to tell whether it may be the table, the samples or the taxonomy."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.frames import frame_columns, texts_of
from lsvcmm_cli.readers.containers.numbers import is_number
from lsvcmm_cli.readers.containers.parts import Holder, Part
from lsvcmm_cli.readers.containers.rows import BREAK, PROBED_ROWS, Document, header_position
from lsvcmm_cli.readers.ids import is_counter
from lsvcmm_cli.readers.lineages import lineage_columns, looks_like_lineages
from lsvcmm_cli.readers.mentions import design_names
from lsvcmm_cli.readers.profile import Profile

_LONG_VALUES = {"count", "counts", "abundance", "value", "relativeabundance"}
_MOST_PROBED_COLUMNS, _MOST_ID_COLUMNS = 200, 3


@dataclass(frozen=True)
class Outline:
    """`columns` has the top of the first few hundred. `axes` has each list of names that may be the samples'."""

    part: Part
    names: list[str]
    columns: list[list[str]]
    axes: list[list[str]]
    is_matrix: bool = False

    @cached_property
    def _kinds(self) -> tuple[int, int]:
        """How many columns hold numbers and how many words, apart from the first and from annotation."""
        passed = headings.ANNOTATION | headings.FEATURE_ID | headings.SAMPLE_ID
        pairs = list(zip(self.names, self.columns, strict=False))[1:]
        filled = [list(filter(None, cells)) for name, cells in pairs if headings.key(name) not in passed]
        are_numbers = [2 * sum(map(is_number, cells)) > len(cells) for cells in filled if cells]
        return sum(are_numbers), len(are_numbers) - sum(are_numbers)

    def design_columns(self, design: DesignPlan) -> set[str]:
        """The design's columns among its own, whichever way it lies."""
        return max((design_names(names, design) for names in (self.names, *self.columns[:1])), key=len)

    def may_be_table(self, design: DesignPlan) -> bool:
        numbers, words = self._kinds
        keys = set(map(headings.key, self.names))
        is_long = bool(keys & _LONG_VALUES and keys & headings.SAMPLE_ID)
        least = 3 * words + 3 if self.design_columns(design) else max(words, 1)
        return self.is_matrix or is_long or numbers > least

    @property
    def has_lineages(self) -> bool:
        return bool(lineage_columns(self.names)) or any(map(looks_like_lineages, self.columns[1:]))


def outlines(holder: Holder) -> list[Outline]:
    """Of the parts that are free and have columns. One that cannot be read matters only if it is taken."""
    found = []
    for part in holder.free_parts:
        try:
            if not part.is_study and (outline := _outline(part)):
                found.append(outline)
        except DataError:
            found.append(Outline(part, [], [], []))
    return found


def _outline(part: Part) -> Outline | None:
    content = part.content
    if isinstance(content, Profile):
        return Outline(part, [], [], [content.table.samples, content.table.features], is_matrix=True)
    if isinstance(content, pd.DataFrame):
        return _of_frame(part, content)
    has_columns = any(len(list(filter(None, row.packed.split(BREAK)))) > 1 for row in content.rows)
    return _of_document(part, content) if has_columns else None


def _axes(names: list[str], firsts: Iterable[list[str]]) -> list[list[str]]:
    """The header, the first column that does more than number the rows, and columns of words after it."""
    columns = [cells for cells in firsts if not is_counter(cells)]
    return [names, *columns[:1], *(cells for cells in columns[1:] if not is_number(cells[-1]))]


def _of_frame(part: Part, frame: pd.DataFrame) -> Outline:
    names, columns = zip(*frame_columns(frame, part.name), strict=True)
    tops = [texts_of(column.head(PROBED_ROWS)) for column in columns[:_MOST_PROBED_COLUMNS]]
    return Outline(part, list(names), tops, _axes(list(names), map(texts_of, columns[:_MOST_ID_COLUMNS])))


def _of_document(part: Part, document: Document) -> Outline:
    names, *rows = (row.cells() for row in document.head[header_position(document.head) :])
    first = next(at for at, cells in enumerate(zip(names, *rows, strict=True)) if any(cells))
    tops = [[row[at] for row in rows] for at in range(first, min(len(names), first + _MOST_PROBED_COLUMNS))]
    starts = (row.packed.split(BREAK, first + _MOST_ID_COLUMNS)[first:][:_MOST_ID_COLUMNS] for row in document.rows)
    return Outline(part, names[first:], tops, _axes(names, map(list, zip(*starts, strict=True))))
