"""Where each rank stands in lineages that do not name their ranks, going by the endings of the names."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import lru_cache

Lineage = tuple[str, ...]
# The position of each of RANKS, or -1 where the lineage skips it.
Places = tuple[int, ...]

RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
DOMAINS = frozenset({"bacteria", "archaea", "eukaryota", "fungi", "viruses"})
_ROOTS = ("root", "cellular organisms")
_USUAL = {"order": 3, "family": 4}
_KINGDOMS = frozenset({"fungi", "metazoa", "viridiplantae"})
_WORD = re.compile(r"(?:D_\d+__|Candidatus )?([A-Z][a-z]+)(?:_[A-Z])?")
# The codes of nomenclature fix these. They fix none for the bacterial class, and none for any genus.
_ENDINGS = {
    "kingdom": ("ati", "virae"),
    "phylum": ("ota",),
    "order": ("ales",),
    "family": ("aceae", "viridae"),
    "between": ("mycotina", "viricotina", "mycetidae", "bacteridae", "ineae", "oideae", "virinae"),
}


class RankPlaces:
    """A lineage with no telling name is laid out as most of its nearest relatives are."""

    def __init__(self, lineages: Iterable[Lineage]) -> None:
        distinct = sorted(set(filter(None, lineages)))
        votes: dict[Lineage, Counter[Places]] = defaultdict(Counter)
        for lineage in distinct:
            if places := _told_places(lineage):
                for depth in range(len(lineage) + 1):
                    votes[lineage[:depth]][places] += 1
        self._known = {clade: max(tally, key=tally.__getitem__) for clade, tally in votes.items()}
        start = int(all(lineage[0].casefold() in _ROOTS for lineage in distinct))
        self.usual: Places = (start, *range(start, start + len(RANKS) - 1))

    @property
    def are_told(self) -> bool:
        """Whether any name's ending tells its rank."""
        return bool(self._known)

    def of(self, lineage: Lineage) -> Places:
        clades = (lineage[:depth] for depth in range(len(lineage), -1, -1))
        return next((self._known[clade] for clade in clades if clade in self._known), self.usual)


@lru_cache(maxsize=2**14)
def _kind(name: str) -> str:
    if name.casefold() in _ROOTS or ("/" in name and name.endswith(" group")):
        return "between"
    word = match[1].casefold() if (match := _WORD.fullmatch(name)) else ""
    if word in DOMAINS | _KINGDOMS:
        return "kingdom" if word in _KINGDOMS else "domain"
    return next((kind for kind, endings in _ENDINGS.items() if word.endswith(endings)), "")


def _told_places(lineage: Lineage) -> Places | None:
    """Each rank is counted from the nearest name that tells its own, past the clades between the ranks."""
    kinds = list(map(_kind, lineage))
    if "family" not in kinds:  # Greengenes has a suborder stand in for one
        kinds = ["" if name.endswith("ineae") else kind for name, kind in zip(lineage, kinds, strict=True)]
    # Above an order, NCBI's groups have no rank. Below it, SILVA's are genera.
    above = kinds.index("order") if "order" in kinds else 0
    is_ranked = [
        kind != "between" and not (at < above and lineage[at].endswith(" group")) for at, kind in enumerate(kinds)
    ]
    positions = [at for at, has_rank in enumerate(is_ranked) if has_rank]
    kinds = [kinds[at] for at in positions]
    first: dict[str, int] = {}
    for at, kind in enumerate(kinds):
        # Names repeat downwards where a rank has none, and a genus such as Lepiota only ends like a phylum.
        if kind and all(RANKS.index(kind) > RANKS.index(seen) for seen in first):
            first[kind] = at
    # They may repeat upwards too, and then the usual place is the right one.
    if kinds[:1] == ["domain"]:
        first |= {kind: at for kind, at in _USUAL.items() if kind in first and kinds[at : at + 1] == [kind]}
    if first.keys() <= {"domain"} or (first.keys() <= {"domain", "kingdom"} and first["kingdom"] == 0):
        return None

    top = first.get("kingdom", first.get("domain", -1))
    order = first.get("order", first["family"] - 1 if "family" in first else None)
    phylum = first.get("phylum", top + 1 if order is None else order - 2)
    if top >= 0:
        phylum = max(phylum, top + 1)
    order = phylum + 2 if order is None else order
    family = first.get("family", order + 1)
    above_phylum = (0, first.get("kingdom", phylum - 1)) if phylum > 0 else (-1, -1)
    # A lineage may be too short for every rank above the lowest that it tells.
    middle = (
        phylum if "phylum" in first or phylum < first.get("order", family) else -1,
        phylum + 1 if phylum + 1 < order else -1,
        order if order > phylum or "order" in first else -1,
    )
    positions += range(len(lineage), len(lineage) + len(RANKS))
    return tuple(positions[at] if at >= 0 else -1 for at in (*above_phylum, *middle, *range(family, family + 4)))
