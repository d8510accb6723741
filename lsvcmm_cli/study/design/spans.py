"""A time or a span that an option names, such as 12, 'Week 4' or 0..2, and the samples that lie in it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, flag
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.study.design.time_grid import Timeline
from lsvcmm_cli.study.design.visit_windows import REACH, distances, planned_visits
from lsvcmm_cli.study.samples.lookup import as_number
from lsvcmm_cli.study.samples.times import parse_times

_MOST_LISTED = 12


class TimeSpan(NamedTuple):
    """In the user's units. A single time has both ends alike."""

    start: float
    end: float


def read_span(given: str, option: str, timeline: Timeline, plan: DesignPlan) -> TimeSpan:
    _refuse_list_of_visits(given, option, timeline)
    ends = [given] if given.casefold() in timeline.labels else re.split(r"\s*\.\.\s*", given.strip())
    times = [_time_of(end, timeline, plan) for end in ends]
    first, last = timeline.times.min(), timeline.times.max()
    if len(times) > 2 or not (times[0] <= times[-1] and first <= times[-1] and times[0] <= last):
        start, end = timeline.words(np.array([first, last]))
        raise DataError(
            f"{option} is {given!r}. Give 'first', or a time from {start} to {end}, or 'last'; or a span, as in "
            f"{start}..{end}."
        )
    return TimeSpan(max(times[0], first), min(times[-1], last))


def samples_in(span: TimeSpan, option: str, timeline: Timeline, subjects: np.ndarray) -> np.ndarray:
    """Marks them. Where the times scatter around planned visits, a sample goes with its visit."""
    times, ends = timeline.times, np.array(span)
    if (visits := planned_visits(times, subjects, are_dates=timeline.are_dates)) is not None:
        (of_sample, offsets), (of_end, end_offsets) = distances(times, visits), distances(ends, visits)
        times = np.where(offsets <= REACH, visits[of_sample], times)
        ends = np.where(end_offsets <= REACH, visits[of_end], ends)
    if not (inside := (ends[0] <= times) & (times <= ends[1])).any():
        sampled = timeline.words(np.unique(times))
        known = ", ".join(sampled) if len(sampled) <= _MOST_LISTED else f"from {sampled[0]} to {sampled[-1]}"
        raise DataError(
            f"No sample used is of {timeline.baseline(*span).when}, which {option} names. The times are {known}: give "
            "one of them, or a wider span as FROM..TO."
        )
    return np.asarray(inside)


def _time_of(given: str, timeline: Timeline, plan: DesignPlan) -> float:
    """NaN if it is no time of this study's kind."""
    named = {"first": timeline.grid[0], "last": timeline.grid[-1], **timeline.labels}
    if given.casefold() in named:
        return float(named[given.casefold()])
    cells = pd.Series([given], index=[given], name="time")
    is_iso = timeline.are_dates and given[:4].isdigit() and given[4:5] == "-"
    date_format = plan.date_format if timeline.are_dates and not is_iso else None
    try:
        time = parse_times(cells, Metadata(cells.to_frame(), "the options"), date_format, Log(), plan.time_labels)
    except DataError:
        return np.nan
    fits = time.are_dates == timeline.are_dates and (not time.unit or timeline.unit in ("", time.unit))
    return float(time.values[0]) if fits else np.nan


def _refuse_list_of_visits(given: str, option: str, timeline: Timeline) -> None:
    """'1,2' would otherwise be read with a decimal comma."""
    parts, sampled = [part.strip() for part in given.split(",")], {*timeline.times, *timeline.grid}
    if len(parts) > 1 and set(map(as_number, parts)) <= sampled and as_number(".".join(parts)) not in sampled:
        first, *_, last = sorted(parts, key=as_number)
        raise DataError(
            f"{option} is {given!r}, which lists visits. Give them as a span: {flag(option, f'{first}..{last}')}."
        )
