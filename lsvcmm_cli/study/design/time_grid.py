"""The time axis: each sample's time in the user's units, the grid, and the scale that the model uses."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.labels import time_words
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import DEFAULT_GRID_SIZE, MOST_OBSERVED_GRID_TIMES, Settings
from lsvcmm_cli.study.design.design import MOST_COEFFICIENTS
from lsvcmm_cli.study.samples.times import Times, parse_times

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Timeline:
    """Dates are held as days since 1970."""

    times: np.ndarray
    grid: np.ndarray
    are_dates: bool
    unit: str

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


def sample_times(cells: pd.Series, subjects: pd.Series, metadata: Metadata, settings: Settings, log: Log) -> Times:
    times = parse_times(cells, metadata, settings.date_format, log, settings.time_labels)
    if settings.time_origin == "zero":
        return times
    firsts = pd.Series(times.values).groupby(subjects.to_numpy()).transform("min").to_numpy()
    # Rounding lets 0.3 - 0.1 and 0.4 - 0.2 be one time.
    return Times(
        values=np.round(times.values - firsts, 9), are_dates=False, unit="day" if times.are_dates else times.unit
    )


def build_timeline(
    times: Times, subjects: pd.Series, column: str, metadata: Metadata, settings: Settings, log: Log
) -> Timeline:
    observed = np.unique(times.values)
    if len(observed) < 2:
        raise DataError(
            f"All the samples used share one time in column {column!r} of {metadata.source}. A longitudinal model "
            "needs at least two: check --time, --time-origin, --keep and --drop."
        )
    choice = settings.grid or ("observed" if len(observed) <= MOST_OBSERVED_GRID_TIMES else DEFAULT_GRID_SIZE)
    if isinstance(choice, int) and choice > MOST_COEFFICIENTS:
        raise DataError(f"--grid {choice} is past the limit of {MOST_COEFFICIENTS:,} coefficients. Use a smaller one.")
    if isinstance(choice, int):
        grid = _even_grid(observed, choice, whole_days=times.are_dates and not (observed % 1).any())
        if _is_crowded(grid, times.values, subjects):
            grid = _uncrowded(grid, times, settings, log)
    elif isinstance(choice, tuple):
        grid = _given_grid(choice, times, settings, log)
    else:
        grid = observed
    return Timeline(times.values, grid, times.are_dates, times.unit)


def _even_grid(observed: np.ndarray, size: int, *, whole_days: bool) -> np.ndarray:
    """Inner times are rounded, so that the times printed are the times used."""
    grid = np.linspace(observed[0], observed[-1], size)
    grid[1:-1] = grid[1:-1].round(0 if whole_days else 7 - math.floor(math.log10(grid[1] - grid[0])))
    return np.unique(grid)


def _is_crowded(grid: np.ndarray, times: np.ndarray, subjects: pd.Series) -> bool:
    """Whether one grid time stands for several visits and far more than its share, as in days 0, 1, 2, 3, 90, 365."""
    nearest = np.abs(times[:, None] - grid).argmin(axis=1)
    busiest = nearest == np.bincount(nearest).argmax()
    visits = pd.Series(times[busiest]).groupby(subjects.to_numpy()[busiest]).nunique().median()
    return bool(visits >= 3 and busiest.mean() * len(grid) >= 3)


def _uncrowded(even: np.ndarray, times: Times, settings: Settings, log: Log) -> np.ndarray:
    """The quantiles of the samples' times, unless the user asked for an even grid."""
    grid = np.quantile(times.values, (np.arange(len(even)) + 0.5) / len(even), method="nearest")
    grid[[0, -1]] = even[[0, -1]]
    grid = np.unique(grid)
    listed = ",".join(Timeline(times.values, grid, times.are_dates, times.unit).words(grid))
    if settings.grid:
        log.warn(
            "grid-pools-visits",
            f"--grid {settings.grid} pools several visits into one time, which can misplace effects. "
            f"Consider --grid {listed}.",
        )
        return even
    log.warn(
        "crowded-visits",
        f"Visits are crowded into part of the time range, so the grid follows them: {listed}. Set another with --grid.",
    )
    return grid


def _given_grid(items: tuple[str, ...], times: Times, settings: Settings, log: Log) -> np.ndarray:
    cells = pd.Series(items, index=items, name="--grid")
    date_format = settings.date_format if times.are_dates and not all(map(_ISO_DAY.match, items)) else None
    given = parse_times(cells, Metadata(cells.to_frame(), "the options"), date_format, log)
    grid, ends = np.unique(given.values), np.array([times.values.min(), times.values.max()])
    other_unit = given.are_dates != times.are_dates or (given.unit and times.unit and given.unit != times.unit)
    if other_unit or len(grid) < 2 or grid[0] < ends[0] or grid[-1] > ends[1]:
        first, last = Timeline(times.values, grid, times.are_dates, times.unit).words(ends)
        raise DataError(
            f"--grid gives {listing(items)}, but needs two or more times from {first} to {last}, in the time "
            "column's unit."
        )
    if outside := np.count_nonzero((times.values < grid[0]) | (times.values > grid[-1])):
        log.warn(
            "grid-too-short",
            f"--grid does not reach {counted(int(outside), 'sample')}. They count at its nearest end, and so do their "
            "effects. Extend it, or leave those times out with --drop.",
        )
    return grid
