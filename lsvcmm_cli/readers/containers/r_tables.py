"""R's matrices, data frames and factors, from their serialised objects."""

from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.readers.containers.matrices import compressed, stacked
from lsvcmm_cli.readers.containers.r_objects import NA_INTEGER, RObject
from lsvcmm_cli.readers.containers.text import as_text

_BLOCK_CELLS = 250_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def is_matrix(item: RObject) -> bool:
    return item["dim"].value is not None and len(item["dim"].value) == 2


def is_frame(item: RObject) -> bool:
    return bool({"data.frame", "sample_data", "DFrame", "DataFrame"} & {*item.classes})


def texts(item: RObject) -> list[str]:
    """A vector's values as they would be typed, with '' for NA."""
    if not isinstance(item.value, np.ndarray):
        return [as_text(text) for text in item.strings if not isinstance(text, RObject)]
    values = _floats(item.value).tolist()
    if "factor" in item.classes or item.is_logical:
        words = ["FALSE", "TRUE"] if item.is_logical else ["", *texts(item["levels"])]
        return ["" if np.isnan(code) else words[int(code)] for code in values]
    if seconds := 86400 if "Date" in item.classes else "POSIXct" in item.classes:
        moments = (_EPOCH + timedelta(seconds=value * seconds) if np.isfinite(value) else None for value in values)
        return [as_text(moment and moment.astimezone(_zone(item)).replace(tzinfo=None)) for moment in moments]
    return list(map(as_text, values))


def _zone(moments: RObject) -> tzinfo:
    """R saves no zone for local times. In UTC, the spans between them are still right."""
    try:
        return ZoneInfo(moments["tzone"].strings[0])
    except (LookupError, ValueError, OSError):
        return UTC


def dimension_names(matrix: RObject) -> tuple[list[str], list[str]]:
    rows, columns = matrix["dimnames"].strings or matrix["Dimnames"].strings or (RObject(), RObject())
    return texts(rows), texts(columns)


def numbers(matrix: RObject, *, turn: bool = False) -> sparse.csr_array | None:
    """A dense matrix or a dgCMatrix, with NA as NaN. None if it is neither."""
    if "dgCMatrix" in matrix.classes:
        parts = (matrix["x"].value.astype(np.float64), *(matrix[slot].value.astype(np.int32) for slot in "ip"))
        values = sparse.csc_array(parts, shape=tuple(matrix["Dim"].value))
        values.check_format()
        return values.T if turn else values.tocsr()
    if not is_matrix(matrix) or not isinstance(matrix.value, np.ndarray):
        return None
    dense = matrix.value.reshape(matrix["dim"].value.astype(int), order="F")
    dense = dense.T if turn else dense
    step = max(_BLOCK_CELLS // max(dense.shape[1], 1), 1)
    return stacked((compressed(_floats(dense[top : top + step])) for top in range(0, len(dense), step)), dense.shape[1])


def frame_of(item: RObject) -> pd.DataFrame:
    """A matrix or data frame. Plain numbers stay numbers, factors keep their levels' order, and lists are left out."""
    if is_matrix(item):
        cells = _floats(item.value) if isinstance(item.value, np.ndarray) else np.array(texts(item), dtype=object)
        rows, names = dimension_names(item)
        return pd.DataFrame(cells.reshape(item["dim"].value.astype(int), order="F"), rows or None, names or None)
    columns, rows = {}, texts(item["rownames"]) or _row_names(item["row.names"])
    for name, column in item.attributes.get("listData", item).named().items():
        cells = _column(column)
        if len(cells) and not (is_matrix(column) and column["dim"].value[1] > 1):
            columns[name] = cells
    return pd.DataFrame(columns, rows or None)


def _row_names(names: RObject) -> list[str]:
    """R saves automatic ones as NA and their number."""
    is_automatic = isinstance(names.value, np.ndarray) and NA_INTEGER in names.value[:1]
    return [] if is_automatic else texts(names)


def _column(column: RObject) -> np.ndarray | pd.Categorical:
    if "Rle" in column.classes:
        return _column(column["values"]).repeat(column["lengths"].value.astype(int))
    if "factor" in column.classes:
        levels = [level for level in dict.fromkeys(texts(column["levels"])) if level]
        return pd.Categorical([text or None for text in texts(column)], levels)
    if isinstance(column.value, np.ndarray) and not column.is_logical and not column.classes:
        return _floats(column.value)
    return np.array(texts(column), dtype=object)


def _floats(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        floats = values.astype(np.float64, order="C")
        return np.where(values == NA_INTEGER if values.dtype.kind == "i" else np.isnan(floats), np.nan, floats)
