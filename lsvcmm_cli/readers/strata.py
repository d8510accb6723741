"""Rows that split a function by species, as HUMAnN writes them. The totals are kept."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import counted
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.profile import Profile, with_only_rows

# R's make.names turns the bar into a dot.
_STRATUM = re.compile(r"(?![a-z]__)(.+?)[|.](g__[^|]*\.s__[^|]*|s__[^|]*\.t__[^|]*|unclassified)")
_RANKED = re.compile("[a-z]__")


def without_strata(profile: Profile, log: Log) -> Profile:
    table = profile.table
    totals = set(table.features)
    if profile.has_functions or _splits_functions(table.features):
        is_stratum = ["|" in feature and feature.partition("|")[0] in totals for feature in table.features]
    else:
        matches = map(_STRATUM.fullmatch, table.features)
        is_stratum = [match is not None and match[1] in totals for match in matches]
        barred = (name for name, known in zip(table.features, is_stratum, strict=True) if not known and "|" in name)
        if any(name.partition("|")[0] in totals for name in barred):
            return profile  # the bars join ranks
    if not any(is_stratum):
        return profile
    log.tell(
        "strata-set-aside",
        f"Set aside {counted(sum(is_stratum), 'row')} of {table.source} that split a feature by species, "
        f"such as {table.features[is_stratum.index(True)]!r}, and kept the totals.",
        as_warning=not profile.has_functions,
    )
    return replace(with_only_rows(profile, ~np.array(is_stratum)), has_functions=True)


def _splits_functions(features: list[str]) -> bool:
    """In a tree, a name has one parent. A species is found under many functions, which have no rank's prefix."""
    pairs = [feature.split("|") for feature in features if "|" in feature]
    if any(len(pair) > 2 or _RANKED.match(pair[0]) for pair in pairs):
        return False
    named = [pair for pair in pairs if not pair[1].casefold().startswith(("un", "other"))]
    tally = Counter(species for _, species in named)
    return 2 * sum(tally[name] > 1 or ": " in total or bool(_RANKED.match(name)) for total, name in named) > len(named)
