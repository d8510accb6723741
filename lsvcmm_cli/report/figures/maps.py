"""A comparison's taxa against time, coloured by their fold changes or by their sparse curves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.patches import Rectangle

from lsvcmm_cli.labels import shortened
from lsvcmm_cli.report.figures.canvas import Canvas, canvas, columns_that_fit
from lsvcmm_cli.report.figures.time_axis import label_columns
from lsvcmm_cli.report.findings import Window
from lsvcmm_cli.report.view import HIGHER_COLOURS, LOWER_COLOURS, MISSING_COLOUR, TermView, View

_SIZE_COLOURS = LinearSegmentedColormap.from_list("", [*LOWER_COLOURS[::-1], "#FFFFFF", *HIGHER_COLOURS])
# White is kept for the sparse curves' exact zeros.
_STOPS = [*np.linspace(0, 0.499, 4), *np.linspace(0.501, 1, 4)]
SPARSE_COLOURS = LinearSegmentedColormap.from_list(
    "", list(zip(_STOPS, [*LOWER_COLOURS[::-1], *HIGHER_COLOURS], strict=True))
)


def overview(view: View, term: TermView, most: int) -> Canvas:
    """The leading findings: those that are higher and then those that are lower, each in the order of their onset."""

    def place(row: int) -> tuple[str, list[int]]:
        first = term.windows(row)[0]
        return first.side, view.columns(first)

    rows = sorted(term.located[:most], key=place)
    pairs = [view.pair(term, row) for row in rows] if term.about.joint else []
    columns, limit = term.size_columns, view.size_key.limits[1]
    values = term.sizes.estimate[rows][:, columns]
    figure = canvas(min(4.6 + 0.24 * len(columns), 9), 2.1 + (0.28 if pairs else 0.16) * len(rows), view.style.width)
    axes = figure.subplots()
    mesh = _draw_map(axes, view, term, rows, columns, values, limit)
    label_columns(axes, view, columns, view.size_times(term))
    mesh.set_cmap(_SIZE_COLOURS)
    if pairs:
        names = (label.get_text() for label in axes.get_yticklabels())
        axes.set_yticklabels(
            [f"{name}\n{shortened(pair, 40)}" for name, pair in zip(names, pairs, strict=True)], size=7
        )
    if columns_that_fit(3, 1.7, view.style.width) == 3:
        words = ["; ".join(_size_words(view, window) for window in term.windows(row)) for row in rows]
        right = axes.secondary_yaxis("right")
        right.set_ticks(np.arange(len(rows)) + 0.5, words, fontsize=7)
        right.tick_params(length=0)
        right.spines[:].set_visible(False)
    bar = figure.colorbar(mesh, label=view.size_label, location="bottom", aspect=30, pad=0.05, extend="both")
    ticks = view.size_key.ticks
    bar.set_ticks(list(ticks), labels=[text.replace(" ", "\n") for text in ticks.values()], fontsize=7)
    figure.entitle(term.title, _caption(term, rows), size=8.5)
    key = ["Box: the window.", "Grey: no reads, or no samples to compare."]
    figure.explain(*key, *(["Each row is of the two levels that differ most."] if pairs else []))
    figure = _with_data(figure, view, rows, columns, values)
    if pairs:
        figure.data["comparison"] = np.repeat(pairs, len(columns))
    return figure


def _size_words(view: View, window: Window) -> str:
    size = view.summary.size(window, with_interval=False)
    return f"{size}, from {view.summary.time_words(*window.origin)}" if window.origin else size


def heat_map(view: View, term: TermView, rows: list[int]) -> Canvas:
    columns, estimate = np.arange(len(view.grid)), term.estimate[rows]
    figure = canvas(min(4.2 + 0.24 * len(view.grid), 9), 1.7 + 0.16 * max(len(rows), 6), view.style.width)
    axes = figure.subplots()
    mesh = _draw_map(axes, view, term, rows, columns, np.ma.masked_equal(estimate, 0), view.colour_limit)
    label_columns(axes, view, columns)
    down, across = np.nonzero(term.excludes_zero[rows])
    axes.scatter(across + 0.5, down + 0.5, s=11, c="black", edgecolors="white", linewidths=0.5)
    figure.entitle(term.title, _caption(term, rows), size=8.5)
    figure.colorbar(mesh, label=view.effect_label, shrink=min(1, 12 / len(rows)), aspect=14)
    key = ["White: exactly zero.", "Grey: not estimable.", *([f"Box: the {view.window_name}."] if axes.patches else [])]
    figure.explain(*key, *(["Dot: the band excludes zero."] if np.isfinite(term.center[rows]).any() else []))
    return _with_data(figure, view, rows, columns, estimate)


def _draw_map(
    axes: Axes, view: View, term: TermView, rows: list[int], columns: np.ndarray, values: np.ndarray, limit: float
) -> Any:
    cells: dict[str, Any] = {"edgecolors": "#E4E4E4", "linewidth": 0.3}
    mesh = axes.pcolormesh(values, cmap=SPARSE_COLOURS, norm=Normalize(-limit, limit), **cells)
    missing = np.ma.masked_equal(np.isnan(np.asarray(values)), False)
    axes.pcolormesh(missing, cmap=ListedColormap([MISSING_COLOUR]), **cells)
    for line, row in enumerate(rows):
        for first, last in (view.columns(window, columns) for window in term.windows(row)):
            axes.add_patch(Rectangle((first, line + 0.08), last + 1 - first, 0.84, fill=False, lw=0.8, clip_on=False))
    longest = 40 if columns_that_fit(3, 1.7, view.style.width) == 3 else 24
    axes.set_yticks(np.arange(len(rows)) + 0.5, [view.name(row, longest) for row in rows])
    axes.set_ylim(len(rows), 0)
    return mesh


def _caption(term: TermView, rows: list[int]) -> str:
    return f"{term.tally}; the leading {len(rows)} are shown" if len(rows) < len(term.shown) else term.tally


def _with_data(figure: Canvas, view: View, rows: list[int], columns: np.ndarray, values: np.ndarray) -> Canvas:
    features, times = [view.features[row] for row in rows], [view.design.grid[column] for column in columns]
    cells = pd.MultiIndex.from_product([features, times], names=["feature", "time"])
    figure.data = cells.to_frame(index=False).assign(value=values.ravel())
    return figure
