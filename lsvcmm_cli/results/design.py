"""A study's design, for the run record and for `check`."""

import numpy as np

from lsvcmm_cli.inference.effect import Effect, nearest_grid_time
from lsvcmm_cli.results.record import DesignRecord, EffectRecord, GroupVisits
from lsvcmm_cli.study.design.design import groups_of
from lsvcmm_cli.study.design.effects import symbols_of
from lsvcmm_cli.study.groups import effect_groups
from lsvcmm_cli.study.study import Study


def describe_design(study: Study) -> DesignRecord:
    timeline, layout = study.timeline, study.layout
    nearest, variables = nearest_grid_time(layout), study.design.listed
    return DesignRecord(
        samples=layout.samples,
        subjects=layout.subjects,
        clusters=None if layout.clusters is None else int(layout.clusters.max()) + 1,
        equalized=study.response.is_equalized,
        read=study.kept.read,
        dates=timeline.are_dates,
        unit=timeline.unit,
        range=timeline.shown_span(timeline.times.min(), timeline.times.max()),
        grid=timeline.shown(timeline.grid).tolist(),
        references={variable.name: variable.levels[variable.reference] for variable in variables if variable.levels},
        groups=[
            GroupVisits(
                name,
                subjects=len(np.unique(layout.subject[members])),
                samples=np.bincount(nearest[members], minlength=len(layout.grid)).tolist(),
            )
            for name, members in groups_of(study.design)
        ],
        effects=[_describe_effect(study, effect) for effect in study.effects + study.screened],
        during=study.during and timeline.shown_span(*study.during),
    )


def _describe_effect(study: Study, effect: Effect) -> EffectRecord:
    is_screened, is_tested = effect in study.screened, any(effect.name == tested.name for tested in study.tested)
    study = study.of(effect) if is_screened else study
    groups, variables = (
        effect_groups(study, effect),
        [study.design.variables[symbol] for symbol in symbols_of(study.design, effect)],
    )
    slopes = [variable for variable in variables if not (variable.is_grouping or effect.is_level)]
    return EffectRecord(
        name=effect.name,
        joint=effect.is_joint,
        constant=effect.is_constant,
        tested=is_tested,
        groups=groups.names,
        among="" if effect.is_groups_change else ", ".join(level.with_factor for level in effect.meaning.among),
        comparison=effect.words,
        gloss=effect.gloss,
        family=effect.family,
        repeats=effect.repeats,
        parts=study.parts_of(effect),
        halves=[" → ".join(level.name for level in variable.groups()[1]) for variable in slopes],
        meaning=effect.meaning,
        levels=groups.levels,
        screened=is_screened,
        step=float(f"{slopes[0].values.std(ddof=1):.4g}") if is_screened and slopes else 1.0,
    )
