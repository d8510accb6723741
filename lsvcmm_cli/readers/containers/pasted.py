"""A header among the rows, as where one file was pasted under another. The rows below it would be misread."""

from functools import lru_cache

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.readers.containers.headings import FEATURE_ID, LINEAGE, RANKS, SAMPLE_ID, key
from lsvcmm_cli.readers.containers.numbers import is_number
from lsvcmm_cli.readers.containers.rows import Row, extent

_LONGEST_HEADING = 40
_ID_HEADINGS = {*FEATURE_ID, *SAMPLE_ID, *LINEAGE, *RANKS}


def pasted_error(line: int, source: str, option: str = "--table") -> DataError:
    return DataError(
        f"Line {line:,} of {source} is a second header, with other columns than the first, as when one file is pasted "
        f"under another. Save each as a file of its own, and give the further ones with {option}."
    )


def repeats_table_header(row: Row, first: str, names: list[str], source: str, *, has_word: bool) -> bool:
    """Whether a row that starts with `first` says the header again. Another header is an error.

    Sample IDs may be numbers, so a header is told by its first cell, or else by having no number at all. `has_word`
    says that a word stands where the first row has a number.
    """
    is_same, is_named, is_hidden = _signs(first, names[0])
    if not (is_same or is_named or is_hidden or has_word):
        return False
    rest = _trimmed(row.cells()[1:])
    if rest == _trimmed(names[1:]):
        return True
    # A row of a long table has both words and numbers, whatever it starts with.
    kinds = set(map(is_number, rest))
    is_header = is_same or (2 * len(rest) > len(names) > 2 and (kinds == {False} or (is_named and len(kinds) == 1)))
    if is_header and len(set(rest)) == len(rest):
        raise pasted_error(row.line, source)
    return False


@lru_cache(maxsize=2**14)
def _signs(first: str, heading: str) -> tuple[bool, bool, bool]:
    """Whether a first cell is the header's, is another name for IDs, or hides its row as a comment or a blank does."""
    is_hidden = (first.startswith("#") and (heading.startswith("#") or not first.startswith("# "))) or not (
        first or heading
    )
    first_key = "" if first[-1:].isdigit() or len(first) > _LONGEST_HEADING else key(first)
    return (
        bool(first) and (first == heading or (first_key != "" and first_key == key(heading))),
        first_key in _ID_HEADINGS,
        is_hidden,
    )


def repeats_sheet_header(line: int, cells: list[str], names: list[str], source: str) -> bool:
    """As for a table. A sheet's cells are words anyway, so its header is told by the names of the columns."""
    given, known = (_trimmed([cell.lstrip("#").casefold() for cell in each]) for each in (cells, names))
    if given == known:
        return True
    if 2 * len({*given} & {*known} - {""}) > max(min(len(given), len(known)), 2):
        raise pasted_error(line, source, "--metadata")
    return False


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: extent(cells)]
