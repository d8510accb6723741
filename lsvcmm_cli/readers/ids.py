"""Checks of IDs, and hints for two sets of IDs that nearly match."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence, Set

from lsvcmm_cli.errors import DataError, listing


def _without_punctuation(text: str) -> str:
    return re.sub(r"^X(?=[\d.])", "", re.sub(r"[\W_]", ".", text))


_NEAR_MISSES: dict[str, Callable[[str], str]] = {
    "in upper and lower case": str.casefold,
    "in leading or trailing zeros, which are lost when IDs are read as numbers": lambda text: re.sub(
        r"(?<![\d.])0+(?=\d)", "", text.rstrip("0").rstrip(".") if re.fullmatch(r"\d+\.\d+", text) else text
    ),
    "in punctuation or a leading X, which R's make.names adds unless check.names = FALSE": _without_punctuation,
}


def make_name(text: str) -> str:
    """What R's make.names, and so read.csv and data.frame, make of a name."""
    return re.sub(r"[^\w.]", ".", text if re.match(r"[^\W\d_]|\.(?!\d)", text) else "X" + text)


def through_make_names(ours: Set[str], theirs: Set[str]) -> dict[str, str]:
    """Their name for each of ours, where R made one of the other and could have made it of nothing else."""
    ours, theirs = ours - theirs - {""}, theirs - ours - {""}
    pairs = _originals(ours, theirs)
    return pairs | {original: made for made, original in _originals(theirs, ours).items()}


def _originals(made: Set[str], originals: Set[str]) -> dict[str, str]:
    if not any("." in name or name.startswith("X") for name in made):
        return {}
    found = [(spelling, name) for name in sorted(originals) if (spelling := make_name(name)) in made]
    tally = Counter(spelling for spelling, _ in found)
    return {spelling: name for spelling, name in found if tally[spelling] == 1}


def require_unique(ids: Sequence[str], kind: str, source: str) -> None:
    if "" in ids:
        position = ids.index("")
        place = f"after {ids[position - 1]!r}" if position else "the first"
        raise DataError(f"A {kind} in {source} has no ID ({place}). Give it one, or remove it.")
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise DataError(f"{source} has duplicate {kind} IDs: {listing(repeated)}. Rename, merge or remove the repeats.")


def is_counter(cells: Sequence[str]) -> bool:
    """Whether the cells only number the rows, from 0 or 1."""
    return any(all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1))


def near_miss(ours: Collection[str], theirs: Collection[str], *, affixes: bool = True) -> str:
    """A sentence on how IDs that do not match nearly do, or ''."""
    for difference, simplified in _NEAR_MISSES.items():
        originals = {simplified(name): name for name in theirs}
        for name in ours:
            if match := originals.get(simplified(name)):
                return f"{name!r} and {match!r} differ only {difference}."
    for longer, shorter in ((ours, set(theirs)), (theirs, set(ours))) if affixes else ():
        for name in list(longer)[:200]:
            for mark in re.finditer(r"[\W_]", name[:200]):
                for part, affix in ((name[: mark.start()], "suffix"), (name[mark.end() :], "prefix")):
                    if part in shorter:
                        return f"{name!r} is {part!r} with a {affix}."
    return ""
