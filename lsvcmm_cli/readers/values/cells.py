"""A column's cells as numbers, whichever marks they use for decimals and thousands."""

import math
import unicodedata

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.numerals import parse_number

_DASHES = str.maketrans("−–‐", "---")


def numbers(cells: pd.Series, metadata: Metadata) -> np.ndarray:
    """Each cell's value, or NaN where it is not a finite number."""
    texts = {cell: plain_text(cell) for cell in cells}
    point, comma = ({cell: parse_number(text, mark) for cell, text in texts.items()} for mark in ".,")
    only_point = [cell for cell in texts if math.isnan(comma[cell]) and not math.isnan(point[cell])]
    only_comma = [cell for cell in texts if math.isnan(point[cell]) and not math.isnan(comma[cell])]
    either = [cell for cell in texts if abs(point[cell] - comma[cell]) > 0]
    where = f"Column {cells.name!r} of {metadata.source}"
    if only_point and only_comma:
        raise DataError(
            f"{where} mixes decimal points ({listing(only_point, 3)}) with decimal commas "
            f"({listing(only_comma, 3)}). Write them all one way."
        )

    mark = "," if only_comma or (metadata.decimal_comma and not only_point) else "."
    thousands = "." if mark == "," else ","
    unclear = [cell for cell in either if thousands in texts[cell]]
    is_stated = metadata.is_mark_stated and metadata.decimal_comma == (mark == ",")
    if unclear and not is_stated and not any(thousands in texts[cell] for cell in only_point + only_comma):
        raise DataError(
            f"{where} has {listing(unclear)}, where {thousands!r} may mark decimals or thousands. If it marks "
            f"decimals, use it throughout and give --decimal {'comma' if thousands == ',' else 'point'}; "
            "if thousands, remove it."
        )
    values = comma if mark == "," else point
    return np.array([values[cell] for cell in cells], dtype=np.float64)


def plain_text(cell: str) -> str:
    """Full-width digits and typographic minus signs as ASCII. Superscripts stay, so that 10² is not 102."""
    if cell.isascii():
        return cell
    folded = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell)
    return "".join(folded).translate(_DASHES)


def cells_by_sample(cells: pd.Series, most: int = 5) -> str:
    """The first few distinct cells, each with a sample that has it."""
    distinct = cells.drop_duplicates()
    shown = ", ".join(f"{listing([cell])} (sample {sample!r})" for sample, cell in distinct.iloc[:most].items())
    return shown + (f" and {len(distinct) - most:,} more" if len(distinct) > most else "")
