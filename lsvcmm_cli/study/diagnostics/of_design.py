"""Warnings about who was sampled, when, and in which groups."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from lsvcmm_cli.errors import counted, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.study.design.design import INTERCEPT, groups_of
from lsvcmm_cli.study.design.effects import partners_of, symbols_of
from lsvcmm_cli.study.diagnostics.context import DiagnosticContext
from lsvcmm_cli.study.diagnostics.of_batches import forgotten_batches, unequal_baselines
from lsvcmm_cli.study.diagnostics.of_clusters import unnamed_clusters
from lsvcmm_cli.study.diagnostics.of_runs import confounded_runs
from lsvcmm_cli.study.diagnostics.of_visits import parents_among_children, repeated_samples, reused_ids
from lsvcmm_cli.study.formula.terms import as_written
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.wording import time_noun

FEWEST_SUBJECTS = 4


def design_warnings(study: Study, metadata: Metadata, plan: DesignPlan) -> Iterator[WarningRecord]:
    for check in (_single_samples, _stray_changes, _far_partners, _small_groups, _gaps):
        yield from check(study)
    context = DiagnosticContext(study, metadata, plan)
    for search in (
        reused_ids,
        repeated_samples,
        parents_among_children,
        unnamed_clusters,
        confounded_runs,
        forgotten_batches,
        unequal_baselines,
    ):
        yield from search(context)


def _single_samples(study: Study) -> Iterator[WarningRecord]:
    layout, column = study.layout, study.roles.subject
    if layout.visits.max() == 1:
        yield WarningRecord(
            "single-samples",
            f"Every subject in column {column!r} has one sample, so none is followed over time. Unless each "
            "was indeed sampled once, check --subject.",
        )


def _stray_changes(study: Study) -> Iterator[WarningRecord]:
    layout = study.layout
    for variable in study.design.listed:
        changes = (np.diff(layout.subject) == 0) & (np.diff(variable.values) != 0)
        subjects = study.samples.loc[study.used_samples[1:][changes], "subject"].unique()
        if 0 < len(subjects) <= min(2, layout.subjects // 5):
            yield WarningRecord(
                "stray-change",
                f"{variable.name!r} changes within {counted(len(subjects), 'subject')} only: {listing(subjects)}. "
                "If that is a typing mistake, correct it: a term that changes within subjects gets a weaker test.",
            )


def _far_partners(study: Study) -> Iterator[WarningRecord]:
    design = study.design
    partners = set().union(*(partners_of(design, symbols_of(design, effect)) for effect in study.effects))
    for variable in (design.variables[symbol] for symbol in sorted(partners)):
        if not variable.levels and not variable.values.min() <= 0 <= variable.values.max():
            yield WarningRecord(
                "zero-outside-range",
                f"Terms that interact with {variable.name!r} are reported at {variable.name} = 0, outside its range of "
                f"{variable.values.min():g} to {variable.values.max():g}. Write "
                f"center({as_written(variable.symbol.column)}) to get them at its mean, or make it a factor with "
                "--reference.",
            )


def _small_groups(study: Study) -> Iterator[WarningRecord]:
    sizes = {name: len(np.unique(study.layout.subject[members])) for name, members in groups_of(study.design)}
    if small := [f"{name} ({size})" for name, size in sizes.items() if size < FEWEST_SUBJECTS]:
        yield WarningRecord(
            "small-group", f"Groups with very few subjects, whose results rest on single individuals: {listing(small)}."
        )


def _gaps(study: Study) -> Iterator[WarningRecord]:
    missing = defaultdict(list)
    for effect in study.curves:
        if not (estimable := study.estimable[effect.name]).all():
            words = effect.name if effect.name == INTERCEPT else effect.message_words
            missing[tuple(study.timeline.words(study.timeline.grid[~estimable]))].append(words)
    for times, names in missing.items():
        noun = time_noun(study.roles.time, study.timeline.unit, is_plural=len(times) > 1)
        where = (f"{noun} " if not study.timeline.are_dates else "") + ", ".join(times)
        curves = listing(dict.fromkeys(names))
        yield WarningRecord(
            "missing-visits",
            f"One or more groups have no samples around {where}, so these are NA there: {curves}.",
        )
