"""Warnings about subjects with several samples at one time: reused IDs, other body sites, or replicates."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from lsvcmm_cli.errors import counted, flag, listing
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.study.design.variables import Variable
from lsvcmm_cli.study.diagnostics.context import DiagnosticContext
from lsvcmm_cli.study.formula.terms import as_written
from lsvcmm_cli.study.samples.replicates import visits_of
from lsvcmm_cli.study.samples.usual_names import names_a_cluster, names_a_period, names_a_site, names_a_trait

_NOTABLE_SHARE, _NOTABLE_VISITS = 0.1, 5
_PARENT = re.compile(r"(?i)m[ou]m|mother|maternal|father|parent|adult|dam")
_CHILD = re.compile(r"(?i)child|infant|baby|newborn|neonate|offspring|pup")


def reused_ids(context: DiagnosticContext) -> Iterator[WarningRecord]:
    """In the sheet, IDs that start again in each group look just like a cross-over. It takes more to tell."""
    study = context.study
    same_visit = (np.diff(study.layout.pairing) == 0) & (np.diff(study.layout.time) == 0)
    for variable in study.design.listed:
        if variable.is_grouping and (clashes := same_visit & (np.diff(variable.values) != 0)).any():
            subjects = study.samples.loc[study.used_samples[1:][clashes], "subject"].unique()
            if (sign := _sign_of_reuse(context, variable, clashes, len(subjects))) is not None:
                yield WarningRecord(
                    "reused-ids",
                    f"Some subjects have two values of {variable.name!r} at one time{sign}: {listing(subjects)}. If "
                    f"column {study.roles.subject!r} reuses IDs between groups, make them unique, or different "
                    "subjects count as one.",
                )


def _sign_of_reuse(context: DiagnosticContext, variable: Variable, clashes: np.ndarray, subjects: int) -> str | None:
    """A clause for the warning, which may be empty; None for a design that looks paired."""
    if names_a_trait(variable.symbol.column):
        return ""
    differing = [
        column
        for column, codes in context.spare_columns.items()
        if (clashes & (np.diff(codes) != 0) & (np.minimum(codes[1:], codes[:-1]) >= 0)).sum() >= 0.2 * clashes.sum()
    ]
    if trait := next(filter(names_a_trait, differing), None):
        return f", and two of {trait!r}"
    if any(names_a_site(column) or names_a_period(column) for column in [variable.symbol.column, *differing]):
        return None
    if cluster := next(filter(names_a_cluster, differing), None):
        return f", and two of {cluster!r}"
    if subjects < context.study.layout.subjects / 2:
        return ""
    return ", under which they look like different individuals" if _look_unrelated(context, variable) else None


def _look_unrelated(context: DiagnosticContext, variable: Variable) -> bool:
    """Whether an ID's samples are clearly less than half as alike across levels as within one (t-test over IDs)."""
    levels, excesses = variable.groups()[0], []
    for rows in context.study.layout.subject_rows:
        residuals, members = context.residuals[rows], levels[rows] == np.unique(levels[rows])[:, None]
        sizes, sums = members.sum(axis=1), members @ residuals
        if len(sizes) > 1 and sizes.max() > 1:
            within = (np.sum(sums**2) - np.sum(residuals**2)) / (sizes @ (sizes - 1))
            across = (np.sum(sums.sum(axis=0) ** 2) - np.sum(sums**2)) / (sizes.sum() ** 2 - sizes @ sizes)
            excesses.append(within / 2 - across)
    count = len(excesses)
    return count > 2 and np.mean(excesses) > special.stdtrit(count - 1, 0.98) * np.std(excesses, ddof=1) / count**0.5


def repeated_samples(context: DiagnosticContext) -> Iterator[WarningRecord]:
    study = context.study
    timed = pd.DataFrame({"subject": study.layout.subject, "time": study.layout.time})
    visit = visits_of(timed, pd.DataFrame({v.name: v.values for v in study.design.variables.values()}, timed.index))
    is_repeated = np.bincount(visit) > 1
    if not is_repeated.any():
        return
    column = _telling_column(context, visit, is_repeated)
    if is_repeated.mean() < _NOTABLE_SHARE and (column is None or is_repeated.sum() < _NOTABLE_VISITS):
        return
    samples = study.used_samples[is_repeated[visit]]
    text = f"{len(samples):,} samples share their subject, time and terms with another ({listing(samples, most=2)})."
    if column and names_a_cluster(column):
        text += (
            f" Column {column!r} tells them apart: if IDs start again in each, write "
            f"(1|{as_written(column)}/{as_written(study.roles.subject)}) in the formula."
        )
    elif column:
        values = context.cells[column][context.spare_columns[column] >= 0].value_counts().index
        text += (
            f" Column {column!r} tells them apart ({listing(values, most=3)}), and the model mixes them: add it to "
            f"the formula, or choose one with {flag('--keep', f'{column}={values[0]}')}."
        )
    yield WarningRecord("repeated-samples", f"{text} If they are technical replicates, give --replicates sum.")


def parents_among_children(context: DiagnosticContext) -> Iterator[WarningRecord]:
    """A mother is often filed under her child's ID, on days that need not be the child's."""
    subject = context.study.layout.subject
    for column, codes in context.spare_columns.items():
        if not 0 < codes.max() < 4:
            continue
        values = context.cells[column][codes >= 0].value_counts().index
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", " ".join([column, *values]))
        names_both = all(any(kind.fullmatch(word.removesuffix("s")) for word in words) for kind in (_PARENT, _CHILD))
        # 'mother_fed_infant' describes a child. The name tells who was sampled only if the values are its initials.
        initials = {word[0].casefold() for word in words if _PARENT.fullmatch(word) or _CHILD.fullmatch(word)}
        tells_who = sum(value[0].casefold() in initials for value in values) > 1
        if not (names_both and tells_who):
            continue
        if mixed := int((pd.Series(codes[codes >= 0]).groupby(subject[codes >= 0]).nunique() > 1).sum()):
            yield WarningRecord(
                "parents-and-children",
                f"Column {column!r} seems to tell parents from children ({listing(values)}), and "
                f"{counted(mixed, 'ID')} in {context.study.roles.subject!r} hold samples of both, which count as one "
                f"subject's. Choose one with {flag('--keep', f'{column}={values[0]}')}, or give each person an ID.",
            )
            return


def _telling_column(context: DiagnosticContext, visit: np.ndarray, is_repeated: np.ndarray) -> str | None:
    """Of the columns that differ inside nearly all repeated visits, one with a usual name or else the fewest values.

    If a column marks a few samples, as of mothers, it need only differ inside nearly all of their visits.
    """
    rows, ranks = is_repeated[visit], {}
    for column, codes in context.spare_columns.items():
        known = rows & (codes >= 0)
        differs = pd.Series(codes[known]).groupby(visit[known]).nunique() > 1
        is_named = names_a_site(column) or names_a_period(column) or names_a_cluster(column)
        sizes = np.unique(codes[codes >= 0], return_counts=True)[1]
        values, marked = len(sizes), max(sizes.sum() - sizes.max(initial=0), _NOTABLE_VISITS)
        # A rare value that is in half of the repeated visits is no accident either.
        by_chance = 1 - np.square(sizes / max(sizes.sum(), 1)).sum()
        is_marked = differs.sum() >= max(_NOTABLE_VISITS, is_repeated.sum() / 2, 4 * by_chance * len(differs))
        is_telling = is_marked or differs.sum() >= 0.8 * min(is_repeated.sum(), marked)
        if is_telling and values <= (len(codes) / 2 if is_named else 10):
            ranks[column] = (not is_named, values, -differs.sum())
    return min(ranks, key=ranks.__getitem__, default=None)
