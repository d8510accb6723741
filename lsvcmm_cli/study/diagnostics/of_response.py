"""Warnings about the counts: absent taxa, unequal depth, and shifts that most taxa share."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from lsvcmm_cli.errors import counted, listing
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.study.design.design import Design, groups_of
from lsvcmm_cli.study.response.baseline import shared_shifts
from lsvcmm_cli.study.study import Study

_NOTABLE_DEPTH_RATIO = 1.15


def absences(design: Design, detected: np.ndarray) -> np.ndarray:
    """For each feature, the groups in none of whose samples it occurs."""
    absent: list[list[str]] = [[] for _ in detected]
    for name, members in groups_of(design):
        for feature in np.flatnonzero(~(detected & members).any(axis=1)):
            absent[feature].append(name)
    return np.array(["; ".join(names) for names in absent], object)


def response_warnings(study: Study) -> Iterator[WarningRecord]:
    for check in (_absent_taxa, _depth, _shared_shift):
        yield from check(study)


def _absent_taxa(study: Study) -> Iterator[WarningRecord]:
    absent = study.features.index[study.features["absent_from"] != ""]
    if len(absent) and study.settings.transform == "clr":
        yield WarningRecord(
            "absent-from-group",
            f"{counted(len(absent), 'feature')} absent from a whole group ({listing(absent, most=3)}; see absent_from "
            "in features.tsv). The size of such an effect depends on the pseudocount: trust only its direction.",
        )


def _depth(study: Study) -> Iterator[WarningRecord]:
    depths: pd.Series = study.samples.loc[study.used_samples, "depth"]
    if study.settings.transform != "clr" or depths.max() <= 101 or depths.max() < 1.01 * depths.min():
        return
    layout = replace(study.layout, grid=np.zeros(1), weights=np.ones(study.layout.samples))
    model = Unsmoothed(layout, Settings())
    fit = model.fit(np.log(depths.to_numpy())[None])
    variance = np.linalg.inv(fit.information[0]) * fit.covariance.squared_norms(fit.residuals) / model.residual_freedom
    freedom = layout.subjects - study.design.fixed.sum()
    for effect in study.curves:
        reader = effect.reader(layout)[0]
        change = reader @ fit.solution[0]
        span = np.ptp(layout.design[:, reader != 0], axis=0).max()
        chance = special.stdtrit(freedom, 0.9975) * np.sqrt(reader @ variance @ reader)
        if effect.is_testable and abs(change) > max(chance, np.log(_NOTABLE_DEPTH_RATIO) / max(span, 1e-300)):
            yield WarningRecord(
                "unequal-depth",
                f"Sequencing depth differs with {effect.name!r}, by a factor of {np.exp(change):.3g}. Rare taxa are "
                "missed more often in shallow samples, which can pass for an effect: consider --min-depth, a higher "
                "--min-prevalence, or rarefying.",
            )


def _shared_shift(study: Study) -> Iterator[WarningRecord]:
    if study.settings.transform != "clr" or study.settings.baseline != "mean":
        return
    curves = [effect for effect in study.curves if effect.is_testable]
    readers = [effect.reader(study.layout)[study.estimable[effect.name]] for effect in curves]
    shifts = shared_shifts(study.values, study.layout, readers)
    if shifted := {effect.name: shift for effect, shift in zip(curves, shifts, strict=True) if shift}:
        largest = max(shifted.values(), key=abs)
        yield WarningRecord(
            "shared-shift",
            f"Most taxa shift together with {listing(shifted, most=3)}, by up to {largest:+.2f}. "
            f"Under the CLR a bloom or collapse of some taxa moves all the others: compare with --baseline typical.",
        )
