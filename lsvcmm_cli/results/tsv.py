"""The text form of a table. Numbers are rounded before any use, so a table read back equals the one written."""

import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsvcmm_cli.results.schema import COUNT_COLUMNS, DIGITS, FLAG_COLUMNS, NAME_COLUMNS, TEXT_COLUMNS, TIME_COLUMNS

# A name that already starts with apostrophes gets one more, so that no two names are written alike.
_FORMULA = r"'*+(?![+-]?\d+(?:\.\d+)?\Z)\s*[=+\-@]"
_RUNS_AS_FORMULA = re.compile(_FORMULA)
_GUARD = re.compile(f"^'(?={_FORMULA})")
_NEEDS_QUOTES = re.compile(r'[\t\r\n"]')
_UNROUNDED = TIME_COLUMNS | {"depth"}
_ROWS_PER_CHUNK = 100_000


def rounded(values: np.ndarray) -> np.ndarray:
    """To the digits that are written."""
    magnitude = np.log10(np.abs(values), where=np.isfinite(values) & (values != 0), out=np.zeros(values.shape))
    places = DIGITS - 1 - np.floor(magnitude).clip(-290, 290)
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.asarray(np.rint(values * up / down) / up * down + 0.0)


def runs_as_formula(text: str) -> bool:
    return bool(_RUNS_AS_FORMULA.match(text))


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if not isinstance(value, str):
        return f"{value:.15g}"
    text = "'" + value if runs_as_formula(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: pd.Series) -> list[str]:
    if column.dtype == float and column.name not in _UNROUNDED:
        # One format call for a whole column is several times faster than one for each number.
        return (
            (f"%.{DIGITS}g\n" * len(column) % tuple(column.tolist())).replace("nan", "NA").replace("inf", "Inf").split()
        )
    codes, distinct = pd.factorize(column)
    cells: list[str] = np.array([*map(_cell, distinct), "NA"], object)[codes].tolist()
    return cells


def to_text(table: pd.DataFrame) -> Iterator[str]:
    yield "\t".join(table.columns) + "\n"
    for start in range(0, len(table), _ROWS_PER_CHUNK):
        chunk = table.iloc[start : start + _ROWS_PER_CHUNK]
        yield "\n".join(map("\t".join, zip(*(_cells(chunk[name]) for name in chunk.columns), strict=True))) + "\n"


def typed(table: pd.DataFrame, *, dates: bool) -> pd.DataFrame:
    """Each column in the one type and precision that it has in every table, written or read. Empty text is missing."""
    columns: dict[Hashable, Any] = {}
    rows = pd.RangeIndex(len(table))
    for name, column in table.items():
        if name in TEXT_COLUMNS or (dates and name in TIME_COLUMNS):
            text = column.to_numpy(object, copy=True)
            if name not in NAME_COLUMNS:
                text[pd.isna(text)] = None
                text[text == ""] = None
            columns[name] = pd.Series(text, rows, object, copy=False)
        elif name in COUNT_COLUMNS or name in FLAG_COLUMNS:
            columns[name] = column.astype("Int64" if name in COUNT_COLUMNS else "boolean").array
        else:
            numbers = column.to_numpy(float)
            columns[name] = numbers if name in _UNROUNDED else rounded(numbers)
    return pd.DataFrame(columns, rows)


def empty_table(columns: tuple[str, ...], *, dates: bool = False) -> pd.DataFrame:
    return typed(pd.DataFrame(columns=list(columns)), dates=dates)


def read_table(path: Path, columns: tuple[str, ...], *, dates: bool) -> pd.DataFrame:
    text = [name for name in columns if name in TEXT_COLUMNS or (dates and name in TIME_COLUMNS)]
    table = pd.read_csv(
        path,
        sep="\t",
        dtype={**dict.fromkeys(text, object), **dict.fromkeys(FLAG_COLUMNS, "boolean")},
        keep_default_na=False,
        na_values={name: ["NA"] for name in columns if name not in NAME_COLUMNS},
    )
    for name in text:
        if guarded := {value: value[1:] for value in table[name].dropna().unique() if _GUARD.match(value)}:
            table[name] = table[name].replace(guarded)
    return typed(table, dates=dates)
