"""Trials' sheets as they are kept: with no column of periods, or with 'baseline' in the column of the treatment."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.study.samples.cells import is_missing
from lsvcmm_cli.study.samples.lookup import as_number
from lsvcmm_cli.study.samples.roles import Roles, assign_roles
from lsvcmm_cli.study.samples.roster import Roster
from lsvcmm_cli.study.samples.times import parse_times

# A column with more different values is a measurement.
_MOST_ARMS = 10


def with_periods(metadata: Metadata, table_samples: list[str], plan: DesignPlan) -> Metadata:
    """Where --period gives spans of time, such as 1..2,3..4, they become a column of that name."""
    if plan.period is None or plan.period in metadata.cells or ".." not in plan.period:
        return metadata
    time = assign_roles(metadata, replace(plan, period=None), Log()).time
    roster = Roster(table_samples, metadata, Log())
    roster.apply_filters(plan)
    roster.drop_missing([time])
    cells, spans = roster.cells(time), [span.strip() for span in plan.period.split(",")]
    times = parse_times(cells, metadata, plan.date_format, Log(), plan.time_labels).values
    refusal = DataError(
        f"--period is {plan.period!r}, which is no column of {metadata.source}. Give a column, or two or more spans of "
        f"{time!r} in order and with no overlap, as in 1..2,3..4."
    )
    ends = pd.Series([end.strip() for span in spans for end in span.split("..")], name=time)
    if len(spans) < 2 or any(span.count("..") != 1 for span in spans):
        raise refusal
    try:
        read = parse_times(pd.concat([cells, ends]), metadata, plan.date_format, Log(), plan.time_labels)
    except DataError:
        raise refusal from None
    starts, stops = read.values[len(cells) :].reshape(-1, 2).T
    if not ((starts <= stops).all() and (stops[:-1] < starts[1:]).all()):
        raise refusal
    inside = [(start <= times) & (times <= stop) for start, stop in zip(starts, stops, strict=True)]
    periods = pd.Series(np.select(inside, spans, ""), cells.index, object).reindex(metadata.cells.index, fill_value="")
    return replace(metadata, cells=metadata.cells.assign(**{plan.period: periods}))


def with_treatments_at_baseline(
    metadata: Metadata, timed: pd.DataFrame, roles: Roles, plan: DesignPlan, log: Log
) -> Metadata:
    """A level that comes before the treatment, and never after, is no group: its samples take the one that follows."""
    columns = roles.listed_columns if roles.period else [name for name in roles.term_columns if name == plan.randomized]
    for column in columns:
        cells = metadata.cells.loc[timed.index]
        levels = cells[column].where(~is_missing(cells[column]), "")
        series = [timed["subject"], *([cells[roles.period]] if roles.period else [])]
        times = timed["time"].groupby(series)
        is_last = (timed["time"] == times.transform("max")) & (times.transform("nunique") > 1)
        is_treated = levels.isin(set(levels[is_last]) - {""})
        treatments = levels.where(is_treated).groupby(series)
        is_before = timed["time"] < timed["time"].where(is_treated).groupby(series).transform("min").fillna(np.inf)
        precede = (is_before | is_treated).all() and treatments.nunique().max() == 1
        are_words = levels[~is_treated].map(as_number).isna().all()
        if precede and are_words and 2 <= levels[is_treated].nunique() <= _MOST_ARMS and not is_treated.all():
            filled = metadata.cells.copy()
            filled.loc[timed.index, column] = treatments.transform("first").fillna("")
            metadata = replace(metadata, cells=filled)
            log.notes.append(
                f"In {column!r}, {counted(int((~is_treated).sum()), 'sample')} marked "
                f"{listing(sorted(set(levels[~is_treated])))} come before the treatment, so each counts with the level "
                "that follows it."
            )
    return metadata
