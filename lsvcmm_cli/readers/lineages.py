"""Lineages from one column of text, or from one column per rank."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import Taxonomy
from lsvcmm_cli.labels import rank_names
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.frames import texts_of, unread_columns
from lsvcmm_cli.readers.containers.text import as_text

_PROBED_TEXTS = 200
_CONFIDENCE = re.compile(r"\(\d+(\.\d+)?\)$")
# MetaPhlAn's bar, the dot that R makes of it, and SINTAX's comma.
_RANK_BREAK = re.compile(r"\||\.(?=[a-z]__)|, ?(?=[a-z](?::|__))")
_NUMBERED_RANK = re.compile(r"(?:rank|level|taxonomy|ta)(\d+)")
_PREFIXED = re.compile(r"[a-z]{1,2}__|[dk]:")
_NO_NAME = frozenset({"NA", "N/A", "#N/A", "nan", "NaN", "None", "<NA>"})
_BARRED = re.compile(r"\|[a-z]__")
_TAXON = re.compile(r"(D_\d+__|\W)?[A-Z][a-z][^\d:,]*(\(\d+\))?|root|cellular organisms")


def split_lineage(text: str) -> tuple[str, ...]:
    if ";" in text and not _BARRED.search(text) and len(names := rank_names(text, ";")) > 1:
        return _cleaned(names)
    return _cleaned(_RANK_BREAK.split(text))


def joined_lineage(value: object) -> str:
    return ";".join(map(as_text, value)) if isinstance(value, list | tuple | np.ndarray) else as_text(value)


def looks_like_lineages(texts: Sequence[str]) -> bool:
    """Most have a rank prefix, or several ranks that start with a taxon or as others do, unlike 'thrA; a kinase'.

    Bars alone do not count: they also join accession numbers.
    """
    prefixed = sum(bool(_PREFIXED.match(text)) for text in texts)
    split = (rank_names(text, ";") for text in texts if ";" in text and "=" not in text and not _PREFIXED.match(text))
    tops = Counter(names[0] for names in split if len(names) > 1)
    return 2 * (prefixed + sum(count for top, count in tops.items() if count > 1 or _TAXON.fullmatch(top))) > len(texts)


def lineage_columns(header: Sequence[str]) -> list[int]:
    """The columns of the ranks, from the top down, or else the one column of whole lineages."""
    keys = [headings.key(name) for name in header]
    ranks = [keys.index(rank) for rank in headings.RANKS if rank in keys]
    numbered = sorted((int(match[1]), at) for at, key in enumerate(keys) if (match := _NUMBERED_RANK.fullmatch(key)))
    whole = [keys.index(name) for name in headings.LINEAGE if name in keys][:1]
    return ranks if len(ranks) > 1 else whole or [position for _, position in numbered] or ranks


def found_lineages(header: Sequence[str], texts: Callable[[int], Sequence[str]], others: Iterable[int]) -> list[int]:
    """As `lineage_columns`; but where the header finds none, or only bare names, one of the others that holds them."""
    named = lineage_columns(header)
    if len(named) > 1 or (named and _have_several_ranks(texts(named[0]))):
        return named
    found = [at for at in others if at not in named and looks_like_lineages(list(filter(None, texts(at))))]
    return [at for at in found if _have_several_ranks(texts(at))][:1] or named or found[:1]


def _have_several_ranks(texts: Sequence[str]) -> bool:
    probes = list(filter(None, texts[:: len(texts) // _PROBED_TEXTS + 1]))
    return 2 * sum(len(split_lineage(text)) > 1 for text in probes) > len(probes)


def taxonomy_from_columns(ids: Sequence[str], columns: Mapping[str, Sequence[str]], source: str) -> Taxonomy | None:
    keys = tuple(map(headings.key, columns))
    ranks = keys if all(key in headings.RANKS for key in keys) else ()
    if len(columns) == 1 and not ranks:
        lineages = map(cache(split_lineage), *columns.values())
    else:
        lineages = map(cache(_cleaned), zip(*columns.values(), strict=True))
    known = {feature: lineage for feature, lineage in zip(ids, lineages, strict=False) if lineage}
    return Taxonomy(known, source, ranks) if known else None


def taxonomy_of_frame(ids: Sequence[str], frame: pd.DataFrame, source: str) -> Taxonomy | None:
    names, unread = list(map(str, frame.columns)), unread_columns(frame, source)
    worded = [at for at, kind in enumerate(frame.dtypes) if not pd.api.types.is_numeric_dtype(kind)]
    positions = found_lineages(names, lambda at: texts_of(frame.iloc[:, at]), worded)
    for name in (names[at] for at in positions if names[at] in unread):
        raise DataError(unread[name])
    return taxonomy_from_columns(ids, {names[at]: texts_of(frame.iloc[:, at]) for at in positions}, source)


@lru_cache(maxsize=2**14)
def _name(part: str) -> str:
    """Cached, so that lineages share their names' strings."""
    name = _CONFIDENCE.sub("", part.strip()).replace('"', "").strip()
    return "" if name in _NO_NAME else name


def _cleaned(parts: Iterable[str]) -> tuple[str, ...]:
    lineage = list(map(_name, parts))
    while lineage and not lineage[-1]:
        lineage.pop()
    return tuple(lineage)
