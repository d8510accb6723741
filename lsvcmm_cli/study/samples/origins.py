"""Where each sample's clock starts: at its subject's first sample, at its period's, or at an event."""

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.study.samples.cells import is_missing
from lsvcmm_cli.study.samples.roles import Roles
from lsvcmm_cli.study.samples.roster import Roster
from lsvcmm_cli.study.samples.times import Times, parse_times


def events_of(roster: Roster, subjects: pd.Series, column: str, metadata: Metadata, log: Log) -> pd.Series:
    """The cell that each sample counts from, which may be in any of its subject's rows. Without one, it is dropped."""
    cells = metadata.cells[column]
    # A row with no sample, such as that of the event itself, may be the one that has it.
    owners = subjects.combine_first(metadata.cells[subjects.name])
    given = cells[~is_missing(cells)].groupby(owners).unique().reindex(subjects.unique()).dropna()
    if len(several := given[given.map(len) > 1]):
        raise DataError(
            f"--time-origin needs one value for each subject, but in column {column!r} of {metadata.source}, "
            f"{several.index[0]!r} has {listing(several.iloc[0], most=3)}. Keep the one to count from."
        )
    has_event = subjects.isin(given.index)
    if len(without := subjects[~has_event].unique()):
        log.warn(
            "no-event",
            f"{counted(len(without), 'subject')} with no value in {column!r}, which --time-origin names, cannot be "
            f"placed in time and are left out: {listing(without, most=20)}. To keep them as controls, give each a time "
            "there, such as a matched case's.",
        )
        roster.drop(subjects.index[~has_event], f"its subject has no {column}", expected=True)
    return subjects[has_event].map(given.map(lambda values: values[0]))


def since_origins(
    times: Times, subjects: pd.Series, events: pd.Series | None, roles: Roles, metadata: Metadata, plan: DesignPlan
) -> Times:
    """`times`, `subjects` and `events` are of the same samples."""
    clocks = [subjects] if plan.counts_from_first_sample else []
    if roles.period:
        clocks.append(metadata.cells.loc[subjects.index, roles.period])
    if events is not None:
        origins = _event_times(events[subjects.index], times, roles, metadata, plan)
    elif clocks:
        origins = pd.Series(times.values).groupby([clock.to_numpy() for clock in clocks]).transform("min").to_numpy()
    else:
        return times
    # Rounding lets 0.3 - 0.1 and 0.4 - 0.2 be one time.
    return Times(np.round(times.values - origins, 9), are_dates=False, unit="day" if times.are_dates else times.unit)


def _event_times(events: pd.Series, times: Times, roles: Roles, metadata: Metadata, plan: DesignPlan) -> np.ndarray:
    """They are read together with the samples' times, since a few dates alone may not show which number is the day."""
    sampled = metadata.cells.loc[events.index, roles.time]
    attempts = (pd.concat([sampled, events]).rename(roles.time), events.rename(roles.time))
    for cells in attempts:
        try:
            read = parse_times(cells, metadata, plan.date_format, Log(), plan.time_labels)
        except DataError:
            continue
        if read.are_dates == times.are_dates and read.unit in ("", times.unit):
            return read.values[-len(events) :]
    raise DataError(
        f"Column {roles.event!r} of {metadata.source}, which --time-origin names, has {listing(events.unique(), 3)}. "
        f"These must be written like the times in {roles.time!r}, such as {sampled.iloc[0]!r}. Leave the cell empty "
        "for a subject with no event."
    )
