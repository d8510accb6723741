"""One taxon: its data in each group, beside its effect over time. And several taxa, as the panels of one figure."""

import math
import string
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lsvcmm_cli.labels import shortened
from lsvcmm_cli.report.figures.canvas import Canvas, canvas, columns_that_fit, legend, wrapped
from lsvcmm_cli.report.figures.groups import draw_groups, name_groups
from lsvcmm_cli.report.figures.time_axis import label_times, shade_windows, title_pad
from lsvcmm_cli.report.view import GROUP_COLOURS, MODEL, SHARE_LABEL, SHARES, SIZE_COLOUR, TermView, View

MOST_PANELS = 12
# What the vertical axis's labels take of a panel's width.
_LETTERS_OF_AXIS = 10
# What was drawn, by its name in a legend; and the numbers.
Drawn = tuple[dict[str, Any], pd.DataFrame]


def finding(view: View, term: TermView, row: int, scale: str) -> Canvas:
    """The two sides are stacked in a narrow figure."""
    sides = 1 + _has_effect(term, row, scale)
    columns = columns_that_fit(sides, 2.6, view.style.width)
    figure = canvas(2 + 2.6 * sides, 3.8 if columns == sides else 5.8, view.style.width)
    panels = figure.subplots(sides // columns, columns, sharex=True, squeeze=False).ravel()
    lines, (drawn, data) = _draw_taxon(list(panels), view, term, row, scale)
    if columns < sides:
        panels[0].set_xlabel("")
    if scale == SHARES or columns < sides:
        name_groups(figure, term, lines, drawn)
    else:
        name_groups(panels[0], term, lines)
        for axes in panels[1:]:
            legend(axes, list(drawn.values()), list(drawn), 2)
    remarks = [f"p = {term.pvalue[row]:.2g}, q = {term.qvalue[row]:.2g}"] if np.isfinite(term.pvalue[row]) else []
    remarks += term.findings[row].caveats if row in term.findings else []
    first, *turns = view.verdict(term, row)
    figure.entitle(
        view.name(row) + (f" ({'; '.join(remarks)})" if remarks else ""),
        f"{shortened(term.title, 120)}: {first}",
        *map(str, turns),
    )
    figure.data = data
    return figure


def panels(view: View, term: TermView, rows: list[int], scale: str) -> Canvas:
    """A lettered panel for each taxon, with its effect under its data."""
    sides = 1 + any(_has_effect(term, row, scale) for row in rows)
    columns = columns_that_fit(2 if len(rows) == 4 else min(len(rows), 3), 2.3, view.style.width)
    lines_of_panels = math.ceil(len(rows) / columns)
    figure = canvas(0.3 + 2.5 * columns, 0.8 + (0.7 + 1.5 * sides) * lines_of_panels, view.style.width)
    cells, tables = figure.add_gridspec(sides * lines_of_panels, columns), []
    others: dict[str, Any] = {}
    for index, (row, letter) in enumerate(zip(rows, string.ascii_uppercase, strict=False)):
        line, column = divmod(index, columns)
        stack = [figure.add_subplot(cells[sides * line, column])]
        if _has_effect(term, row, scale):
            stack.append(figure.add_subplot(cells[sides * line + 1, column], sharex=stack[0]))
        lines, (drawn, data) = _draw_taxon(stack, view, term, row, scale)
        for axes in stack:
            axes.set(title="", ylabel=wrapped(axes.get_ylabel(), 24) * (column == 0))
            axes.set_xlabel(view.time_label * (axes is stack[-1]))
        letters = max(figure.letters // columns - _LETTERS_OF_AXIS, 16)
        phrases = [part for clause in view.verdict(term, row) for part in clause if part]
        title = "\n".join(wrapped(line, letters) for line in (f"{letter}  {view.name(row)}", *phrases))
        stack[0].set_title(title, loc="left", fontsize=7.5, pad=title_pad(stack[0], view))
        others |= drawn
        tables.append(data)
    figure.entitle(term.title)
    name_groups(figure, term, lines, others)
    figure.data = pd.concat(tables, ignore_index=True)
    return figure


def _has_effect(term: TermView, row: int, scale: str) -> bool:
    """A joint test or a measurement has no curve, and only findings have fold changes, unless --sizes all was given."""
    return bool(np.isfinite(term.sizes.estimate[row]).any()) if scale == SHARES else term.about.has_curve


def _draw_taxon(sides: list[Axes], view: View, term: TermView, row: int, scale: str) -> tuple[list[Any], Drawn]:
    shares = None if scale == MODEL else view.observations.shares
    values = (view.observations.values if shares is None else shares)[row]
    lines, data = draw_groups(sides[0], view, term, values, as_shares=shares is not None)
    sides[0].set_ylabel(wrapped(view.value_label, 36) if shares is None else SHARE_LABEL)
    sides[0].set_title("Subjects, and each group's mean", fontsize=8)
    drawn: dict[str, Any] = {}
    for axes in sides[1:]:
        drawn, effect = (_draw_sizes if scale == SHARES else _draw_curves)(axes, view, term, row)
        data = pd.concat([data, effect])
    for axes in sides:
        drawn |= shade_windows(axes, view, term.windows(row), outer=scale == SHARES)
        label_times(axes, view)
    data.insert(0, "feature", view.features[row])
    return lines, (drawn, data.reset_index(drop=True))


def _draw_sizes(axes: Axes, view: View, term: TermView, row: int) -> Drawn:
    """fold_changes.tsv as points, and the finding's own size across its window."""
    estimate, lower, upper, is_bound = (part[row] for part in term.sizes)
    windows, scale, grid = (
        [window for window in term.windows(row) if not window.origin],
        view.size_axis(term, row),
        view.grid,
    )
    shown = np.isfinite(estimate) & (not (term.about.constant and windows))
    axes.axhline(0, color="#777777", linewidth=0.7)
    drawn: dict[str, Any] = {}
    # An interval with neither end says nothing, and should not catch the eye.
    inks = np.where(np.isinf(lower) & np.isinf(upper), "#CCCCCC", "#555555")
    bottoms, tops = np.clip([lower[shown], upper[shown]], *scale.limits)
    axes.vlines(grid[shown], bottoms, tops, colors=list(inks[shown]), linewidth=0.8)
    for beyond, end, marker in ((lower < scale.limits[0], 0, "v"), (upper > scale.limits[1], 1, "^")):
        times = grid[shown & beyond]
        axes.scatter(
            times, [scale.limits[end]] * len(times), s=9, c=list(inks[shown & beyond]), marker=marker, clip_on=False
        )
    kinds = {f"each time, {view.plan.inference.level * 100:g}% interval": ~is_bound, "one side has none": is_bound}
    for (name, is_kind), face in zip(kinds.items(), ("black", "white"), strict=True):
        if (points := shown & is_kind).any():
            drawn[name] = axes.scatter(grid[points], estimate[points], s=14, fc=face, ec="black", lw=0.8, zorder=4)
    for column in (column for column in term.pooled if shown[column]):
        times = view.on_axis(term.pooled[column])
        drawn["times pooled"] = axes.plot(times, [estimate[column]] * 2, color="black", linewidth=0.8)[0]
    for window in (window for window in windows if window.has_size):
        span, ends = view.shading(window), np.clip([window.lower, window.upper], *scale.limits)
        axes.fill_between(span, *ends, color=SIZE_COLOUR, alpha=0.18, linewidth=0)
        drawn["over the window"] = axes.plot(span, [window.quoted] * 2, color=SIZE_COLOUR, linewidth=1.8)[0]
    axes.set_yticks(list(scale.ticks), list(scale.ticks.values()))
    axes.set(ylim=scale.limits, ylabel=view.size_label)
    axes.set_title(wrapped(view.size_title(term, row), 50), fontsize=8)
    by_time = pd.DataFrame({"time": view.design.grid, "value": estimate, "lower": lower, "upper": upper})[shown]
    whole = [
        {
            "time": window.start,
            "end": window.end,
            "value": window.estimate,
            "lower": window.lower,
            "upper": window.upper,
        }
        for window in windows
    ]
    kind = "log fold change" if view.summary.gives_ratios else "difference"
    rows = [{**point, "shows": kind} for point in by_time.to_dict("records")]
    return drawn, pd.DataFrame([*rows, *({**point, "shows": f"{kind} over the window"} for point in whole)])


def _draw_curves(axes: Axes, view: View, term: TermView, row: int) -> Drawn:
    grid, marked = view.grid, term.excludes_zero[row]
    axes.axhline(0, color="#777777", linewidth=0.7)
    drawn: dict[str, Any] = {}
    if np.isfinite(term.center[row]).any():
        band = axes.fill_between(grid, term.lower[row], term.upper[row], color="#D5D5D5", linewidth=0)
        axes.vlines(grid, term.lower[row], term.upper[row], color="#BBBBBB", linewidth=0.8)
        drawn[f"{view.plan.inference.level * 100:g}% simultaneous band"] = band
        drawn["band centre"] = axes.plot(grid, term.center[row], color="black", linewidth=1.1)[0]
        drawn["excludes zero"] = axes.scatter(grid[marked], term.center[row][marked], s=18, color="black", zorder=4)
    drawn["sparse estimate"] = axes.plot(grid, term.estimate[row], "--", color=GROUP_COLOURS[3], linewidth=1.5)[0]
    axes.set_ylabel(view.effect_label)
    axes.set_title(view.effect_title, fontsize=8)
    limits = {"shows": "band", "value": term.center[row], "lower": term.lower[row], "upper": term.upper[row]}
    curves = ({"shows": "sparse estimate", "value": term.estimate[row]}, limits)
    return drawn, pd.concat(pd.DataFrame({"time": view.design.grid, **curve}) for curve in curves).dropna(
        subset="value"
    )
