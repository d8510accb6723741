"""Lineages from one column of text, or from one column per rank."""

import re
from collections.abc import Iterable, Mapping, Sequence

from lsvcmm_cli.inputs import Taxonomy
from lsvcmm_cli.readers.containers import headings

_CONFIDENCE = re.compile(r"\(\d+(\.\d+)?\)$")
# MetaPhlAn's bar, the dot that R makes of it, and SINTAX's comma.
_RANK_BREAK = re.compile(r"\||\.(?=[a-z]__)|, ?(?=[a-z](?::|__))")
_NUMBERED_RANK = re.compile(r"(?:rank|level|taxonomy|ta)(\d+)")
_PREFIXED = re.compile(r"[a-z]{1,2}__|[dk]:")
_NO_NAME = frozenset({"NA", "N/A", "#N/A", "nan", "NaN", "None", "<NA>"})


def split_lineage(text: str) -> tuple[str, ...]:
    if ";" in text:
        return _cleaned(text.split(";"))
    return _cleaned(_RANK_BREAK.split(text))


def looks_like_lineages(texts: Sequence[str]) -> bool:
    """Most have several ranks or a rank prefix. Bars alone do not count: they also join accession numbers."""
    return 2 * sum(bool(_PREFIXED.match(text) or (";" in text and "=" not in text)) for text in texts) > len(texts)


def lineage_columns(header: Sequence[str]) -> list[int]:
    """The columns of the ranks, from the top down, or else the one column of whole lineages."""
    keys = [headings.key(name) for name in header]
    ranks = [keys.index(rank) for rank in headings.RANKS if rank in keys]
    numbered = sorted((int(match[1]), at) for at, key in enumerate(keys) if (match := _NUMBERED_RANK.fullmatch(key)))
    whole = [keys.index(name) for name in headings.LINEAGE if name in keys][:1]
    return ranks if len(ranks) > 1 else whole or [position for _, position in numbered] or ranks


def taxonomy_from_columns(ids: Sequence[str], columns: Mapping[str, Sequence[str]], source: str) -> Taxonomy | None:
    keys = tuple(map(headings.key, columns))
    ranks = keys if all(key in headings.RANKS for key in keys) else ()
    if len(columns) == 1 and not ranks:
        lineages = map(split_lineage, *columns.values())
    else:
        lineages = map(_cleaned, zip(*columns.values(), strict=True))
    known = {feature: lineage for feature, lineage in zip(ids, lineages, strict=False) if lineage}
    return Taxonomy(known, source, ranks) if known else None


def _cleaned(parts: Iterable[str]) -> tuple[str, ...]:
    lineage = [_CONFIDENCE.sub("", part.strip()).replace('"', "").strip() for part in parts]
    lineage = ["" if name in _NO_NAME else name for name in lineage]
    while lineage and not lineage[-1]:
        lineage.pop()
    return tuple(lineage)
