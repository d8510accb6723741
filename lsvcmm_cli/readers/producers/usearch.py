"""The OTU table of USEARCH, VSEARCH and QIIME 1, whose last column may be a lineage, and SINTAX's classifications."""

import re
from collections.abc import Collection, Sequence

from lsvcmm_cli.errors import counted
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.rows import BREAK, Row
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "USEARCH, VSEARCH or QIIME 1"
_SCORED = re.compile(r"[a-z]:[^,]*\([\d.]+\)")
_SCORE = re.compile(r"\((\d\.\d+)\)")
_USUAL_CUTOFF = 0.8


def recognises(columns: Columns) -> bool:
    return columns.names[0] in ("#OTU ID", "#OTUID") and "sample" not in columns.keys


def read(columns: Columns, request: Request) -> Profile:
    return read_wide(columns, request)


def is_sintax(rows: Sequence[Row]) -> bool:
    return any(len(cells) > 2 and _SCORED.match(cells[1]) and cells[2] in "+-" for cells in map(Row.cells, rows[:50]))


def sintax_lineages(rows: Sequence[Row], features: Collection[str], source: str, log: Log) -> list[Row]:
    """The fourth column, which stops at -sintax_cutoff. The second goes on to the best guess, however weak."""
    known, has_cutoff = set(features), any(any(row.cells()[3:]) for row in rows)
    lineages, weak = [Row(0, f"id{BREAK}taxonomy")], 0
    for row in rows:
        label, scored, _, cut = [*row.cells(), "", "", ""][:4]
        label = label if label in known else label.partition(";")[0].partition(" ")[0]
        weak += label in known and any(float(score) < _USUAL_CUTOFF for score in _SCORE.findall(scored))
        lineages.append(Row(row.line, f"{label}{BREAK}{cut if has_cutoff else scored}"))
    if has_cutoff:
        log.notes.append(f"{source} is from SINTAX; used the lineages that pass its cutoff.")
    elif weak:
        log.warn(
            "weak-taxonomy",
            f"{source} is from SINTAX with no cutoff, and {counted(weak, 'lineage')} have names with a confidence "
            f"below {_USUAL_CUTOFF}. To leave those out, run it with -sintax_cutoff {_USUAL_CUTOFF}.",
        )
    return lineages
