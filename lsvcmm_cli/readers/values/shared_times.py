"""Which times of two sheets are the same, however each writes them."""

from collections.abc import Iterable

import pandas as pd

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.readers.values.time_labels import label_of
from lsvcmm_cli.readers.values.times import Times, read_times


def shared_times(ours: Iterable[str], theirs: Iterable[str], design: DesignPlan) -> dict[str, float]:
    """Each cell's time on one clock. Empty if there is no such clock; then only equal cells are equal times."""
    first, second = (list(dict.fromkeys(cells)) for cells in (ours, theirs))
    both = list(dict.fromkeys(first + second))
    if together := _read(both, design):
        return dict(zip(both, together.values.tolist(), strict=True))
    own, other = _read(first, design), _read(second, design)
    if not own or not other or own.are_dates != other.are_dates:
        return {}
    # Bare numbers take the other sheet's unit. Labels that cannot be read together count from different events.
    if not own.are_dates and all(any(map(_has_words, cells)) for cells in (first, second)):
        return {}
    return dict(zip(second + first, [*other.values.tolist(), *own.values.tolist()], strict=True))


def _has_words(cell: str) -> bool:
    return bool((label := label_of(cell)) and label.words)


def _read(texts: list[str], design: DesignPlan) -> Times | None:
    """The study reads the times again, and tells the user what it finds."""
    cells = pd.Series(texts, dtype=object, name="time")
    for date_format in dict.fromkeys([design.date_format, None]):
        try:
            return read_times(cells, Metadata(cells.to_frame(), ""), date_format, Log(), design.time_labels)
        except DataError:
            continue
    return None
