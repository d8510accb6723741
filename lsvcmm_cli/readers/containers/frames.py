"""pandas data frames, as the Python API passes them."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.readers.containers.headings import FEATURE_ID, SAMPLE_ID, key
from lsvcmm_cli.readers.containers.numbers import is_number, is_plain_number, not_numbers
from lsvcmm_cli.readers.containers.text import as_text


def frame_columns(frame: pd.DataFrame, source: str) -> list[tuple[str, pd.Series]]:
    """The levels of the index, then the columns. An index that only numbers the rows is left out."""
    if frame.empty:
        raise DataError(f"{source} is an empty data frame. Check the step that made it.")
    if frame.columns.nlevels > 1:
        raise DataError(f"{source} has several levels of column names. Keep one, as with droplevel(axis=1).")
    columns = [(as_text(name), column) for name, column in frame.items()]
    index = frame.index
    has_ids = any(key(name) in SAMPLE_ID | FEATURE_ID for name, _ in columns)
    if has_ids and index.name is None and index.equals(pd.RangeIndex(len(index))):
        return columns
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    return [(as_text(level.name), pd.Series(level)) for level in levels] + columns


def texts_of(column: pd.Series) -> list[str]:
    # Iterating a Series would widen float32, and write 0.1 as 0.10000000149.
    values = column.to_numpy() if column.dtype == np.float32 else column
    return ["" if missing else as_text(value) for value, missing in zip(values, column.isna(), strict=True)]


def checksum_of(*parts: object) -> str:
    """A SHA-256 of the content of an input that is not a file."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode())
    return digest.hexdigest()


class FrameColumns:
    """A data frame as a `Columns`."""

    def __init__(self, frame: pd.DataFrame, source: str) -> None:
        columns = frame_columns(frame, source)
        self.source = source
        self.names = [name for name, _ in columns]
        self._columns = [column for _, column in columns]

    def texts(self, position: int) -> list[str]:
        return texts_of(self._columns[position])

    def is_text(self, position: int) -> bool:
        column = self._columns[position]
        return not pd.api.types.is_numeric_dtype(column.dtype) and not any(map(is_number, texts_of(column)))

    def numbers(self, positions: Sequence[int], row_ids: Sequence[str]) -> sparse.csr_array:
        rows, values = [], []
        for position in positions:
            dense = self._dense(position, row_ids)
            rows.append(np.flatnonzero(dense))
            values.append(dense[rows[-1]])
        starts = np.cumsum([0, *map(len, rows)])
        shape = (len(row_ids), len(positions))
        return sparse.csc_array((np.concatenate(values), np.concatenate(rows), starts), shape=shape).tocsr()

    def _dense(self, position: int, row_ids: Sequence[str]) -> np.ndarray:
        column = self._columns[position]
        if pd.api.types.is_numeric_dtype(column.dtype):
            return column.to_numpy(dtype=np.float64, na_value=np.nan)
        texts = texts_of(column)
        try:
            return np.array(texts, dtype=np.float64)
        except ValueError:
            cells = zip(texts, row_ids, strict=True)
            bad = [(text, row, self.names[position]) for text, row in cells if not is_plain_number(text)]
            raise not_numbers(bad, self.source) from None
