"""Warnings about the counts: absent taxa, and shifts that most taxa share."""

import itertools
from collections.abc import Iterator

import numpy as np

from lsvcmm_cli.errors import counted, listing
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.options.plan import (
    CLR,
    STABLE,
)
from lsvcmm_cli.study.design.design import Design, groups_of
from lsvcmm_cli.study.diagnostics.shifts import shared_shifts
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.study.table.counts import Counts
from lsvcmm_cli.wording import shift_advice

# Past this ratio of size factors, a taxon with 1% of 10,000 reads sinks to the curves' floor.
_WIDEST_RATIO = 100
# One taxon is the community where it holds this share of the reads, in this share of the samples.
_DOMINANT_SHARE, _DOMINATED_SAMPLES = 0.75, 1 / 3


def absences(design: Design, counts: Counts) -> np.ndarray:
    """For each feature, the groups in none of whose samples it occurs."""
    groups = dict(groups_of(design))
    members = np.array(list(groups.values()), float).reshape(len(groups), len(design.subject)).T
    absent = np.vstack([chunk @ members for chunk in counts.chunks()]) == 0
    return np.array(["; ".join(itertools.compress(groups, row)) for row in absent], object)


def response_warnings(study: Study) -> Iterator[WarningRecord]:
    for check in (_absent_taxa, _dominant_taxa, _flattened_curves, _shared_shift):
        yield from check(study)


def _absent_taxa(study: Study) -> Iterator[WarningRecord]:
    absent = study.features.index[study.features["absent_from"] != ""]
    if len(absent):
        yield WarningRecord(
            "absent-from-group",
            f"{counted(len(absent), 'feature')} absent from a whole group ({listing(absent, most=3)}; see absent_from "
            "in features.tsv). The size of such an effect is only a bound: trust its direction.",
        )


def _dominant_taxa(study: Study) -> Iterator[WarningRecord]:
    if study.reference != STABLE or study.kept.depths is None:
        return
    limits, is_dominated = _DOMINANT_SHARE * study.kept.depths, np.zeros(len(study.kept.depths), bool)
    for chunk in study.kept.counts.chunks():
        is_dominated[chunk.indices[chunk.data > limits[chunk.indices]]] = True
    if (share := is_dominated.mean()) >= _DOMINATED_SAMPLES:
        yield WarningRecord(
            "dominant-taxon",
            f"In {share:.0%} of the samples, one taxon holds over {_DOMINANT_SHARE:.0%} of the reads. The stable taxa "
            "are then a small remainder, and a poor yardstick. To compare plain shares, give --relative-to total.",
        )


def _flattened_curves(study: Study) -> Iterator[WarningRecord]:
    size_factors = study.response.size_factors
    if size_factors is None or study.response.fits_counts or study.scale.draws_plain_clr:
        return
    low, high = np.quantile(size_factors, [0.1, 0.9])
    if high > _WIDEST_RATIO * low:
        yield WarningRecord(
            "curves-flattened",
            f"One read stands for {high / low:,.0f} times more in some samples than in others. The curves cannot fall "
            "below what the least sensitive ones could see, so bands.tsv and the figures understate large changes. "
            "Quote findings.tsv and fold_changes.tsv, or draw the curves with --family tweedie.",
        )


def _shared_shift(study: Study) -> Iterator[WarningRecord]:
    if not study.scale.draws_plain_clr:
        return
    curves = [effect for effect in study.curves if effect.is_testable and effect.since is None]
    contrast_matrices = [effect.contrast_matrix(study.layout)[study.estimable[effect.name]] for effect in curves]
    shifts = shared_shifts(study.response[study.kept.panel()], study.layout, contrast_matrices)
    if shifted := {effect.message_words: shift for effect, shift in zip(curves, shifts, strict=True) if shift}:
        largest = max(shifted.values(), key=abs)
        yield WarningRecord(
            "shared-shift",
            f"On the CLR, most taxa shift together with {listing(shifted, most=3)}, by up to {largest:+.2f}: a bloom "
            f"or collapse of some moves all the others. {shift_advice(tests_clr=study.reference == CLR)}",
        )
