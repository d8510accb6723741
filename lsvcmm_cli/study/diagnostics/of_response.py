"""Warnings about the counts: absent taxa, and shifts that most taxa share."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lsvcmm_cli.errors import counted, listing
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.study.design.design import Design, groups_of
from lsvcmm_cli.study.diagnostics.shifts import shared_shifts
from lsvcmm_cli.study.response.counts import Counts
from lsvcmm_cli.study.study import Study

_MOST_TAXA = 500


def absences(design: Design, counts: Counts) -> np.ndarray:
    """For each feature, the groups in none of whose samples it occurs."""
    groups = dict(groups_of(design))
    members = np.array(list(groups.values()), float).reshape(len(groups), len(design.subject)).T
    absent = np.vstack([chunk @ members for chunk in counts.chunks()]) == 0
    return np.array(["; ".join(itertools.compress(groups, row)) for row in absent], object)


def response_warnings(study: Study) -> Iterator[WarningRecord]:
    for check in (_absent_taxa, _shared_shift):
        yield from check(study)


def _absent_taxa(study: Study) -> Iterator[WarningRecord]:
    absent = study.features.index[study.features["absent_from"] != ""]
    if len(absent):
        yield WarningRecord(
            "absent-from-group",
            f"{counted(len(absent), 'feature')} absent from a whole group ({listing(absent, most=3)}; see absent_from "
            "in features.tsv). The size of such an effect is only a bound: trust its direction.",
        )


def _shared_shift(study: Study) -> Iterator[WarningRecord]:
    if (study.settings.transform, study.settings.baseline, study.settings.family) != ("clr", "mean", "gaussian"):
        return
    curves = [effect for effect in study.curves if effect.is_testable and effect.since is None]
    readers = [effect.reader(study.layout)[study.estimable[effect.name]] for effect in curves]
    shifts = shared_shifts(study.response[:: math.ceil(len(study.response) / _MOST_TAXA)], study.layout, readers)
    if shifted := {effect.name: shift for effect, shift in zip(curves, shifts, strict=True) if shift}:
        largest = max(shifted.values(), key=abs)
        yield WarningRecord(
            "shared-shift",
            f"Most taxa shift together with {listing(shifted, most=3)}, by up to {largest:+.2f}. "
            f"Under the CLR a bloom or collapse of some taxa moves all the others: compare with --baseline typical.",
        )
