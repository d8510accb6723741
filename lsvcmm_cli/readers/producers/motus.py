"""mOTUs, merged: one row per mOTU or clade, or with -A every rank as MetaPhlAn has it. NCBI's IDs are annotation."""

from dataclasses import replace

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "mOTUs"


def recognises(columns: Columns) -> bool:
    return columns.keys[0] in ("motu", "motus2clade") or "consensustaxonomy" in columns.keys[:2]


def read(columns: Columns, request: Request) -> Profile:
    return replace(read_wide(columns, request, id_column=0), nesting=columns.keys[0] == "motus2clade")
