"""The numbers in the body of a text table."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.log import Log
from lsvcmm_cli.numerals import PLAIN_NUMBER, parse_number
from lsvcmm_cli.readers.containers.rows import BREAK

_CHUNK_CELLS = 500_000
_LOOSE = re.compile(r"[+\-−]?[.,]?\d[\d.,'’\s]*([eE][+-]?\d+)?")
# A mark that cannot separate thousands: not before exactly three digits, or not after a group of one to three.
_SURELY_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:(?!\d{{3}}(?![\deE]))(?=\d)|(?<!\d.)(?=\d)|(?<=0.)(?<!\d..)|(?<=\d{{4}}.)|(?<=[.,]\d{{3}}.)"
        rf"(?<![{mark}]....))"
    )
    for mark in ".,"
}
_WHOLE_NUMBER = re.compile(rf"(?<![^{BREAK}])[1-9]\d{{0,2}}(?![^{BREAK}])")

Cell = tuple[str, str, str]


def is_plain_number(text: str) -> bool:
    return PLAIN_NUMBER.fullmatch(text) is not None


def is_number(text: str) -> bool:
    """Whether it could be a number under any convention."""
    return _LOOSE.fullmatch(text) is not None


def not_numbers(cells: Sequence[Cell], source: str) -> DataError:
    return DataError(
        f"{source} has cells that are not finite numbers: {described(cells)}. "
        "Correct them, write 0 where a feature is absent, or remove the row or column."
    )


def described(cells: Sequence[Cell], most: int = 5) -> str:
    """The first few cells, each given as its text and its two IDs."""
    shown = [
        f"{listing([text]) if text else 'nothing'} at ({listing([row, column])})" for text, row, column in cells[:most]
    ]
    return ", ".join(shown) + (" and more" if len(cells) > most else "")


def decimal_mark(lines: Sequence[str], stated: str | None, source: str, log: Log) -> str:
    """What the cells show, else what --decimal says: one flag serves files that may differ."""
    used = [mark for mark in ".," if any(mark in line for line in lines)]
    sure = [mark for mark in used if any(map(_SURELY_DECIMAL[mark].search, lines))]
    if sure or not used:
        mark = sure[0] if sure else "."
        confirmed = stated == ("comma" if mark == "," else "point")
        if len(used) > 1 and (len(sure) > 1 or not (confirmed or _has_both_marks(lines))):
            raise DataError(
                f"{source} has numbers with points and with commas, such as {_example(lines, '.')!r} and "
                f"{_example(lines, ',')!r}. Use one decimal mark throughout; if the other marks thousands, "
                "remove it or give --decimal."
            )
    elif stated:
        mark = "," if stated == "comma" else "."
    elif used == ["."] and not any(map(_WHOLE_NUMBER.search, lines)):
        mark = "."
    else:
        raise DataError(
            f"{source} has numbers such as {_example(lines, used[0])!r}, where {used[0]!r} may mark decimals or "
            "thousands. Say what the decimal mark is, with --decimal point or --decimal comma."
        )
    if mark == "," or "," in used:
        log.notes.append(f"Read the numbers in {source} with a decimal {'comma' if mark == ',' else 'point'}.")
    return mark


def parse_numbers(
    lines: Sequence[str], mark: str, row_ids: Sequence[str], column_ids: Sequence[str], source: str
) -> sparse.csr_array:
    """Only one chunk of rows is dense at a time."""
    step = max(_CHUNK_CELLS // len(column_ids), 1)
    blocks = []
    for start in range(0, len(lines), step):
        chunk = lines[start : start + step]
        dense = _plain_numbers(chunk, mark)
        if dense is None:
            dense = np.array(list(_careful_numbers(chunk, mark, row_ids[start : start + step], column_ids, source)))
        blocks.append(_sparse(dense))
    return sparse.vstack(blocks, format="csr")


def _sparse(dense: np.ndarray) -> sparse.csr_array:
    """Faster than scipy's own conversion, which goes through coordinates."""
    filled = dense != 0
    places = np.flatnonzero(filled).astype(np.int32)
    starts = np.concatenate([[0], np.count_nonzero(filled, axis=1).cumsum()]).astype(np.int32)
    return sparse.csr_array((dense.take(places).astype(np.float64), places % dense.shape[1], starts), dense.shape)


def _plain_numbers(lines: Sequence[str], mark: str) -> np.ndarray | None:
    if not all(map(str.strip, lines)):
        return None
    if mark == ",":
        if any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    # Integers parse several times faster than floats, and 'biom convert' writes counts as 12.0.
    if all(line.count(".") == (line + BREAK).count(".0" + BREAK) for line in lines if "." in line):
        whole = [re.sub(r"^\.0", "0", line).replace(".0", "") if "." in line else line for line in lines]
        if not any(letter in line for line in whole for letter in "eEnN"):  # older NumPy would truncate these
            try:
                return np.loadtxt(whole, dtype=np.int64, delimiter=BREAK, comments=None, ndmin=2)
            except ValueError:
                pass
    try:
        return np.loadtxt(lines, delimiter=BREAK, comments=None, ndmin=2)
    except ValueError:
        return None


def _careful_numbers(
    lines: Sequence[str], mark: str, row_ids: Sequence[str], column_ids: Sequence[str], source: str
) -> Iterator[list[float]]:
    known: dict[str, float | None] = {}
    bad: list[Cell] = []
    for line, row in zip(lines, row_ids, strict=True):
        cells = line.split(BREAK)
        known.update({cell: _number(cell, mark) for cell in set(cells) - known.keys()})
        bad += [(cell.strip(), row, name) for cell, name in zip(cells, column_ids, strict=True) if known[cell] is None]
        yield [known[cell] or 0.0 for cell in cells]
    if bad:
        raise not_numbers(bad, source)


def _number(cell: str, mark: str) -> float | None:
    if not is_number(cell.strip()):
        return None
    value = parse_number(unicodedata.normalize("NFKC", cell).replace("−", "-").strip(), mark)
    return None if np.isnan(value) else value


def _has_both_marks(lines: Sequence[str]) -> bool:
    return any(re.search(r",\d{3}\.|\.\d{3},", line) for line in lines)


def _example(lines: Sequence[str], mark: str) -> str:
    return next(cell for line in lines if mark in line for cell in line.split(BREAK) if mark in cell)
