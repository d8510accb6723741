"""Numbers that stand among the abundances but describe the samples: measurements, diversity indices and classes."""

import re
from collections.abc import Mapping

import numpy as np

from lsvcmm_cli.errors import counted, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import ReadingPlan
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.matrices import column_sums
from lsvcmm_cli.readers.profile import Profile, only_rows, with_only_rows

_MEASURE = re.compile(
    r"((age|bmi|body|weight|height|ph|temp|temperature|dose|time|point|timepoint|hours?|days?|weeks?|months?|years?"
    r"|visit|batch|run|plate|cage|replicate|subject|mouse|patient|sex|group|latitude|longitude"
    r"|read|reads|count|depth|library|size|total|id|no|number|in|of|life|g|kg|mg|cm|c)_)+"
)
# These words are in no taxon's name. The ones after them may be in a strain's, so they count only as a whole name.
_INDEX_WORD = re.compile(
    r"(?:^|_)((inv|inverse|gini|exp)?(shannon|simpson)s?|chao\d?|richness|diversity|evenness|pielous?|dominance|ratio)_"
)
_INDEX_KEY = re.compile(
    r"(se)?ace|pd(wholetree)?|faiths?(pd)?|fisher(s?alpha)?|(goods?)?coverage|goods|hill(number)?q?\d|bergerparker"
    r"|s?obs(erved)?(otus|asvs|species|features|taxa|genera)?|(n|num|numberof)(otus|asvs|species|features|taxa|genera)"
)
# MicrobiomeAnalyst's rows of groups.
_CLASS = re.compile(r"(?i)#\s*(sub)?class(\W.*|\d*)")
_SERIAL = re.compile(r"(?i)(z?otu|asv|esv|phylo)[ _]?\d+|[0-9a-f]{32}|[ACGTN]{50,}|[a-z]{1,2}__.*|.+;.+")
_REST = re.compile(r"(?i).*(un(class|assign|known|mapped|ident|cult)|other|rest|remain|root|rare|spike)")
_LONGEST_NAME = 40


def is_serial(name: str) -> bool:
    """A lineage, a sequence or a numbered OTU, which can only be a feature."""
    return bool(_SERIAL.fullmatch(name))


def is_remainder(name: str) -> bool:
    return bool(_REST.match(name))


def is_measure(name: str) -> bool:
    if len(name) >= _LONGEST_NAME or is_serial(name):
        return False
    word = re.sub(r"[\W_]+", "_", f"{name}_".casefold())
    parted = re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", f"{name}_").casefold())
    is_index = _INDEX_WORD.search(parted) or _INDEX_KEY.fullmatch(headings.key(name))
    return bool(is_index or (_MEASURE.fullmatch(word) and (len(word) > 3 or word == "ph_")))


def measured_columns(names: Mapping[int, str]) -> set[int]:
    """Columns named for what is recorded of a sample, and odd words among lineages or numbered OTUs."""
    found = {at for at, name in names.items() if is_measure(name)}
    odd = {at: name for at, name in names.items() if not is_serial(name)}
    if 2 * len(odd) < len(names):
        found |= {at for at, name in odd.items() if name[:1].islower() and not is_remainder(name) and " " not in name}
    # A table that is mostly of measurements is one of measurements, unless the rest are surely taxa.
    return found if 2 * len(found) < len(names) or len(odd) == len(found) < len(names) - 1 else set()


def without_measured_rows(profile: Profile, reading: ReadingPlan, log: Log) -> Profile:
    """By their names. Values that are no composition may be any measurement, and sums have checks of their own."""
    features, chosen = profile.table.features, _chosen(reading)
    found = {name for name in features if _CLASS.fullmatch(name)}
    if reading.scale.is_compositional and not profile.has_functions:
        measures = {name for name in features if is_measure(name) and headings.key(name) not in headings.TOTAL}
        found |= measures if 2 * len(measures) < len(features) else set()
    kept = np.array([name not in found or name.casefold() in chosen for name in features])
    if kept.all() or not kept.any():
        return profile
    _warn(profile.table, kept, "such a name describes the samples", log)
    return with_only_rows(profile, kept)


def without_rows_beyond_the_whole(table: FeatureTable, reading: ReadingPlan, log: Log) -> FeatureTable:
    """Whatever its name, a row is no share of a whole that the lineages or numbered OTUs make up without it."""
    chosen = _chosen(reading)
    kept = np.array([is_serial(name) or is_remainder(name) or name.casefold() in chosen for name in table.features])
    if kept.all() or 2 * kept.sum() <= len(kept):
        return table
    totals, others = column_sums(table.values, kept), column_sums(table.values, ~kept)
    for whole in (1, 100):
        if np.allclose(totals, whole, rtol=0.002) and np.median(others) > 0.01 * whole:
            _warn(table, kept, f"the others total {whole} in every sample", log)
            return only_rows(table, kept)
    return table


def _chosen(reading: ReadingPlan) -> set[str]:
    """The user has the last word on the features that an option names."""
    given = (*reading.filters.keep_features, *reading.filters.drop_features, reading.scale.standards or "")
    return {name.strip().casefold() for names in given for name in (names, *names.split(","))}


def _warn(table: FeatureTable, kept: np.ndarray, reason: str, log: Log) -> None:
    names = [table.features[row] for row in np.flatnonzero(~kept)]
    log.warn(
        "not-features",
        f"Set aside {counted(len(names), 'feature')} of {table.source} as no taxa, since {reason}: "
        f"{listing(names, 20)}. If one is a taxon, rename it.",
    )
