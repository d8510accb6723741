"""The axis of time, with its windows and the user's events."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from lsvcmm_cli.labels import time_words
from lsvcmm_cli.report.findings import Window
from lsvcmm_cli.report.view import ORIGIN_COLOUR, OUTER_COLOUR, WINDOW_COLOUR, View

_EVENT_COLOUR = "#444444"
# Of events' names, with room for the layout to narrow the axes by a third.
_LETTERS_PER_INCH, _LINE_POINTS = 12, 9
_TICK_LETTERS_PER_INCH = 16


def label_times(axes: Axes, view: View) -> None:
    axes.set_xlabel(view.time_label)
    letters = axes.bbox.width / axes.figure.dpi * _TICK_LETTERS_PER_INCH
    longest, grid = 1 + max(len(time_words(time)) for time in view.design.grid), view.grid
    if view.design.dates:
        most = int(np.clip(letters // 6, 4, 7))
        axes.xaxis.set_major_locator(
            locator := AutoDateLocator(maxticks=most, minticks=most // 2, interval_multiples=False)
        )
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif (
        len(grid) <= 12 and np.diff(grid).min() / np.ptp(grid) > max(1 / 14, longest / letters) and not (grid % 1).any()
    ):
        axes.set_xticks(grid)
    _mark_events(axes, view, float)


def label_columns(axes: Axes, view: View, columns: np.ndarray, labels: list[str] | None = None) -> None:
    """For a map that has a cell for each of those grid times. `labels` may name all of the grid's times otherwise."""
    words = [labels[column] if labels else time_words(view.design.grid[column]) for column in columns]
    step = math.ceil(len(words) / 20)
    upright = max(map(len, words)) > 3
    axes.set_xticks(np.arange(0, len(words), step) + 0.5, words[::step], rotation=90 if upright else 0)
    axes.set_xlabel(view.time_label)
    places = np.arange(len(columns)) + 0.5
    _mark_events(axes, view, lambda time: float(np.interp(time, view.grid[columns], places, 0, len(columns))))


def shade_windows(axes: Axes, view: View, windows: list[Window], *, outer: bool = False) -> dict[str, Any]:
    """Gives what was drawn, by its name in a legend."""
    drawn = {}
    for window in windows:
        drawn[view.window_name] = axes.axvspan(*view.shading(window), color=WINDOW_COLOUR, linewidth=0, zorder=0)
        if origin := view.origin_shading(window):
            drawn["measured from"] = axes.axvspan(*origin, color=ORIGIN_COLOUR, linewidth=0, zorder=0)
        if outer and window.has_outer:
            span = view.shading(window, outer=True)
            drawn["outer window"] = axes.axvspan(*span, fc="none", ec=OUTER_COLOUR, hatch="////", lw=0, zorder=-1)
    return drawn


def _mark_events(axes: Axes, view: View, place: Callable[[float], float]) -> None:
    lines = _lines_of_names(axes, view)
    for (name, start, end), line in zip(view.style.events, lines, strict=True):
        left, right = place(start), place(end)
        axes.axvline(left, color=_EVENT_COLOUR, linewidth=0.7, linestyle="--")
        if right > left:
            axes.plot(
                [left, right],
                [1, 1],
                color=_EVENT_COLOUR,
                lw=3,
                transform=axes.get_xaxis_transform(),
                clip_on=False,
                solid_capstyle="butt",
            )
        above = (0, 3 + _LINE_POINTS * line)
        axes.annotate(name, (left, 1), above, xycoords=("data", "axes fraction"), textcoords="offset points", size=7)
    if lines:
        axes.set_title(axes.get_title(), fontsize=8, pad=title_pad(axes, view))


def title_pad(axes: Axes, view: View) -> int:
    """In points, with room for the events' names."""
    return 6 + _LINE_POINTS * (1 + max(_lines_of_names(axes, view), default=-1))


def _lines_of_names(axes: Axes, view: View) -> list[int]:
    """For each event, how many lines its name must rise to clear those of the later ones."""
    events = view.style.events
    times = [*view.grid, *(event.start for event in events)]
    time_per_letter = np.ptp(times) / (axes.bbox.width / axes.figure.dpi * _LETTERS_PER_INCH)
    lines: dict[int, int] = {}
    for index in sorted(range(len(events)), key=lambda index: -events[index].start):
        reach = events[index].start + (len(events[index].name) + 1) * time_per_letter
        lines[index] = max((line + 1 for later, line in lines.items() if events[later].start < reach), default=0)
    return [lines[index] for index in range(len(events))]
