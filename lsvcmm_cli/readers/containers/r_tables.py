"""R's matrices and data frames, from their serialised objects. A column is read rightly, or is named as unread."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.readers.containers.frames import UNREAD
from lsvcmm_cli.readers.containers.matrices import compressed, stacked
from lsvcmm_cli.readers.containers.r_objects import NA_INTEGER, RObject, UnreadError
from lsvcmm_cli.readers.containers.r_vectors import floats, is_matrix, stored_numbers, texts

_BLOCK_CELLS = 250_000
# DelayedArray's wrappers that leave the numbers as they are.
_WRAPPERS = {"DelayedMatrix", "DelayedArray", "DelayedSetDimnames"}


def is_frame(item: RObject) -> bool:
    return bool({"data.frame", "sample_data", "DFrame", "DataFrame"} & {*item.classes})


def is_packaged_matrix(item: RObject) -> bool:
    """Of the packages Matrix or DelayedArray."""
    return "Dim" in item.attributes or "seed" in item.attributes


def dimension_names(matrix: RObject) -> tuple[list[str], list[str]]:
    if is_frame(matrix):
        return _row_names(matrix), [name for name, _ in _members(matrix)]
    inner = dimension_names(matrix["seed"]) if "seed" in matrix.attributes else ([], [])
    labels = matrix["dimnames"].strings or matrix["Dimnames"].strings or (RObject(), RObject())
    # A wrapper marks the names that it leaves alone with -1.
    rows, columns = (
        texts(names) if names.strings or "seed" not in matrix.attributes else kept
        for names, kept in zip(labels, inner, strict=True)
    )
    return rows, columns


def numbers(matrix: RObject, *, turn: bool = False) -> sparse.csr_array:
    """A matrix of any usual class, or a data frame of numbers, with NA as NaN."""
    while _WRAPPERS & {*matrix.classes}:
        matrix = matrix["seed"]
    if is_frame(matrix):
        dense = np.column_stack([_frame_numbers(name, column) for name, column in _members(matrix)])
    elif is_matrix(matrix) and isinstance(matrix.value, np.ndarray):
        dense = stored_numbers(matrix).reshape(matrix["dim"].value.astype(int), order="F")
    elif "Dim" not in matrix.attributes or {"uplo", "diag"} & matrix.attributes.keys():
        raise UnreadError(f"of the R class {matrix.classes[0]!r}" if matrix.classes else "not a matrix of numbers")
    elif {"i", "j"} & matrix.attributes.keys():
        return sparse.csr_array(_sparse(matrix).T if turn else _sparse(matrix))
    else:
        dense = matrix["x"].value.reshape(matrix["Dim"].value.astype(int), order="F")
    dense = dense.T if turn else dense
    step = max(_BLOCK_CELLS // max(dense.shape[1], 1), 1)
    return stacked((compressed(floats(dense[top : top + step])) for top in range(0, len(dense), step)), dense.shape[1])


def _frame_numbers(name: str, column: RObject) -> np.ndarray:
    if not isinstance(column.value, np.ndarray) or "factor" in column.classes:
        raise UnreadError(f"a data frame whose column {name!r} is not numbers")
    return floats(stored_numbers(column))


def _sparse(matrix: RObject) -> Any:
    """By columns, by rows or as triplets. A pattern matrix has no values."""
    i, j, p = (matrix[slot].value.astype(np.int32) if slot in matrix.attributes else None for slot in "ijp")
    data = (
        floats(matrix["x"].value) if "x" in matrix.attributes else np.ones(len(matrix["j" if i is None else "i"].value))
    )
    shape = tuple(matrix["Dim"].value)
    if p is None:
        return sparse.coo_array((data, (i, j)), shape=shape)
    values = sparse.csr_array((data, j, p), shape=shape) if i is None else sparse.csc_array((data, i, p), shape=shape)
    values.check_format()
    return values


def frame_of(item: RObject) -> pd.DataFrame:
    """A matrix or data frame. Plain numbers stay numbers, and factors keep their levels' order.

    A column that cannot be read is empty, and `attrs[UNREAD]` says why.
    """
    if is_matrix(item):
        rows, names = dimension_names(item)
        return pd.DataFrame(_matrix_cells(item), rows or None, names or None)
    rows, height = _row_names(item), _height(item)
    columns: list[tuple[str, Any]] = []
    unread = {}
    for name, column in _members(item):
        try:
            found = list(_columns(name, column))
            if any(len(cells) != height for _, cells in found):
                raise UnreadError("not one value for each row")
        except UnreadError as error:
            found, unread[name] = [(name, np.full(height, "", dtype=object))], str(error)
        columns += found
    frame = pd.DataFrame({at: cells for at, (_, cells) in enumerate(columns)}, rows or None)
    frame.columns, frame.attrs[UNREAD] = pd.Index([name for name, _ in columns], dtype=object), unread
    return frame


def _members(frame: RObject) -> list[tuple[str, RObject]]:
    return frame.attributes.get("listData", frame).members()


def _row_names(frame: RObject) -> list[str]:
    names = frame["row.names"]
    return texts(frame["rownames"]) or ([] if _are_automatic(names) else texts(names))


def _are_automatic(names: RObject) -> bool:
    """R saves those as NA and their number."""
    return isinstance(names.value, np.ndarray) and NA_INTEGER in names.value[:1]


def _height(frame: RObject) -> int:
    if "nrows" in frame.attributes:
        return int(frame["nrows"].value[0])
    names = frame["row.names"]
    if _are_automatic(names) and names.value[1]:
        return abs(int(names.value[1]))
    # data.table may leave them empty.
    return len(texts(names)) or next((len(texts(column)) for _, column in _members(frame)), 0)


def _matrix_cells(matrix: RObject) -> np.ndarray:
    is_plain = isinstance(matrix.value, np.ndarray)
    cells = floats(stored_numbers(matrix)) if is_plain else np.array(texts(matrix), dtype=object)
    return cells.reshape(matrix["dim"].value.astype(int), order="F")


def _columns(name: str, column: RObject) -> Iterator[tuple[str, Any]]:
    """A matrix or data frame inside a data frame gives a column for each of its own, named as R prints them."""
    if is_frame(column):
        for member, inner in _members(column):
            yield from _columns(f"{name}.{member}", inner)
    elif is_matrix(column) and column["dim"].value[1] > 1:
        cells = _matrix_cells(column).T
        names = dimension_names(column)[1] or range(1, len(cells) + 1)
        yield from ((f"{name}.{label}", values) for label, values in zip(names, cells, strict=True))
    else:
        yield name, _cells(column)


def _cells(column: RObject) -> np.ndarray | pd.Categorical:
    if "Rle" in column.classes:
        return _cells(column["values"]).repeat(column["lengths"].value.astype(int))
    if "factor" in column.classes:
        levels = [level for level in dict.fromkeys(texts(column["levels"])) if level]
        return pd.Categorical([text or None for text in texts(column)], levels)
    if isinstance(column.value, np.ndarray) and not column.is_logical and not column.classes:
        return floats(stored_numbers(column))
    return np.array(texts(column), dtype=object)
