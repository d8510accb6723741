"""The community: diversity over time, each group's path through the ordination, and the distance from baseline."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lsvcmm_cli.report.community import BY_SAMPLE, DISTANCES, DIVERSITIES
from lsvcmm_cli.report.figures.canvas import Canvas, canvas, columns_that_fit
from lsvcmm_cli.report.figures.groups import draw_groups, faintness, marker_of, name_groups
from lsvcmm_cli.report.figures.time_axis import label_times, shade_windows
from lsvcmm_cli.report.findings import Window
from lsvcmm_cli.report.view import TermView, View
from lsvcmm_cli.wording import visible

_PATHS = "Arrows follow each group's mean from its first time (open) to its last (outlined)."
# Draws one measure, and gives each group's line and the numbers.
Panel = Callable[[Axes, View, TermView, str], tuple[list[Any], pd.DataFrame]]


def community_figures(view: View, terms: list[TermView]) -> Iterator[tuple[str, Callable[[], Canvas]]]:
    if view.results.diversity is None:
        return
    kinds: list[tuple[str, Panel, list[str]]] = [
        ("diversity", _diversity, [name for name in DIVERSITIES if _has(view, name)]),
        ("load", _diversity, ["load"] if _has(view, "load") else []),
        ("ordination", _ordination, [name for name in DISTANCES if _has(view, name, "pc2")]),
        ("from_baseline", _from_baseline, [name for name in DISTANCES if _has(view, name, "from_baseline")]),
    ]
    for term in view.groupings(terms):
        for name, panel, measures in (kind for kind in kinds if kind[2]):
            yield f"{name}_{term.name}", partial(_figure, view, term, panel, measures)


def _column(view: View, measure: str, part: str = "") -> np.ndarray:
    return view.results.upgraded("diversity")[measure.replace("-", "_") + (f"_{part}" if part else "")].to_numpy(float)


def _has(view: View, measure: str, part: str = "") -> bool:
    return bool(np.isfinite(_column(view, measure, part)).any())


def _figure(view: View, term: TermView, panel: Panel, measures: list[str]) -> Canvas:
    columns = columns_that_fit(2 if len(measures) == 4 else len(measures), 2.3, view.style.width)
    rows = math.ceil(len(measures) / columns)
    figure, tables = canvas(min(0.6 + 3.4 * columns, 9), 0.7 + 2.8 * rows, view.style.width), []
    for index, measure in enumerate(measures):
        lines, data = panel(figure.add_subplot(rows, columns, index + 1), view, term, measure)
        tables.append(data.assign(measure=measure)[["measure", *data]])
    figure.entitle(term.title, *([_PATHS] if panel is _ordination else []), size=8.5)
    names = ", ".join((BY_SAMPLE | DISTANCES)[measure] for measure in measures)
    shows: dict[Panel, str] = {
        _ordination: "An ordination of the samples, with the path of each group's mean",
        _from_baseline: "Each subject's distance from its baseline over time",
    }
    figure.description = f"{shows.get(panel, 'Each subject and each group over time')} ({names}), for {term.title}."
    name_groups(figure, term, lines)
    figure.data = pd.concat(tables, ignore_index=True)
    return figure


def _tested(view: View, term: TermView, measure: str) -> list[Any]:
    table = view.results.community
    assert table is not None
    return list(
        table[(table["term"] == term.name) & (table["measure"] == measure)].dropna(subset="pvalue").itertuples()
    )


def _diversity(axes: Axes, view: View, term: TermView, measure: str) -> tuple[list[Any], pd.DataFrame]:
    values, is_load = _column(view, measure), measure == "load"
    axes.set_ylabel(f"log10 of {visible(str(view.plan.design.load))}" if is_load else DIVERSITIES[measure])
    for row in _tested(view, term, measure):
        axes.set_title(f"p = {row.pvalue:.2g}", fontsize=8)
        if row.pvalue <= view.plan.inference.fdr:
            shade_windows(axes, view, [Window(row.start, row.end, "", row.effect, row.lower, row.upper, ())])
    drawn = draw_groups(axes, view, term, np.log10(values) if is_load else values)
    label_times(axes, view)
    return drawn


def _from_baseline(axes: Axes, view: View, term: TermView, measure: str) -> tuple[list[Any], pd.DataFrame]:
    axes.set_ylabel("distance from own baseline")
    axes.set_title(DISTANCES[measure], fontsize=8)
    drawn = draw_groups(axes, view, term, _column(view, measure, "from_baseline"))
    label_times(axes, view)
    return drawn


def _ordination(axes: Axes, view: View, term: TermView, measure: str) -> tuple[list[Any], pd.DataFrame]:
    points = np.array([_column(view, measure, part) for part in ("pc1", "pc2")])
    paths, lines, tables = view.group_means(term, points).transpose(1, 2, 0), [], []
    for index, (path, colour, name) in enumerate(zip(paths, view.colours(term), term.group_names, strict=True)):
        members, seen = term.groups == index, np.flatnonzero(np.isfinite(path[:, 0]))
        axes.scatter(
            points[0, members], points[1, members], s=6, color=colour, alpha=1.5 * faintness(term), linewidths=0
        )
        lines += axes.plot(*path[seen].T, color=colour, marker=marker_of(index), ms=3.5, linewidth=0, zorder=3)
        arrow = {"arrowstyle": "-|>", "color": colour, "lw": 1.1, "shrinkA": 0, "shrinkB": 1.5, "mutation_scale": 8}
        for start, end in itertools.pairwise(path[seen]):
            axes.annotate("", end, start, arrowprops=arrow)
        axes.scatter(
            path[seen[0], 0], path[seen[0], 1], s=46, fc="white", ec=colour, lw=1.4, marker=marker_of(index), zorder=4
        )
        axes.scatter(
            path[seen[-1], 0], path[seen[-1], 1], s=46, fc=colour, ec="black", lw=0.7, marker=marker_of(index), zorder=5
        )
        samples = view.samples[members].assign(shows="sample", pc1=points[0, members], pc2=points[1, members])
        means = {"time": [view.design.grid[column] for column in seen], "pc1": path[seen, 0], "pc2": path[seen, 1]}
        tables.append(pd.concat([samples, pd.DataFrame({"shows": "mean", **means})]).assign(group=name))
    assert view.record.community is not None
    first, second = view.record.community.explained[measure]
    axes.set(xlabel=f"PCoA 1 ({first:.0%})", ylabel=f"PCoA 2 ({second:.0%})")
    # A distance looks the same along both axes.
    reach = max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) * np.array([-0.5, 0.5])
    axes.set(xlim=np.mean(axes.get_xlim()) + reach, ylim=np.mean(axes.get_ylim()) + reach, box_aspect=1)
    pvalues = "".join(f", p = {row.pvalue:.2g}" for row in _tested(view, term, measure))
    axes.set_title(f"{DISTANCES[measure]}{pvalues}", fontsize=8)
    return lines, pd.concat(tables)[["shows", "group", "subject", "sample", "time", "pc1", "pc2"]]
