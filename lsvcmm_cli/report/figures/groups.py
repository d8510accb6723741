"""Each subject's values over time, with each group's mean."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from lsvcmm_cli.labels import shortened
from lsvcmm_cli.report.figures.canvas import Canvas, legend
from lsvcmm_cli.report.scales import ShareAxis
from lsvcmm_cli.report.view import TermView, View

_MARKERS = "osD^v<>P"


def marker_of(group: int) -> str:
    return _MARKERS[(group + group // len(_MARKERS)) % len(_MARKERS)]


def faintness(term: TermView) -> float:
    return min(0.35, 4 / math.sqrt(np.count_nonzero(term.groups >= 0)))


def draw_groups(
    axes: Axes, view: View, term: TermView, values: np.ndarray, *, as_shares: bool = False
) -> tuple[list[Any], pd.DataFrame]:
    """Gives each group's line, and the numbers drawn. Shares go on a log axis, with a strip for the zeros."""
    time, subject, means = view.observations.time, view.observations.subject, view.group_means(term, values[None])[0]
    data = _numbers(view, term, values, means)
    if as_shares:
        scale = ShareAxis.holding(np.append(values[term.groups >= 0], means))
        values, means = scale.heights(values, spread=True), scale.heights(means)
        axes.axhline(scale.divider, color="#777777", linewidth=0.6, linestyle=":")
        axes.set_yticks(list(scale.ticks), list(scale.ticks.values()))
        axes.set_ylim(scale.limits)
    faint, lines = faintness(term), []
    for index, (curve, colour) in enumerate(zip(means, view.colours(term), strict=True)):
        members = (term.groups == index) & ~np.isnan(values)
        joined = np.flatnonzero(members[:-1] & members[1:] & (np.diff(subject) == 0))
        steps = [[(time[m], values[m]), (time[m + 1], values[m + 1])] for m in joined]
        axes.add_collection(LineCollection(steps, colors=colour, alpha=faint, linewidths=0.5))
        axes.scatter(time[members], values[members], s=5, color=colour, alpha=1.5 * faint, linewidths=0)
        lines += axes.plot(view.grid, curve, color=colour, marker=marker_of(index), ms=3.5, linewidth=1.7, zorder=3)
    return lines, data


def name_groups(place: Axes | Canvas, term: TermView, lines: list[Any], others: dict[str, Any] | None = None) -> None:
    names = [*(shortened(name, 24) for name in term.group_names), *(others or {})]
    letters = place.letters if isinstance(place, Canvas) else 48
    columns = max(round(1.35 * letters) // (max(map(len, names)) + 6), 1)
    legend(place, [*lines, *(others or {}).values()], names, math.ceil(len(names) / math.ceil(len(names) / columns)))


def _numbers(view: View, term: TermView, values: np.ndarray, means: np.ndarray) -> pd.DataFrame:
    names, times = np.array(term.group_names, object), view.design.grid
    samples = view.samples.assign(shows="sample", group=names[term.groups], value=values.astype(float))[
        term.groups >= 0
    ]
    by_group = {"group": np.repeat(names, len(times)), "time": times * len(names), "value": means.ravel().astype(float)}
    rows = pd.concat([samples, pd.DataFrame({"shows": "mean", **by_group})]).dropna(subset="value")
    return rows[["shows", "group", "subject", "sample", "time", "value"]]
