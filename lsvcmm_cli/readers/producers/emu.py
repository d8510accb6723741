"""Emu's combined output: rank columns from the lowest up, which together are the ID. Absence is an empty cell."""

from dataclasses import replace

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "Emu"
_RANKS = ("tax_id", "species", "genus", "family", "order", "class", "phylum", "superkingdom")
_ANNOTATION = (*_RANKS, "clade", "subspecies", "species subgroup", "species group")


def recognises(columns: Columns) -> bool:
    return columns.names[0] in _RANKS[:-1] and columns.names[1:2] == [_RANKS[_RANKS.index(columns.names[0]) + 1]]


def read(columns: Columns, request: Request) -> Profile:
    samples = {at: name for at, name in enumerate(columns.names) if name not in _ANNOTATION}
    return replace(read_wide(columns, request, samples=samples, blank_is_zero=True), nesting=False)
