"""What the cells of a metadata column mean: missing, numbers or text."""

import math
import re

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, flag, listing
from lsvcmm_cli.inputs import Metadata, Stated
from lsvcmm_cli.numerals import parse_number
from lsvcmm_cli.readers.values.cells import cells_by_sample, numbers, plain_text

__all__ = ["as_numeric", "cells_by_sample", "is_missing", "numbers", "numeric_column", "refuse_cells"]

# 'None', 'null', 'Na' and '-' are left out: they name a treatment, a genotype, sodium and a test result.
_MISSING = re.compile(
    r"|\.|NA|na|NULL|NaT|(?i:n/a|n\.a\.?|nan|<na>|missing(\s*:.*)?|restricted[ _]access"
    r"|not[ _](provided|collected|applicable|available|recorded)"
    r"|#(n/a|div/0!|value!|ref!|name\?|num!|null!|spill!|calc!))"
)
_DRESSED = re.compile(r"[<>~≤≥$€£¥]?\s*([+-]?\d[\d.,]*)\s*((?:[^\W\d_]|[%‰°$€£¥]).{0,11})?")


def is_missing(cells: pd.Series) -> np.ndarray:
    return np.array([not isinstance(cell, Stated) and bool(_MISSING.fullmatch(cell)) for cell in cells], dtype=bool)


def as_numeric(cells: pd.Series, metadata: Metadata) -> np.ndarray | None:
    """The numbers of a column with no missing cells, or None if it holds text or is declared categorical."""
    if cells.name in metadata.categorical:
        return None
    is_number = {cell: any(math.isfinite(parse_number(plain_text(cell), mark)) for mark in ".,") for cell in set(cells)}
    is_word = np.array([not is_number[cell] for cell in cells], dtype=bool)
    if not is_word.any():
        return numbers(cells, metadata)

    words = cells[is_word]
    mostly_numbers = is_word.mean() <= 0.5 or sum(is_number.values()) > 2 * words.nunique()
    if mostly_numbers or _are_quantities(set(cells)):
        problem = "numbers, but also text" if mostly_numbers else "numbers with units or signs"
        raise DataError(
            f"Column {cells.name!r} of {metadata.source} holds {problem}: {cells_by_sample(words)}. Correct those "
            f"cells to plain numbers, leave them out with {flag('--drop', f'{cells.name}={words.iloc[0]}')}, or make "
            f"the column a factor with {flag('--reference', f'{cells.name}=LEVEL')}. If they mean that the value is "
            "missing, name them with --missing."
        )
    return None


def _are_quantities(distinct: set[str]) -> bool:
    """Many amounts and few units, as in '12 kg' and unlike cages '1A', '1B', '2A'."""
    matches = [match for cell in distinct if (match := _DRESSED.fullmatch(plain_text(cell)))]
    amounts, units = {match[1] for match in matches}, {match[2] for match in matches}
    return 2 * len(matches) > len(distinct) and len(amounts) > 2 * len(units)


def numeric_column(column: pd.Series, metadata: Metadata, need: str, *, positive: bool = False) -> np.ndarray:
    values = numbers(column, metadata)
    refuse_cells(column, ~(values > 0) if positive else np.isnan(values), metadata.source, need)
    return values


def refuse_cells(column: pd.Series, bad: np.ndarray, source: str, need: str) -> None:
    if bad.any():
        cells = listing(f"{sample}: {cell}" for sample, cell in column[bad].items())
        raise DataError(f"Column {column.name!r} of {source} must hold {need}. Correct or --drop {cells}.")
