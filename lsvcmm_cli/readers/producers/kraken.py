"""KrakenTools' combined reports of Kraken or Bracken: combine_mpa's lineages, or combine_kreports' indented tree.

In both, a clade includes its children.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.rows import BREAK, Document, Row
from lsvcmm_cli.readers.containers.source import damaged
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "KrakenTools"


def recognises(columns: Columns) -> bool:
    return columns.names[0] == "#Classification"


def read(columns: Columns, request: Request) -> Profile:
    return replace(read_wide(columns, request, id_column=0), nesting=True)


def as_table(document: Document, request: Request) -> Document:
    """combine_kreports' tree as combine_mpa would have it. Any other document is returned as it is."""
    rows = iter(document.rows if document.head[0].packed.startswith(("#Number of Samples", "#perc")) else ())
    files = {}
    for row in rows:
        header = row.cells()
        if header[0] == "#perc":
            break
        files[header[0].removeprefix("#")] = next(filter(None, header[1:]), "")
    else:
        return document
    positions = [at for at, name in enumerate(header) if at > 2 and name.endswith("_all")]
    names = [header[at].removesuffix("_all") for at in positions]
    paths = [files.get(name, name) for name in names]
    # Unless told otherwise, it numbers the samples in the order of its arguments.
    is_numbered = names == [f"S{number}" for number in range(1, len(names) + 1)]
    if is_numbered and request.expected.widened(paths).is_met_by(paths):
        names = paths
    table = [
        Row(row.line, BREAK.join(["#Classification", *names])),
        *_clades(rows, positions, len(header), document.source),
    ]
    return replace(document, rows=table, format="a combined Kraken report")


def _clades(rows: Iterable[Row], positions: list[int], width: int, source: str) -> Iterator[Row]:
    """The rows of the main ranks. Those between them, such as G1, are included in the rank above."""
    above: list[tuple[int, str]] = []
    for row in rows:
        cells = row.packed.split(BREAK)
        if len(cells) != width:
            raise damaged(source, f"line {row.line:,} has {len(cells)} of {width} cells")
        code, name = cells[-3].strip(), cells[-1].strip()
        depth = len(cells[-1]) - len(cells[-1].lstrip()) or "DKPCOFGS".find(code[:1]) + len(code[1:]) + 1
        while above and above[-1][0] >= depth:
            above.pop()
        if code in tuple("UDKPCOFGS"):
            lineage = [*(each for _, each in above), name if code == "U" else f"{code.lower()}__{name}"]
            above += [(depth, lineage[-1])] if code != "U" else []
            yield Row(row.line, BREAK.join(["|".join(lineage), *(cells[at] for at in positions)]))
