"""Build the design from the samples used: the time grid, the model's columns, and the effects to estimate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, UsageError, listing
from lsvcmm_cli.inference.effect import Effect, neighbourhoods
from lsvcmm_cli.inference.windows import time_bins
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.study.cohort import Cohort
from lsvcmm_cli.study.design.changes import baseline_span, list_changes
from lsvcmm_cli.study.design.design import Design, aliased_with_time, groups_of, refuse_aliases, refuse_oversize
from lsvcmm_cli.study.design.effects import list_effects, with_repeats_marked
from lsvcmm_cli.study.design.time_grid import Timeline, build_timeline
from lsvcmm_cli.study.design.variables import read_variables
from lsvcmm_cli.study.samples.lookup import require_column
from lsvcmm_cli.study.samples.spellings import look_alikes


class DesignedModel(NamedTuple):
    """The model, apart from its response. `estimable` marks, by effect, the grid times that the data inform."""

    design: Design
    timeline: Timeline
    layout: Layout
    effects: list[Effect]
    estimable: dict[str, np.ndarray]

    def with_default_references(self) -> Layout:
        """For whatever is worked out term by term, and must not depend on --reference."""
        return _layout(self.design.with_default_references(), self.timeline, self.layout.weights, None)


def specify_model(cohort: Cohort, plan: DesignPlan, log: Log) -> DesignedModel:
    roles, metadata = cohort.roles, cohort.metadata
    timeline = build_timeline(cohort.times, cohort.cells[roles.subject], roles.time, metadata, plan, log)
    design = _design(cohort, plan, log)
    refuse_oversize(design, len(timeline.grid))
    layout = _layout(design, timeline, _weights(cohort), cohort.clusters)
    if roles.period:
        layout = replace(layout, series=cohort.cells.groupby([roles.subject, roles.period]).ngroup().to_numpy())
    refuse_aliases(design, layout, metadata.source)
    if plan.randomized:
        _refuse_unfit_arms(design, plan.randomized, metadata)
    effects, estimable = _effects(design, timeline, layout, plan, metadata.source, log)
    if roles.period and (since := effects[-1].since):
        _warn_of_missing_baselines(cohort, layout, since, plan, log)
    return DesignedModel(design, timeline, layout, effects, estimable)


def _design(cohort: Cohort, plan: DesignPlan, log: Log) -> Design:
    roles, cells = cohort.roles, cohort.cells
    subject, subjects = pd.factorize(cells[roles.subject])
    log.records.extend(look_alikes(roles.subject, list(subjects)))
    variables = read_variables(roles.symbols, cells, cohort.metadata, plan, log)
    design = Design(
        {variable.symbol: variable for variable in variables}, roles.varying, roles.constant, subject, roles.adjusted
    )
    design = design.as_deviations() if plan.compares_within else design
    for variable in design.listed:
        if variable.symbol in design.changing:
            log.notes.append(f"{variable.name!r} changes within subjects.")
    return design


def _refuse_unfit_arms(design: Design, column: str, metadata: Metadata) -> None:
    require_column(metadata, column, "--randomized")
    symbols = {symbol for term in design.varying_terms for symbol in term if symbol.column == column}
    if not symbols:
        raise UsageError(f"--randomized names {column!r}, which is no term of --formula. Add it there.")
    if not symbols.isdisjoint(design.changing):
        raise DataError(
            f"--randomized names {column!r}, which changes within subjects in {metadata.source}. Give each subject its "
            "arm at every visit, the baseline included; or, for a cross-over, give --period instead."
        )


def _warn_of_missing_baselines(
    cohort: Cohort, layout: Layout, since: tuple[float, float], plan: DesignPlan, log: Log
) -> None:
    bins, roles = time_bins(layout, since), cohort.roles
    lacks = np.bincount(layout.pairing, bins.of_sample == bins.baseline)[layout.pairing] == 0
    if len(cells := cohort.cells.loc[lacks, [roles.subject, roles.period]].drop_duplicates()):
        names = listing((f"{subject} in {period}" for subject, period in cells.to_numpy()), most=20)
        advice = (
            "" if plan.counts_from_first_sample else " If subjects began on different days, give --time-origin subject."
        )
        log.warn(
            "no-baseline",
            f"These subjects have no baseline in a period of {roles.period!r}, so it says little of their change: "
            f"{names}.{advice}",
        )


def _weights(cohort: Cohort) -> np.ndarray:
    if not cohort.roles.weights:
        return np.ones(len(cohort.cells))
    weights = cohort.numbers(cohort.roles.weights, "positive numbers, being the --weights", positive=True)
    return np.asarray(weights / weights.mean())


def _layout(design: Design, timeline: Timeline, weights: np.ndarray, clusters: np.ndarray | None) -> Layout:
    return Layout(
        time=timeline.scaled(timeline.times),
        subject=design.subject,
        varying=design.matrix(design.varying),
        constant=design.matrix(design.constant) - design.centres,
        grid=timeline.scaled(timeline.grid),
        weights=weights,
        clusters=clusters,
    )


def _effects(
    design: Design, timeline: Timeline, layout: Layout, plan: DesignPlan, source: str, log: Log
) -> tuple[list[Effect], dict[str, np.ndarray]]:
    """With the grid times at which each curve is estimable."""
    effects, near = list_effects(design, plan), neighbourhoods(layout)
    estimable = {effect.name: effect.estimable(layout, near) for effect in effects if not effect.is_joint}
    for effect in (each for each in reversed(effects) if not each.is_joint and not estimable[each.name].any()):
        factors = ":".join(pair.factor for pair in effect.meaning.pairs if pair.level)
        raise aliased_with_time(f"{factors}: {effect.words}" if factors else effect.words or effect.name, source)
    if (baseline := baseline_span(design, timeline, layout.subject, plan, log)) is None:
        return effects, estimable
    (start, end), shown = timeline.scaled(np.array(baseline)).tolist(), timeline.baseline(*baseline)
    changes, untested = list_changes(design, effects, (start, end), shown, plan.randomized), []
    is_later = (timeline.grid < baseline.start) | (timeline.grid > baseline.end)
    once = {name: members for name, members in groups_of(design) if layout.visits[layout.subject[members]].max() == 1}
    for change in changes:
        informed = change.estimable(layout, near)
        if (informed & is_later).any():
            estimable |= {} if change.is_joint else {change.name: informed}
        elif any((members & change.compared).any() for members in once.values()) and layout.visits.max() > 1:
            untested.append(change)
        elif not change.is_joint:
            raise DataError(
                f"The {change.words} cannot be estimated: in {source}, one of its groups has no samples around "
                f"{shown.when}, or none at any other time. Give --change-from a time at which every group was sampled."
            )
    if untested:
        log.warn(
            "not-tested",
            f"The subjects with {listing(once)} were sampled once, so these cannot be tested: "
            f"{listing(dict.fromkeys(change.message_words for change in untested))}. The other changes are.",
        )
    return effects + with_repeats_marked([change for change in changes if change not in untested]), estimable
