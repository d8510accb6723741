"""Text separated by tabs, commas, semicolons or spaces."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.readers.containers.rows import BREAK, PROBED_ROWS, Document, Row

_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", " ": "space"}
_QUOTED = re.compile(r'(?<![^\t\n,; ])"[^"]*(?:""[^"]*)*"')


def read_delimited(text: str, source: str) -> Document:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = ["" if line.startswith("```") else line for line in text.split("\n")]
    if stated := re.fullmatch(r'"?sep=([\t;,])"?', lines[0]):
        separator, lines[0] = stated[1], ""
    else:
        separator = _separator(lines)
    if separator == " ":
        lines = [line.strip() for line in lines]
    rows = [row for row in _rows(lines, separator, source) if not row.is_blank]
    return Document(rows, source, f"{_SEPARATORS[separator]}-separated text", ends_abruptly=bool(lines[-1].strip()))


def _separator(lines: list[str]) -> str:
    """The one on most lines, since decimal commas and the semicolons of lineages are absent from the header."""
    content = (line for line in lines if line.strip() and not line.lstrip(' "').startswith("# "))
    probes = _QUOTED.sub("", "\n".join(islice(content, PROBED_ROWS))).split("\n")
    counts = {mark: [count for line in probes if (count := line.count(mark))] for mark in _SEPARATORS}

    def evidence(mark: str) -> tuple[int, int]:
        usual, agreeing = max(Counter(counts[mark]).items(), key=lambda item: item[::-1], default=(0, 0))
        return len(counts[mark]) + agreeing, usual

    if 2 * len(counts["\t"]) >= len(probes):
        return "\t"
    best = max("\t;,", key=evidence)
    return " " if 2 * len(counts[" "]) > len(probes) > 2 * len(counts[best]) else best


def _rows(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    position = 0
    while position < len(lines):
        line, length = lines[position], 1
        last_quote = line.rfind('"')
        if last_quote < 0 and separator != " ":
            packed = line.replace(separator, BREAK)
        elif line.startswith('"') and line.find('"', 1) == last_quote and separator != " ":
            packed = line[1:last_quote] + line[last_quote + 1 :].replace(separator, BREAK)
        else:
            cells, length = _quoted_cells(lines, position, separator, source)
            packed = BREAK.join(cells)
        yield Row(position + 1, packed)
        position += length


def _quoted_cells(lines: list[str], start: int, separator: str, source: str) -> tuple[list[str], int]:
    """The cells of the record that starts at this line, and how many lines it takes."""
    rest = (lines[position] + "\n" for position in range(start, len(lines)))
    reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
        # Two stray quotes would otherwise swallow the rows between them.
        if not any("\n" in cell and cell.count(separator) >= len(cells) - 1 > 1 for cell in cells):
            return cells, reader.line_num
    except csv.Error:
        line = lines[start]
        if line.startswith("# ") or (line.count('"') % 2 == 0 and reader.line_num == 1):
            try:
                return next(csv.reader([line], delimiter=separator, skipinitialspace=True)), 1
            except csv.Error:
                pass
    raise DataError(
        f'Line {start + 1:,} of {source} opens a quote (") that does not close within its cell. '
        "Remove the quote or, if the file is truncated, copy it again."
    )
