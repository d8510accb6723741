"""Values of a column that look like spellings of one value."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from lsvcmm_cli.errors import listing
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.study.samples.lookup import as_number


def look_alikes(column: str, levels: list[str]) -> Iterator[WarningRecord]:
    alike = defaultdict(list)
    for level in levels:
        number = as_number(level)
        letters = re.sub(r"[\s_]|\.$", "", unicodedata.normalize("NFKC", level).casefold())
        alike[letters if np.isnan(number) else repr(number)].append(level)
    if twins := [" / ".join(spellings) for spellings in alike.values() if len(spellings) > 1]:
        yield WarningRecord(
            "look-alike-values",
            f"Column {column!r} has values that differ only in case, spacing or zeros, and that count as different: "
            f"{listing(twins)}. If they are the same, spell them alike.",
        )
