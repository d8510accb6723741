"""Values of a column that look like spellings of one value."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log, WarningRecord
from lsvcmm_cli.study.samples.lookup import as_number


def look_alikes(column: str, levels: list[str]) -> Iterator[WarningRecord]:
    if twins := [" / ".join(spellings) for spellings in _alike(levels)]:
        yield WarningRecord(
            "look-alike-values",
            f"Column {column!r} has values that differ only in case, spacing or zeros, and that count as different: "
            f"{listing(twins)}. If they are the same, spell them alike.",
        )


def with_one_spelling(metadata: Metadata, columns: list[str], subjects: pd.Series, log: Log) -> Metadata:
    """Spellings that meet inside a subject become the commonest one. Others, such as genotypes Aa and aa, stay apart.

    `subjects` has the subject of each sample that is used.
    """
    for column in columns:
        cells = metadata.cells.loc[subjects.index, column]
        mended: dict[str, str] = {}
        tally = Counter(cells)
        for spellings in _alike(level for level in sorted(tally) if np.isnan(as_number(level))):
            spelled = cells[cells.isin(spellings)].groupby(subjects).nunique()
            if spelled.max() > 1:
                usual = max(spellings, key=lambda spelling: (tally[spelling], spelling))
                mended |= {spelling: usual for spelling in spellings if spelling != usual}
                log.warn(
                    "level-spellings",
                    f"Column {column!r} of {metadata.source} has values that differ only in case or spacing within "
                    f"subject {spelled.idxmax()!r}: {listing([' / '.join(spellings)])}. All were read as {usual!r}. "
                    "If they are different levels, give them distinct names.",
                )
        if mended:
            whole = metadata.cells.copy()
            whole[column] = pd.Series([mended.get(cell, cell) for cell in whole[column]], whole.index, dtype=object)
            metadata = replace(metadata, cells=whole)
    return metadata


def _alike(levels: Iterable[str]) -> list[list[str]]:
    alike = defaultdict(list)
    for level in levels:
        number = as_number(level)
        letters = re.sub(r"[\s_]|\.$", "", unicodedata.normalize("NFKC", level).casefold())
        alike[letters if np.isnan(number) else repr(number)].append(level)
    return [spellings for spellings in alike.values() if len(spellings) > 1]
