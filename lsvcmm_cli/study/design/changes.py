"""Change since a baseline: of each curve, and of each group."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inference.effect import Effect, split_columns
from lsvcmm_cli.log import Log
from lsvcmm_cli.meaning import Baseline, Meaning
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.study.design.design import INTERCEPT, Design
from lsvcmm_cli.study.design.spans import TimeSpan, read_span, samples_in
from lsvcmm_cli.study.design.time_grid import Timeline


def baseline_span(
    design: Design, timeline: Timeline, subjects: np.ndarray, plan: DesignPlan, log: Log
) -> TimeSpan | None:
    """A formula with no terms has no curve to test but its change."""
    given, grid = plan.change_from, timeline.grid
    if given is None and design.adjusted.issuperset(design.varying_terms):
        log.notes.append("The formula has no terms, so each feature is tested for a change since the first time.")
        given = "first"
    if given is None or given == "none":
        return None
    if given == "first":
        _warn_of_thin_baseline(timeline, subjects, log)
    start, end = span = read_span(given, "--change-from", timeline, plan)
    if start < end:
        if (inside := samples_in(span, "--change-from", timeline, subjects)).all():
            raise DataError(
                f"--change-from {given} takes in every sample, and leaves none to change. Give a shorter span."
            )
        start, end = timeline.times[inside].min(), timeline.times[inside].max()
        if start < end:
            return TimeSpan(float(start), float(end))
    baseline = float(np.clip(start, grid[0], grid[-1]))
    nearest = float(timeline.times[np.abs(timeline.times - baseline).argmin()])
    if nearest == baseline or baseline in grid or nearest not in grid:
        return TimeSpan(baseline, baseline)
    log.notes.append(f"Nothing was sampled at {given}, so changes count from {timeline.words(np.array([nearest]))[0]}.")
    return TimeSpan(nearest, nearest)


def _warn_of_thin_baseline(timeline: Timeline, subjects: np.ndarray, log: Log) -> None:
    nearest = np.abs(timeline.times[:, None] - timeline.grid).argmin(axis=1)
    attendance = np.array([len(set(subjects[nearest == index])) for index in range(len(timeline.grid))])
    # The last time can be no baseline.
    if attended := (2 * attendance[:-1] >= attendance.max()).argmax():
        first, better = timeline.words(timeline.grid[[0, attended]])
        exact = timeline.shown(timeline.grid[[attended]])[0]
        log.warn(
            "thin-baseline",
            f"Changes count from the first time, {first}, when only {attendance[0]:,} of {subjects.max() + 1:,} "
            f"subjects were sampled. At {better} there were {attendance[attended]:,}: if that is the study's "
            f"baseline, give --change-from {exact if timeline.are_dates else f'{exact:.12g}'}.",
        )


def list_changes(
    design: Design, effects: list[Effect], since: tuple[float, float], baseline: Baseline, randomized: str | None
) -> list[Effect]:
    """`since` has the baseline's scaled times, and `randomized` is the column that was assigned at random after it."""
    curves = [effect for effect in effects if not effect.is_constant]
    intercept = next(effect for effect in curves if effect.name == INTERCEPT)
    curves = [*curves, *_levels(design, intercept)]
    curves[curves.index(intercept)] = _reference_group(design, intercept)
    is_assigned = np.array([any(symbol.column == randomized for symbol in column.term) for column in design.varying])
    return [
        replace(
            curve,
            name=f"change({curve.name})",
            meaning=replace(curve.meaning, baseline=baseline),
            since=since,
            is_randomized=not curve.contrast[:, ~is_assigned].any(),
            # The groups have the intercept's family.
            family=f"change({curve.family})",
            repeats=None,
        )
        for curve in curves
    ]


def _reference_group(design: Design, intercept: Effect) -> Effect:
    terms = [term for term in design.varying_terms if term not in design.adjusted]
    variables = [design.variables[symbol] for symbol in dict.fromkeys(sum(terms, ()))]
    informs = np.abs(split_columns(design.matrix(design.varying), intercept.contrast)[1][:, 0]) > 1e-9
    return replace(intercept, compared=informs, meaning=Meaning(among=tuple(variable.origin for variable in variables)))


def _levels(design: Design, intercept: Effect) -> Iterator[Effect]:
    """Each group of a factor that is in no interaction, with the other terms at their means."""
    columns = design.matrix(design.varying)
    for variable in design.listed:
        symbol = variable.symbol
        if variable.is_grouping and [term for term in design.varying_terms if symbol in term] == [(symbol,)]:
            is_main = np.array([column.term == (symbol,) for column in design.varying])
            codes, levels = variable.groups()
            for code, level in enumerate(levels):
                yield replace(
                    intercept,
                    name=f"{level.factor}={level.value}",
                    contrast=np.where(is_main, columns[codes == code][0], columns.mean(axis=0))[None],
                    compared=codes == code,
                    meaning=Meaning((variable.name,), among=(level,)),
                )
