"""Emu's combined output: rank columns from the lowest up, which together are the ID. Absence is an empty cell."""

import os
from dataclasses import replace
from itertools import combinations

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "Emu"
_RANKS = ("tax_id", "species", "genus", "family", "order", "class", "phylum", "superkingdom")
_ANNOTATION = (*_RANKS, "clade", "subspecies", "species subgroup", "species group")


def recognises(columns: Columns) -> bool:
    """With --split-tables, only the file's name tells that an empty cell is Emu's."""
    if columns.names[0] in _RANKS and os.path.basename(columns.source).startswith("emu-combined"):
        return True
    return columns.names[:2] in map(list, combinations(_RANKS, 2))


def read(columns: Columns, request: Request) -> Profile:
    samples = {at: name for at, name in enumerate(columns.names) if name not in _ANNOTATION}
    return replace(read_wide(columns, request, samples=samples, blank_is_zero=True), nesting=False)
