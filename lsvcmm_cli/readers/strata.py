"""Rows that split a function by species, as HUMAnN writes them. The totals are kept."""

import re
from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import counted
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.profile import Profile, only_rows

# R's make.names turns the bar into a dot.
_STRATUM = re.compile(r"(?![a-z]__)(.+?)[|.](g__[^|]*\.s__[^|]*|s__[^|]*\.t__[^|]*|unclassified)")


def without_strata(profile: Profile, log: Log) -> Profile:
    table = profile.table
    totals = set(table.features)
    if profile.has_functions:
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
    return replace(profile, table=only_rows(table, ~np.array(is_stratum)), has_functions=True)
