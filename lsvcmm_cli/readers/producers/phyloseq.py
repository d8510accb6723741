"""phyloseq: the object, with its taxonomy and sample data, and psmelt's long table, which repeats both in every row."""

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.long import read_long
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "phyloseq"


def recognises(columns: Columns) -> bool:
    return {"OTU", "Sample", "Abundance"} <= {*columns.names} and len(columns.names) > 3


def read(columns: Columns, request: Request) -> Profile:
    sample, otu, value = map(columns.names.index, ("Sample", "OTU", "Abundance"))
    return read_long(columns, request, sample, [otu], value)
