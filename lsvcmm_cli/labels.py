"""Short readable names for taxa and times."""

import re

_UNNAMED = re.compile(r"(.*unclassified|unassigned|uncultured|unknown|unidentified|metagenome|na\b|$)", re.IGNORECASE)
_LONGEST_PLAIN_ID = 20


def shortened(text: str, longest: int) -> str:
    """Cut from the middle, since names often differ only at their ends."""
    return text if len(text) <= longest else f"{text[: (longest - 1) * 2 // 3]}…{text[-((longest + 1) // 3) :]}"


def taxon_name(feature: str, taxonomy: object, longest: int = 60) -> str:
    """The lowest named rank with the ID, as in 'Otu0002 Bacteroides'. An ID that is a lineage gives only the rank."""
    is_lineage = bool(re.search(r"[;|]", feature))
    lineage = taxonomy if isinstance(taxonomy, str) else feature if is_lineage else ""
    ranks = [re.sub(r"^(\w|D_\d+)__", "", rank.strip()) for rank in re.split(r"[;|]", lineage)]
    named = [index for index, rank in enumerate(ranks) if not _UNNAMED.match(rank)]
    if not named:
        return shortened(feature, longest)
    name = ranks[named[-1]]
    if name[0].islower() and len(named) > 1:
        name = f"{ranks[named[-2]]} {name}"
    name = name.replace("_", " ")
    if is_lineage:
        return shortened(name + " unclassified" * (named[-1] < len(ranks) - 1), longest)
    if name in feature.replace("_", " "):
        return shortened(feature, longest)
    return shortened(f"{feature if len(feature) <= _LONGEST_PLAIN_ID else feature[:8] + '…'} {name}", longest)


def time_words(time: float | str) -> str:
    return time if isinstance(time, str) else f"{round(time, 2):.12g}" if abs(time) >= 1 else f"{time:.3g}"


def span_words(start: float | str, end: float | str) -> str:
    return time_words(start) if start == end else f"{time_words(start)} to {time_words(end)}"
