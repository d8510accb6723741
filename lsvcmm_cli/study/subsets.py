"""Tests that use only some of the samples: those of a span chosen in advance, or those that have a measurement.

Each gets a study of its own, which is tested like any other. The curves keep all of the samples.
"""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inference.effect import Effect, neighbourhoods
from lsvcmm_cli.inference.windows import time_bins
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.study.design.changes import list_changes
from lsvcmm_cli.study.design.design import Design, refuse_aliases
from lsvcmm_cli.study.design.effects import list_effects
from lsvcmm_cli.study.design.spans import TimeSpan, read_span, samples_in
from lsvcmm_cli.study.design.subsets import design_of_samples
from lsvcmm_cli.study.study import Study


def with_span(study: Study, plan: DesignPlan, source: str, log: Log) -> Study:
    """For --during: every effect is tested in the span alone, and a change against the baseline alone."""
    assert plan.during is not None
    span = read_span(plan.during, "--during", study.timeline, plan)
    inside = samples_in(span, "--during", study.timeline, study.layout.subject)
    subsets = _subsets_in(study, span, inside, None, plan, source)
    if change := next((effect for effect in study.tested if effect.since is not None), None):
        subsets |= _subsets_in(study, span, inside, change, plan, source)
    when = study.timeline.baseline(*span).when
    untested = [effect for effect in study.tested if effect.name not in subsets]
    if len(untested) == len(study.tested) and not plan.screen:
        raise DataError(
            f"Nothing can be tested at {when}, which --during names: a group has no samples then. Choose another time."
        )
    if untested:
        names = listing(dict.fromkeys(effect.message_words for effect in untested))
        log.warn(
            "not-tested",
            f"One of the groups has no samples at {when}, which --during names, so these are not tested: {names}.",
        )
    log.notes.append(
        f"--during keeps {counted(int(inside.sum()), 'sample')} from "
        f"{counted(len(np.unique(study.layout.subject[inside])), 'subject')}, at {when}. The curves show all "
        "of the times."
    )
    return replace(study, subsets=subsets, during=span, in_span=inside)


def study_of_samples(study: Study, samples: np.ndarray, design: Design, source: str) -> Study:
    """With no effects as yet. `samples` are positions in the `study`, and `design` is of those samples."""
    whole, timeline = study.layout, study.timeline
    times = whole.interpolation[samples].any(axis=0)
    clusters = whole.clusters
    if clusters is not None:
        clusters = np.unique(clusters[np.unique(whole.subject[samples])], return_inverse=True)[1]
    layout = replace(
        whole,
        time=whole.time[samples],
        subject=design.subject,
        varying=design.matrix(design.varying),
        constant=design.matrix(design.constant) - design.centres,
        grid=whole.grid[times],
        weights=whole.weights[samples] / whole.weights[samples].mean(),
        clusters=clusters,
        series=None if whole.series is None else whole.series[samples],
    )
    refuse_aliases(design, layout, source)
    kept = study.kept.of_samples(samples)
    return replace(
        study,
        layout=layout,
        design=design,
        timeline=replace(timeline, times=timeline.times[samples], grid=timeline.grid[times]),
        effects=[],
        estimable={},
        kept=kept,
        response=study.response.of_samples(kept, samples),
        used_samples=study.used_samples[samples],
        positions=samples,
        subsets=None,
    )


def with_effects(study: Study, effects: list[Effect]) -> Study:
    """Those of the effects that its samples inform."""
    layout, near = study.layout, neighbourhoods(study.layout)
    estimable = {effect.name: effect.estimable(layout, near) for effect in effects}

    def is_informed(effect: Effect) -> bool:
        later = effect.baseline_weights(layout) == 0
        return bool((estimable[effect.name] & later).any())

    return replace(study, effects=list(filter(is_informed, effects)), estimable=estimable)


def _subsets_in(
    study: Study, span: TimeSpan, inside: np.ndarray, change: Effect | None, plan: DesignPlan, source: str
) -> dict[str, Study]:
    """By name, for the effects that are changes from the baseline of `change`, or else for those that are none."""
    wanted = {effect.name: effect for effect in study.tested if (effect.since is None) == (change is None)}
    if not wanted:
        return {}
    samples = np.flatnonzero(inside if change is None else inside | _baseline_samples(study, change, inside))
    where = f"{source}, at the times that --during keeps"
    design = design_of_samples(study.design, samples, where, plan)
    subset, effects = study_of_samples(study, samples, design, where), list_effects(design, plan)
    if change is not None:
        assert change.since is not None and change.meaning.baseline is not None
        effects = list_changes(design, effects, change.since, change.meaning.baseline, plan.randomized)
    times = study.layout.time[inside]
    effects = [
        replace(effect, span=(times.min(), times.max()), meaning=whole.meaning, repeats=whole.repeats)
        for effect in effects
        if (whole := wanted.get(effect.name))
    ]
    subset = with_effects(replace(subset, during=span), effects)
    return {effect.name: subset for effect in subset.effects}


def _baseline_samples(study: Study, change: Effect, inside: np.ndarray) -> np.ndarray:
    assert change.since is not None and change.meaning.baseline is not None
    bins, times = time_bins(study.layout, change.since), study.layout.time[inside]
    baseline = (bins.of_sample == bins.baseline) & ~inside
    if not baseline.any() or (change.since[0] <= times.max() and times.min() <= change.since[1]):
        raise DataError(
            f"--during takes in the baseline, {change.meaning.baseline.when}, from which --change-from counts. Give it "
            "only times after the baseline."
        )
    return np.asarray(baseline)
