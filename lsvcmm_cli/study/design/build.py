"""Build the design from the samples used: the time grid, the model's columns, and the effects to estimate."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inference.effect import Effect, neighbourhoods
from lsvcmm_cli.log import Log
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.study.cohort import Cohort
from lsvcmm_cli.study.design.changes import baseline_time, list_changes
from lsvcmm_cli.study.design.design import Design, aliased_with_time, refuse_aliases, refuse_oversize
from lsvcmm_cli.study.design.effects import list_effects
from lsvcmm_cli.study.design.time_grid import Timeline, build_timeline
from lsvcmm_cli.study.design.variables import read_variables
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
    refuse_aliases(design, layout, metadata.source)
    return DesignedModel(design, timeline, layout, *_effects(design, timeline, layout, plan, metadata.source, log))


def _design(cohort: Cohort, plan: DesignPlan, log: Log) -> Design:
    roles, cells = cohort.roles, cohort.cells
    subject, subjects = pd.factorize(cells[roles.subject])
    log.records.extend(look_alikes(roles.subject, list(subjects)))
    variables = read_variables(roles.symbols, cells, subject, cohort.metadata, plan, log)
    design = Design({variable.symbol: variable for variable in variables}, roles.varying, roles.constant, subject)
    for variable in variables:
        if variable.symbol in design.changing:
            log.notes.append(f"{variable.name!r} changes within subjects.")
    return design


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
    for name in (name for name in reversed(estimable) if not estimable[name].any()):
        raise aliased_with_time(name, source)
    if (baseline := baseline_time(design, timeline, layout.subject, plan, log)) is None:
        return effects, estimable
    shown = timeline.baseline(baseline, baseline)
    changes = list_changes(design, effects, float(timeline.scaled(np.array(baseline))), shown)
    for change in (change for change in changes if not change.is_joint):
        estimable[change.name] = change.estimable(layout, near)
        if not (estimable[change.name] & (timeline.grid != baseline)).any():
            raise DataError(
                f"The {change.words} cannot be estimated: in {source}, one of its groups has no samples around "
                f"{shown.when}, or none at any other time. Give --change-from a time at which every group was sampled."
            )
    return effects + changes, estimable
