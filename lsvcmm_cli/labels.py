"""Short readable names for taxa and times."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

_UNNAMED = re.compile(r"(.*unclassified|unassigned|uncultured|unknown|unidentified|metagenome|na\b|$)", re.IGNORECASE)
# The rank of a row that is no sum of others.
FEATURE = "feature"
LONGEST_NAME, _LONGEST_PLAIN_ID = 60, 20
_SEQUENCE, _HASH = re.compile(r"(?i)[ACGTUNRYKMSWBDHV-]{30,}"), re.compile(r"(?i)[0-9a-f]{32,}")
_PREFIX = re.compile(r"^((\w|sk|D_\d+)__|[dkpcofgs]:)")
_ENTITY = re.compile(r"&#?\w+;")
_BELOW = re.compile(r"(?i)(.+)[ _]unclassified|unclassified[ _](.+)")


def rank_names(lineage: str, marks: str = ";|") -> list[str]:
    """The semicolon that ends an entity such as &beta; separates nothing."""
    hidden = _ENTITY.sub(lambda entity: entity[0][:-1] + "\0", lineage) if "&" in lineage else lineage
    return [name.replace("\0", ";") for name in re.split(f"[{marks}]", hidden)]


def bare_name(name: str) -> str:
    """A name as it is compared: without its rank's prefix, brackets, underscores or case."""
    return re.sub(r"[\[\]]", "", _PREFIX.sub("", name.strip())).replace("_", " ").casefold()


def rows_named(
    features: Sequence[str], lineages: Mapping[str, Sequence[str]], names: Iterable[str]
) -> dict[str, list[int]]:
    """The rows that each name means: by ID, by the code before a colon in the ID, or at any rank of the lineage."""
    wanted = {name: bare_name(name) for name in names}
    found: dict[str, list[int]] = {bare: [] for bare in wanted.values()}
    exact = {feature: row for row, feature in enumerate(features) if feature in wanted}
    known: dict[str, str] = {}
    for row, feature in enumerate(features if wanted else ()):
        parts = {feature, feature.partition(": ")[0], *(lineages.get(feature) or feature.split("|"))}
        known |= {part: bare_name(part) for part in parts if part not in known}
        for bare in found.keys() & {known[part] for part in parts}:
            found[bare].append(row)
    # IDs that differ only in case or prefix are different features.
    return {
        name: [row for row in found[bare] if name not in exact or row == exact[name] or known[features[row]] != bare]
        for name, bare in wanted.items()
    }


def shortened(text: str, longest: int) -> str:
    """Cut from the middle, since names often differ only at their ends."""
    return text if len(text) <= longest else f"{text[: (longest - 1) * 2 // 3]}…{text[-((longest + 1) // 3) :]}"


def is_opaque(feature: str) -> bool:
    """Whether the ID is a DNA sequence or a hash, which no reader can remember."""
    return bool(_SEQUENCE.fullmatch(feature) or _HASH.fullmatch(feature))


def taxon_name(feature: str, taxonomy: object, longest: int = LONGEST_NAME) -> str:
    """The lowest named rank with the ID, as in 'Otu0002 Bacteroides'. A lineage or an opaque ID gives only the rank."""
    has_taxonomy = isinstance(taxonomy, str) and bool(taxonomy)
    is_lineage = len(rank_names(feature)) > 1 and (has_taxonomy or bool(_PREFIX.match(feature)))
    lineage = str(taxonomy) if has_taxonomy else feature if is_lineage else ""
    ranks = [_PREFIX.sub("", rank.strip()) for rank in rank_names(lineage)]
    named = [index for index, rank in enumerate(ranks) if not _UNNAMED.match(rank)]
    # 'Lachnospiraceae_unclassified' is the best name there is, unless the lineage has that family too.
    below = next(filter(None, map(_BELOW.fullmatch, ranks[named[-1] + 1 if named else 0 :])), None)
    if below and (below[1] or below[2]) not in ranks:
        return shortened(below[0] if is_lineage or feature == below[0] else _with_id(feature, below[0]), longest)
    if not named:
        return shortened(feature, longest)
    name = ranks[named[-1]]
    if name[0].islower() and len(named) > 1:
        name = f"{ranks[named[-2]]} {name}"
    name = name.replace("_", " ")
    if is_lineage:
        return shortened(name + (" unclassified" if named[-1] < len(ranks) - 1 else ""), longest)
    if name in feature.replace("_", " "):
        return shortened(feature, longest)
    return shortened(_with_id(feature, name), longest)


def distinct_names(
    features: Sequence[str],
    taxonomy: Sequence[object],
    longest: int = LONGEST_NAME,
    clades: Mapping[str, str] | None = None,
) -> list[str]:
    """As `taxon_name`, with the rank of each of the `clades`. No two are alike.

    Namesakes with opaque IDs get the start of their hash; others the lowest rank that tells them apart, or their IDs.
    """
    names = [
        _clade_name(str(lineage), clades[feature], longest)
        if clades and feature in clades
        else taxon_name(feature, lineage, longest)
        for feature, lineage in zip(features, taxonomy, strict=True)
    ]
    # Beside clades, a bare 'Blautia' would pass for the genus.
    single = {
        name for name, feature in zip(names, features, strict=True) if clades and is_opaque(feature) and name != feature
    }
    namesakes = defaultdict(list)
    for row, name in enumerate(names):
        namesakes[name].append(row)
    for name, rows in ((name, rows) for name, rows in namesakes.items() if len(rows) > 1 or name in single):
        lineages = [rank_names(given if isinstance(given := taxonomy[row], str) and given else "") for row in rows]
        ranks = ([_PREFIX.sub("", rank.strip()) for rank in level] for level in zip(*lineages, strict=False))
        if any(is_opaque(features[row]) for row in rows):
            ranks = ([_hash_of(features[row])[:letters] for row in rows] for letters in (32, 12, 6))
        telling = [level for level in ranks if len(set(level) - {""}) == len(rows)]
        for index, row in enumerate(rows):
            names[row] = f"{name} ({telling[-1][index]})" if telling else features[row]
    return names


def lowest_name(lineage: str) -> str:
    """The last of its names, as it is written in a sentence."""
    *above, name = (_PREFIX.sub("", rank.strip()).replace("_", " ") for rank in rank_names(lineage))
    return f"{above[-1]} {name}" if above and name[:1].islower() else name


def says_nothing(name: str) -> bool:
    """Whether one rank of a lineage is empty, or a word such as 'unclassified'."""
    return bool(_UNNAMED.match(_PREFIX.sub("", name.strip())))


def named_part(lineage: str) -> str:
    """The lowest name that says something, or ''."""
    names = rank_names(lineage)
    while names and says_nothing(names[-1]):
        names.pop()
    return lowest_name(";".join(names))


def _clade_name(lineage: str, rank: str, longest: int) -> str:
    return f"{shortened(lowest_name(lineage), max(longest - len(rank) - 3, 12))} ({rank})"


def _hash_of(feature: str) -> str:
    """A sequence's is the ID that QIIME 2 would give it."""
    return (
        feature
        if _HASH.fullmatch(feature)
        else hashlib.md5(feature.encode(errors="replace"), usedforsecurity=False).hexdigest()
    )


def _with_id(feature: str, name: str) -> str:
    if is_opaque(feature):
        return name
    return f"{feature if len(feature) <= _LONGEST_PLAIN_ID else feature[:8] + '…'} {name}"


def time_words(time: float | str) -> str:
    return time if isinstance(time, str) else f"{round(time, 2):.12g}" if abs(time) >= 1 else f"{time:.3g}"


def span_words(start: float | str, end: float | str) -> str:
    return time_words(start) if start == end else f"{time_words(start)} to {time_words(end)}"
