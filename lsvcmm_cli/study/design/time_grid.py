"""The time axis: each sample's time in the user's units, the grid, and the scale that the model uses."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.labels import time_words
from lsvcmm_cli.log import Log
from lsvcmm_cli.meaning import Baseline
from lsvcmm_cli.options.plan import (
    DEFAULT_GRID_SIZE,
    MOST_OBSERVED_GRID_TIMES,
    DesignPlan,
)
from lsvcmm_cli.study.design.design import MOST_COEFFICIENTS
from lsvcmm_cli.study.design.visit_windows import REACH, distances, distinct_visits, planned_visits
from lsvcmm_cli.study.samples.times import Times, parse_times

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_FINEST_STEP = 0.01


@dataclass(frozen=True)
class Timeline:
    """Dates are held as days since 1970. `labels` gives the time that each of the sheet's labels stands for."""

    times: np.ndarray
    grid: np.ndarray
    are_dates: bool
    unit: str
    # The sheet's column.
    column: str = ""
    labels: dict[str, float] = field(default_factory=dict)

    def scaled(self, times: np.ndarray) -> np.ndarray:
        return np.asarray((times - self.times.min()) / np.ptp(self.times))

    def shown(self, times: np.ndarray) -> np.ndarray:
        """Times as the output gives them: numbers, or dates as ISO text."""
        if not self.are_dates:
            return times
        moments = np.round(times * 86400).astype("datetime64[s]")
        return np.datetime_as_string(moments, unit="s" if (self.times % 1).any() else "D").astype(object)

    def words(self, times: np.ndarray) -> list[str]:
        return list(map(time_words, self.shown(times)))

    def shown_span(self, start: float, end: float) -> tuple[float | str, float | str]:
        first, last = self.shown(np.array([start, end])).tolist()
        return first, last

    def baseline(self, start: float, end: float, *, is_planned: bool = True) -> Baseline:
        return Baseline(*self.shown_span(start, end), self.column, self.unit, is_planned)


def build_timeline(
    times: Times, subjects: pd.Series, column: str, metadata: Metadata, plan: DesignPlan, log: Log
) -> Timeline:
    observed = np.unique(times.values)
    if len(observed) < 2:
        raise DataError(
            f"All the samples used share one time in column {column!r} of {metadata.source}. A longitudinal model "
            "needs at least two: check --time, --time-origin, --keep and --drop."
        )
    if times.are_dates:
        _warn_of_staggered_starts(times.values, subjects, column, log)
    choice, labels = plan.grid, _labelled_times(metadata.cells.loc[subjects.index, column], times)
    if isinstance(choice, int) and choice > MOST_COEFFICIENTS:
        raise DataError(f"--grid {choice} is past the limit of {MOST_COEFFICIENTS:,} coefficients. Use a smaller one.")
    if choice is None:
        grid = _default_grid(times, subjects, log)
    elif isinstance(choice, int):
        grid = _even_grid(times, choice)
        if _is_crowded(grid, times.values, subjects):
            log.warn(
                "grid-pools-visits",
                f"--grid {choice} pools several visits into one time, which can misplace effects. "
                f"Consider --grid {_listed(_quantile_grid(times.values, len(grid)), times)}.",
            )
    elif isinstance(choice, tuple):
        grid = _given_grid(choice, labels, times, subjects, plan, log)
    else:
        grid = observed
    return Timeline(times.values, grid, times.are_dates, times.unit, column, labels)


def _labelled_times(cells: pd.Series, times: Times) -> dict[str, float]:
    """By the labels' lower case. Counted from each subject's start, a label may stand for no one time."""
    ends = pd.Series(times.values).groupby(cells.str.casefold().to_numpy()).agg(["min", "max"])
    is_label = (ends["min"] == ends["max"]) & ends.index.str.contains(r"[^\W\d]")
    return dict(ends["min"][is_label & (not times.are_dates)])


def _warn_of_staggered_starts(days: np.ndarray, subjects: pd.Series, column: str, log: Log) -> None:
    seen = pd.DataFrame({"day": days, "subject": subjects.to_numpy()}).drop_duplicates().sort_values("day")
    by_subject = seen.groupby("subject")["day"]
    slack, first, last = by_subject.diff().median() / 2, by_subject.min(), by_subject.max()
    late = first > first.quantile(0.1, interpolation="lower") + slack
    # Subjects that only missed the first visit end with the others.
    if late.mean() > 0.5 or (late.mean() >= 0.2 and last[late].median() > last[~late].median() + slack):
        log.warn(
            "staggered-starts",
            f"Subjects' first dates in {column!r} are up to {np.ptp(first):.0f} days apart, so a calendar date finds "
            "them at different stages. To count days from each subject's first sample, give --time-origin subject.",
        )


def _default_grid(times: Times, subjects: pd.Series, log: Log) -> np.ndarray:
    observed = np.unique(times.values)
    planned = planned_visits(times.values, subjects.to_numpy(), are_dates=times.are_dates)
    are_few = len(observed) <= MOST_OBSERVED_GRID_TIMES
    grid = observed if are_few else _on_lattice(_even_grid(times, DEFAULT_GRID_SIZE), observed)
    if not are_few and _is_crowded(grid, times.values, subjects):
        grid = _quantile_grid(times.values, len(grid))
        if planned is None or np.array_equal(distances(grid, planned)[0], np.arange(len(planned))):
            log.warn(
                "crowded-visits",
                f"Visits are crowded into part of the time range, so the grid follows them: {_listed(grid, times)}. "
                "Set another with --grid.",
            )
            return grid
    if planned is None:
        return grid if are_few else _with_visits_apart(grid, times, subjects, log)
    log.notes.append(
        f"The samples' times gather around {len(planned)} visits, which form the grid: {_listed(planned, times)}. "
        f"--grid sets another, such as --grid {'observed' if are_few else DEFAULT_GRID_SIZE}."
    )
    return planned


def _on_lattice(grid: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """At whole steps of the sampling, such as whole months or multiples of 7 days, where it has a step."""
    offsets = (observed - observed[0]) / _FINEST_STEP
    if np.abs(offsets - offsets.round()).max() > 1e-6 or offsets[-1] > 2**53:
        return grid
    step = np.gcd.reduce(offsets.round().astype(np.int64)) * _FINEST_STEP
    grid[1:-1] = (observed[0] + np.round((grid[1:-1] - observed[0]) / step) * step).round(9)
    return np.unique(grid)


def _with_visits_apart(grid: np.ndarray, times: Times, subjects: pd.Series, log: Log) -> np.ndarray:
    """Where the grid would pool planned visits, it is those visits and quantiles of the other samples' times."""
    visits, is_at_one = distinct_visits(times.values, subjects.to_numpy())
    spare = DEFAULT_GRID_SIZE - len(visits)
    if spare < 2 or is_at_one.all() or len(set(distances(visits, grid)[0])) == len(visits):
        return grid
    others = times.values[~is_at_one]
    size = int(np.clip(round(2 * len(others) / subjects.nunique()), 2, spare))
    grid = np.union1d(visits, _quantile_grid(others, size))
    log.notes.append(
        f"Even steps would pool planned visits, so the grid keeps them apart: {_listed(grid, times)}. "
        f"--grid sets another, such as --grid {DEFAULT_GRID_SIZE}."
    )
    return grid


def _listed(grid: np.ndarray, times: Times) -> str:
    return ",".join(Timeline(times.values, grid, times.are_dates, times.unit).words(grid))


def _even_grid(times: Times, size: int) -> np.ndarray:
    """Inner times are rounded, so that the times printed are the times used."""
    grid = np.linspace(times.values.min(), times.values.max(), size)
    whole_days = times.are_dates and not (times.values % 1).any()
    grid[1:-1] = grid[1:-1].round(0 if whole_days else 7 - math.floor(math.log10(grid[1] - grid[0])))
    return np.unique(grid)


def _is_crowded(grid: np.ndarray, times: np.ndarray, subjects: pd.Series) -> bool:
    """Whether one grid time stands for several visits and far more than its share, as in days 0, 1, 2, 3, 90, 365."""
    nearest = np.abs(times[:, None] - grid).argmin(axis=1)
    busiest = nearest == np.bincount(nearest).argmax()
    visits = pd.Series(times[busiest]).groupby(subjects.to_numpy()[busiest]).nunique().median()
    return bool(visits >= 3 and busiest.mean() * len(grid) >= 3)


def _quantile_grid(times: np.ndarray, size: int) -> np.ndarray:
    grid = np.quantile(times, (np.arange(size) + 0.5) / size, method="nearest")
    grid[[0, -1]] = times.min(), times.max()
    return np.unique(grid)


def _given_grid(
    items: tuple[str, ...], labels: dict[str, float], times: Times, subjects: pd.Series, plan: DesignPlan, log: Log
) -> np.ndarray:
    others = [item for item in items if item.casefold() not in labels]
    cells = pd.Series(others, index=others, name="--grid", dtype=object)
    date_format = plan.date_format if times.are_dates and not all(map(_ISO_DAY.match, items)) else None
    given = parse_times(cells, Metadata(cells.to_frame(), "the options"), date_format, log)
    grid = np.union1d(given.values, [labels[item.casefold()] for item in items if item not in others])
    ends = np.array([times.values.min(), times.values.max()])
    other_unit = given.are_dates != times.are_dates or (given.unit and times.unit and given.unit != times.unit)
    if other_unit or len(grid) < 2 or grid[0] < ends[0] or grid[-1] > ends[1]:
        first, last = Timeline(times.values, grid, times.are_dates, times.unit).words(ends)
        raise DataError(
            f"--grid gives {listing(items)}, but needs two or more times from {first} to {last}, in the time "
            "column's unit."
        )
    beyond = (times.values < grid[0]) | (times.values > grid[-1])
    planned = planned_visits(times.values, subjects.to_numpy(), are_dates=times.are_dates) if beyond.any() else None
    if planned is not None:
        # A sample that came a little late to the last visit is reached by it.
        visit, (end_visits, end_distances) = distances(times.values, planned)[0], distances(grid[[0, -1]], planned)
        beyond &= ~np.isin(visit, end_visits[end_distances <= REACH])
    if outside := np.count_nonzero(beyond):
        log.warn(
            "grid-too-short",
            f"--grid does not reach {counted(int(outside), 'sample')}. They count at its nearest end, and so do their "
            "effects. Extend it, or leave those times out with --drop.",
        )
    return grid
