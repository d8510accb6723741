"""Bracken's combined output: one rank, with a column of reads and one of fractions for each sample. Reads are used."""

from dataclasses import replace

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "Bracken"


def recognises(columns: Columns) -> bool:
    return bool(_read_columns(columns.names))


def read(columns: Columns, request: Request) -> Profile:
    request.log.notes.append(
        f"{columns.source} has Bracken's paired columns; used the reads (_num), not the fractions."
    )
    return replace(read_wide(columns, request, samples=_read_columns(columns.names)), nesting=False)


def _read_columns(header: list[str]) -> dict[int, str]:
    """The position and sample of each X_num column, if every one is paired with an X_frac."""
    reads = {position: name.removesuffix("_num") for position, name in enumerate(header) if name.endswith("_num")}
    fractions = {name.removesuffix("_frac") for name in header if name.endswith("_frac")}
    return reads if set(reads.values()) == fractions else {}
