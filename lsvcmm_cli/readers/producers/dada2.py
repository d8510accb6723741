"""DADA2's sequence table and nf-core/ampliseq's tables. Sequences, ranks and confidences are annotation."""

import re
from dataclasses import replace

from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "DADA2 or ampliseq"
_SEQUENCE = re.compile("[ACGTN]{50,}")


def recognises(columns: Columns) -> bool:
    return (columns.names[0] == "ASV_ID" and "sample" not in columns.keys) or any(
        map(_SEQUENCE.fullmatch, columns.names[:3])
    )


def read(columns: Columns, request: Request) -> Profile:
    confidences = [key for key in columns.keys if key.endswith("confidence")]
    return replace(read_wide(columns, request, annotation=confidences), nesting=False)
