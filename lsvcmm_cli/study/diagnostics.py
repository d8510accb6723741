"""Warnings about a study that can be fitted, but whose results could mislead."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from lsvcmm_cli.errors import BASELINE_ADVICE, counted, listing
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.study.design.design import Design
from lsvcmm_cli.study.design.effects import partners_of, symbols_of
from lsvcmm_cli.study.response.baseline import shared_shifts
from lsvcmm_cli.study.samples.lookup import as_number
from lsvcmm_cli.study.study import Study

FEWEST_SUBJECTS = 4
_NOTABLE_DEPTH_RATIO = 1.15


def look_alikes(column: str, levels: list[str]) -> Iterator[str]:
    alike = defaultdict(list)
    for level in levels:
        number = as_number(level)
        letters = re.sub(r"[\s_]|\.$", "", unicodedata.normalize("NFKC", level).casefold())
        alike[letters if np.isnan(number) else repr(number)].append(level)
    if twins := [" / ".join(spellings) for spellings in alike.values() if len(spellings) > 1]:
        yield (
            f"Column {column!r} has values that differ only in case, spacing or zeros, and that count as different: "
            f"{listing(twins)}. If they are the same, spell them alike."
        )


def groups_of(design: Design) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the samples of each level of each variable that forms groups."""
    for variable in design.variables.values():
        if variable.is_grouping:
            codes, names = variable.groups()
            for code, name in enumerate(names):
                yield f"{variable.name} = {name}" if variable.levels else name, codes == code


def absences(design: Design, detected: np.ndarray) -> np.ndarray:
    """For each feature, the groups in none of whose samples it occurs."""
    absent: list[list[str]] = [[] for _ in detected]
    for name, members in groups_of(design):
        for feature in np.flatnonzero(~(detected & members).any(axis=1)):
            absent[feature].append(name)
    return np.array(["; ".join(names) for names in absent], object)


def study_warnings(study: Study) -> Iterator[str]:
    for check in (_subjects, _stray_changes, _far_partners, _small_groups, _gaps, _absent_taxa, _depth, _shared_shift):
        yield from check(study)


def _subjects(study: Study) -> Iterator[str]:
    layout, column = study.layout, study.settings.subject
    if layout.sizes.max() == 1:
        yield f"Every subject in column {column!r} has one sample, so none is followed over time. Check --subject."
    same_visit = (np.diff(layout.subject) == 0) & (np.diff(layout.time) == 0)
    for variable in study.design.variables.values():
        if variable.is_grouping and (clashes := same_visit & (np.diff(variable.values) != 0)).any():
            subjects = study.samples.loc[study.used_samples[1:][clashes], "subject"].unique()
            yield (
                f"Some subjects have two values of {variable.name!r} at one time: {listing(subjects)}. If column "
                f"{column!r} reuses IDs between groups, make them unique, or different subjects count as one."
            )


def _stray_changes(study: Study) -> Iterator[str]:
    layout = study.layout
    for variable in study.design.variables.values():
        changes = (np.diff(layout.subject) == 0) & (np.diff(variable.values) != 0)
        subjects = study.samples.loc[study.used_samples[1:][changes], "subject"].unique()
        if 0 < len(subjects) <= min(2, layout.subjects // 5):
            yield (
                f"{variable.name!r} changes within {counted(len(subjects), 'subject')} only: {listing(subjects)}. "
                "If that is a typing mistake, correct it: a term that changes within subjects gets a weaker test."
            )


def _far_partners(study: Study) -> Iterator[str]:
    design = study.design
    partners = set().union(*(partners_of(design, symbols_of(design, effect)) for effect in study.effects))
    for variable in (design.variables[symbol] for symbol in sorted(partners)):
        if not variable.levels and not variable.values.min() <= 0 <= variable.values.max():
            yield (
                f"Terms that interact with {variable.name!r} are reported at {variable.name} = 0, outside its range of "
                f"{variable.values.min():g} to {variable.values.max():g}. Write center({variable.symbol.column}) to "
                "get them at its mean, or make it a factor with --reference."
            )


def _small_groups(study: Study) -> Iterator[str]:
    sizes = {name: len(np.unique(study.layout.subject[members])) for name, members in groups_of(study.design)}
    if small := [f"{name} ({size})" for name, size in sizes.items() if size < FEWEST_SUBJECTS]:
        yield f"Groups with very few subjects, whose results rest on single individuals: {listing(small)}."


def _gaps(study: Study) -> Iterator[str]:
    missing = defaultdict(list)
    for name, estimable in study.estimable.items():
        if not estimable.all():
            missing[", ".join(study.timeline.words(study.timeline.grid[~estimable]))].append(name)
    for times, names in missing.items():
        where = f"{study.settings.time} {times}"
        yield f"One or more groups have no samples around {where}, so these are NA there: {listing(names)}."


def _absent_taxa(study: Study) -> Iterator[str]:
    absent = study.features.index[study.features["absent_from"] != ""]
    if len(absent) and study.settings.transform == "clr":
        yield (
            f"{counted(len(absent), 'feature')} absent from a whole group ({listing(absent, most=3)}; see absent_from "
            "in features.tsv). The size of such an effect depends on the pseudocount: trust only its direction."
        )


def _depth(study: Study) -> Iterator[str]:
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
            yield (
                f"Sequencing depth differs with {effect.name!r}, by a factor of {np.exp(change):.3g}. Rare taxa are "
                "missed more often in shallow samples, which can pass for an effect: consider --min-depth, a higher "
                "--min-prevalence, or rarefying."
            )


def _shared_shift(study: Study) -> Iterator[str]:
    if study.settings.transform != "clr" or study.settings.baseline != "mean":
        return
    curves = [effect for effect in study.curves if effect.is_testable]
    readers = [effect.reader(study.layout)[study.estimable[effect.name]] for effect in curves]
    shifts = shared_shifts(study.values, study.layout, readers)
    if shifted := {effect.name: shift for effect, shift in zip(curves, shifts, strict=True) if shift}:
        largest = max(shifted.values(), key=abs)
        yield (
            f"Most taxa shift together with {listing(shifted, most=3)}, by up to {largest:+.2f}. "
            f"Under the CLR a bloom or collapse of some taxa moves all the others: {BASELINE_ADVICE}."
        )
