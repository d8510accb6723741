"""At which rank a signal lives: which findings lead, and which are better told by a relative's."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd


def explained_from(described: pd.DataFrame, parents: dict[str, str]) -> pd.Series:
    """By feature and term: the least threshold on p-values at which a relative's finding explains this one.

    `described` has the rows that may become findings, with their p-values. In them, `leads` is false for a clade whose
    members do not move together. Any finding inside it that points the same way explains such a clade. A clade whose
    members do move together explains those of them that go its way, at its time, by no more than it does.
    """
    firsts = described.drop_duplicates(["feature", "term"])
    rows: dict[tuple[str, str], Any] = {(str(row.feature), str(row.term)): row for row in firsts.itertuples()}
    least: dict[tuple[str, str], float] = defaultdict(lambda: np.inf)
    for (feature, term), row in rows.items():
        clade = parents.get(feature)
        if (around := rows.get((str(clade), term))) and around.leads and _is_like(row, around):
            least[feature, term] = min(least[feature, term], max(row.pvalue, around.pvalue))
        while clade:
            around = rows.get((clade, term))
            if around and not around.leads and not _opposes(row, around):
                least[clade, term] = min(least[clade, term], max(row.pvalue, around.pvalue))
            clade = parents.get(clade)
    index = pd.MultiIndex.from_frame(firsts[["feature", "term"]])
    return pd.Series([least[key] for key in rows], index, float)


def _opposes(member: Any, clade: Any) -> bool:
    """Rows of a joint test may be of different pairs, whose directions cannot be compared."""
    return bool(member.comparison == clade.comparison and {member.direction, clade.direction} == {"up", "down"})


def _is_like(member: Any, clade: Any) -> bool:
    if pd.isna(member.direction) or (member.comparison, member.direction) != (clade.comparison, clade.direction):
        return False
    goes_further = member.lower > clade.upper if member.direction == "up" else member.upper < clade.lower
    return bool(member.start <= clade.end and clade.start <= member.end and not goes_further)
