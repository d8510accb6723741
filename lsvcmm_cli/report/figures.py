"""The figures, for papers and for the report. Build and render them inside `style()`."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from lsvcmm_cli.labels import shortened, time_words
from lsvcmm_cli.report.share_axis import ShareAxis
from lsvcmm_cli.report.view import (
    GROUP_COLOURS,
    HIGHER_COLOURS,
    LOWER_COLOURS,
    MISSING_COLOUR,
    SHARE_LABEL,
    WINDOW_COLOUR,
    TermView,
    View,
)

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,
    "text.usetex": False,
    "date.epoch": "1970-01-01T00:00:00",
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "lsvcmm",
}
_MARKERS = "osD^v<>P"
_MOST_HISTOGRAMS = 40


@contextmanager
def style() -> Iterator[list[warnings.WarningMessage]]:
    """Yields the warnings that drawing gives, such as a letter that the font lacks."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield caught


def rendered(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    undated: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated.get(kind))
    return buffer.getvalue()


def heat_map(view: View, term: TermView, rows: list[int]) -> Figure:
    estimate, limit = term.estimate[rows], term.colour_limit
    figure = Figure(figsize=(min(4.2 + 0.24 * len(view.grid), 9), 1.7 + 0.16 * max(len(rows), 6)))
    axes = figure.subplots()
    stops = [*np.linspace(0, 0.499, 4), *np.linspace(0.501, 1, 4)]
    colours = LinearSegmentedColormap.from_list(
        "", list(zip(stops, [*LOWER_COLOURS[::-1], *HIGHER_COLOURS], strict=True))
    )
    cells: dict[str, Any] = {"edgecolors": "#E4E4E4", "linewidth": 0.3}
    mesh = axes.pcolormesh(np.ma.masked_equal(estimate, 0), cmap=colours, norm=Normalize(-limit, limit), **cells)
    axes.pcolormesh(np.ma.masked_equal(np.isnan(estimate), False), cmap=ListedColormap([MISSING_COLOUR]), **cells)
    down, across = np.nonzero(term.excludes_zero[rows])
    axes.scatter(across + 0.5, down + 0.5, s=11, c="black", edgecolors="white", linewidths=0.5)
    boxes = [(line, *view.columns(window)) for line, row in enumerate(rows) for window in term.windows(row)]
    for line, first, last in boxes:
        axes.add_patch(Rectangle((first, line + 0.08), last + 1 - first, 0.84, fill=False, lw=0.8, clip_on=False))
    axes.set_yticks(np.arange(len(rows)) + 0.5, [view.name(row, 40) for row in rows])
    axes.set_ylim(len(rows), 0)
    _label_grid_times(axes, view)
    shown = f"; {len(rows)} shown" if len(rows) < len(term.shown) else ""
    figure.suptitle(f"{_wrapped(term.title, 70)}\n{term.caption}{shown}", fontsize=8.5)
    figure.colorbar(mesh, label=view.effect_label, shrink=min(1, 12 / len(rows)), aspect=14)
    key = ["White: exactly zero.", "Grey: not estimable.", *[f"Box: the {view.window_name}."] * bool(boxes)]
    key += ["Dot: the band excludes zero."] * bool(np.isfinite(term.center[rows]).any())
    figure.supxlabel(" ".join(key), fontsize=7)
    return figure


def finding(view: View, term: TermView, row: int, *, relative: bool = False) -> Figure:
    """The data, on the model's scale or as relative abundance, beside the effect. A joint test has no effect."""
    figure = Figure(figsize=(4.6 if term.about["joint"] else 7.2, 3.8))
    panels = figure.subplots(1, 1 if term.about["joint"] else 2, sharex=True, squeeze=False)[0]
    _draw_data(panels[0], view, term, row, relative=relative)
    if not term.about["joint"]:
        _draw_effect(panels[1], view, term, row)
    for axes in panels:
        axes.set_xlabel(view.time_label)
        if view.design["dates"]:
            axes.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=7, minticks=3))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        elif len(view.grid) <= 12 and np.diff(view.grid).min() > np.ptp(view.grid) / 14 and not (view.grid % 1).any():
            axes.set_xticks(view.grid)
    remarks = [f"p = {term.pvalue[row]:.2g}, q = {term.qvalue[row]:.2g}"] * bool(np.isfinite(term.pvalue[row]))
    remarks += term.findings[row].caveats if row in term.findings else []
    first, *turns = view.verdict(term, row).split("; then ")
    lines = [
        view.name(row) + (f" ({'; '.join(remarks)})" if remarks else ""),
        f"{shortened(term.title, 120)}: {first}",
        *(f"then {turn}" for turn in turns),
    ]
    figure.suptitle("\n".join(_wrapped(line, round(figure.get_figwidth() * 14)) for line in lines), fontsize=9)
    return figure


def visits(view: View) -> Figure:
    """Which subjects were sampled at which grid times, with like patterns together."""
    subject = view.observations.subject
    seen = np.zeros((subject.max() + 1, len(view.grid)), bool)
    seen[subject, view.nearest] = True
    grouping = next((term for term in view.terms if (term.groups >= 0).all() and len(term.about["groups"]) > 1), None)
    firsts = np.unique(subject, return_index=True)[1]
    if grouping is not None and (grouping.groups != grouping.groups[firsts][subject]).any():
        grouping = None
    group = np.zeros(len(seen), int) if grouping is None else grouping.groups[firsts]
    order = np.lexsort([*~seen.T[::-1], -seen.sum(axis=1), group])
    figure = Figure(figsize=(5.5, 3.4))
    axes = figure.subplots()
    shades = np.ma.masked_where(~seen[order], np.broadcast_to(group[order, None] % len(GROUP_COLOURS), seen.shape))
    axes.pcolormesh(
        shades, cmap=ListedColormap(GROUP_COLOURS), vmin=-0.5, vmax=len(GROUP_COLOURS) - 0.5, rasterized=True
    )
    axes.set_ylim(len(seen), 0)
    if grouping is not None:
        sizes = np.bincount(group)
        axes.set_yticks(sizes.cumsum() - sizes / 2, [shortened(name, 24) for name in grouping.group_names])
    axes.set(ylabel=f"{len(seen):,} subjects", title=f"Visits (white: no sample; {1 - seen.mean():.0%} of all)")
    _label_grid_times(axes, view)
    return figure


def pvalue_histograms(terms: list[TermView]) -> Figure:
    terms = terms[:_MOST_HISTOGRAMS]
    columns = min(len(terms), 4 if len(terms) in (4, 7, 8) or len(terms) > 9 else 3)
    rows = math.ceil(len(terms) / columns)
    figure = Figure(figsize=(0.6 + 2.1 * columns, 0.2 + 1.8 * rows))
    for index, term in enumerate(terms):
        axes = figure.add_subplot(rows, columns, index + 1)
        pvalues = term.pvalue[np.isfinite(term.pvalue)]
        axes.hist(pvalues, np.linspace(0, 1, 21).tolist(), color=GROUP_COLOURS[0], edgecolor="white", linewidth=0.4)
        axes.axhline(len(pvalues) / 20, color="black", linestyle="--", linewidth=0.8)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.set(xlabel="p-value", ylabel="features", title=_wrapped(term.title, 32), xlim=(0, 1))
    return figure


def _draw_data(axes: Axes, view: View, term: TermView, row: int, *, relative: bool) -> None:
    time, subject, shares = view.observations.time, view.observations.subject, view.observations.shares
    values = (shares if relative and shares is not None else view.observations.values)[row]
    means = view.group_means(term, values[None])[0]
    _shade_windows(axes, view, term, row)
    if relative:
        scale = ShareAxis.holding(np.append(values[term.groups >= 0], means))
        values, means = scale.heights(values, spread=True), scale.heights(means)
        axes.axhline(scale.divider, color="#777777", linewidth=0.6, linestyle=":")
        axes.set_yticks(list(scale.ticks), list(scale.ticks.values()))
        axes.set_ylim(scale.limits)
    faint = min(0.35, 4 / math.sqrt(np.count_nonzero(term.groups >= 0)))
    lines = []
    for index, curve in enumerate(means):
        colour, members = GROUP_COLOURS[index % len(GROUP_COLOURS)], term.groups == index
        joined = np.flatnonzero(members[:-1] & members[1:] & (np.diff(subject) == 0))
        steps = [[(time[m], values[m]), (time[m + 1], values[m + 1])] for m in joined]
        axes.add_collection(LineCollection(steps, colors=colour, alpha=faint, linewidths=0.5))
        axes.scatter(time[members], values[members], s=5, color=colour, alpha=1.5 * faint, linewidths=0)
        marker = _MARKERS[(index + index // len(_MARKERS)) % len(_MARKERS)]
        lines += axes.plot(view.grid, curve, color=colour, marker=marker, markersize=3.5, linewidth=1.7, zorder=3)
    axes.set_ylabel(SHARE_LABEL if relative else _wrapped(view.value_label, 36))
    axes.set_title("Subjects, and each group's mean", fontsize=8)
    names = [shortened(name, 24) for name in term.group_names]
    _legend(axes, lines, names, 3 if max(map(len, names)) < 15 else 2)


def _draw_effect(axes: Axes, view: View, term: TermView, row: int) -> None:
    grid, marked = view.grid, term.excludes_zero[row]
    axes.axhline(0, color="#777777", linewidth=0.7)
    drawn: dict[str, Any] = {}
    if np.isfinite(term.center[row]).any():
        band = axes.fill_between(grid, term.lower[row], term.upper[row], color="#D5D5D5", linewidth=0)
        axes.vlines(grid, term.lower[row], term.upper[row], color="#BBBBBB", linewidth=0.8)
        drawn[f"{view.settings['level'] * 100:g}% simultaneous band"] = band
        drawn["band centre"] = axes.plot(grid, term.center[row], color="black", linewidth=1.1)[0]
        drawn["excludes zero"] = axes.scatter(grid[marked], term.center[row][marked], s=18, color="black", zorder=4)
    drawn["sparse estimate"] = axes.plot(grid, term.estimate[row], "--", color=GROUP_COLOURS[3], linewidth=1.5)[0]
    if shades := _shade_windows(axes, view, term, row):
        drawn[view.window_name] = shades[0]
    axes.set_ylabel(view.effect_label)
    axes.set_title(view.effect_title, fontsize=8)
    _legend(axes, list(drawn.values()), list(drawn), 2)


def _shade_windows(axes: Axes, view: View, term: TermView, row: int) -> list[Any]:
    spans = map(view.shading, term.windows(row))
    return [axes.axvspan(start, end, color=WINDOW_COLOUR, linewidth=0, zorder=0) for start, end in spans]


def _legend(axes: Axes, handles: list[Any], names: list[str], columns: int) -> None:
    # Named afterwards, since some versions of matplotlib leave out a name that starts with an underscore.
    blanks = [" "] * len(names)
    legend = axes.legend(handles, blanks, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=columns, fontsize=7)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def _label_grid_times(axes: Axes, view: View) -> None:
    words = [time_words(time) for time in view.design["grid"]]
    step = math.ceil(len(words) / 20)
    upright = max(map(len, words)) > 3
    axes.set_xticks(np.arange(0, len(words), step) + 0.5, words[::step], rotation=90 if upright else 0)
    axes.set_xlabel(view.time_label)


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(shortened(text, 3 * width), width)
