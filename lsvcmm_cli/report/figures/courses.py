"""A comparison's findings as lines over time, with a panel for each pattern."""

import math

import numpy as np
import pandas as pd

from lsvcmm_cli.analysis.estimates import PATTERNS
from lsvcmm_cli.errors import counted
from lsvcmm_cli.report.figures.canvas import Canvas, canvas, columns_that_fit
from lsvcmm_cli.report.figures.time_axis import label_times
from lsvcmm_cli.report.scales import SizeAxis
from lsvcmm_cli.report.view import SIDE_COLOURS, TermView, View

_MOST_LINES, _MOST_NAMED = 40, 3
_DASHES = ("-", "--", ":")


def by_pattern(term: TermView) -> dict[str, list[int]]:
    """The findings that have a course and a size, leading ones first. A turn goes by its first window."""
    if term.about.constant or term.about.joint or len(term.size_columns) < 2:
        return {}
    sized = [row for row in term.located if not term.findings[row].unsized]
    rows = {pattern: [row for row in sized if term.windows(row)[0].pattern == pattern] for pattern in PATTERNS.values()}
    return {pattern: some for pattern, some in rows.items() if some}


def courses(view: View, term: TermView) -> Canvas:
    patterns, times = by_pattern(term), term.size_columns
    drawn = [row for rows in patterns.values() for row in rows[:_MOST_LINES]]
    values = term.sizes.estimate[drawn][:, times]
    scale = SizeAxis.holding(values.ravel(), values.ravel(), is_ratio=view.summary.gives_ratios)
    columns = columns_that_fit(len(patterns), 2, view.style.width)
    lines = math.ceil(len(patterns) / columns)
    figure = canvas(max(1.2 + 2.2 * columns, 4.6), 0.8 + 2.9 * lines, view.style.width)
    panels = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
    for axes, (pattern, rows) in zip(panels, patterns.items(), strict=False):
        axes.axhline(0, color="#777777", linewidth=0.7)
        named = []
        for place, row in enumerate(rows[:_MOST_LINES]):
            look = {"ls": _DASHES[place], "lw": 1.6, "zorder": 3} if place < _MOST_NAMED else {"lw": 0.6, "alpha": 0.3}
            colour = SIDE_COLOURS[term.windows(row)[0].side]
            named += axes.plot(
                view.grid[times], term.sizes.estimate[row, times], ".", ms=2, color=colour, **{"ls": "-", **look}
            )
        key = axes.legend(
            named[:_MOST_NAMED],
            [" "] * len(rows[:_MOST_NAMED]),
            loc="upper left",
            bbox_to_anchor=(0, -0.24),
            fontsize=7,
        )
        for text, row in zip(key.get_texts(), rows, strict=False):
            text.set_text(view.name(row, 30))
        axes.set_title(f"{pattern} ({len(rows):,})", fontsize=8)
        axes.set_yticks(list(scale.ticks), list(scale.ticks.values()))
        axes.set_ylim(scale.limits)
        label_times(axes, view)
    for axes in panels[len(patterns) :]:
        axes.remove()
    figure.entitle(term.title)
    some = f"Up to {_MOST_LINES} are drawn in a panel." if max(map(len, patterns.values())) > _MOST_LINES else ""
    figure.explain(f"Each line is one finding's {view.size_label} at each time. Red is higher and blue is lower.", some)
    features = [view.features[row] for row in drawn]
    cells = pd.MultiIndex.from_product(
        [features, [view.design.grid[time] for time in times]], names=["feature", "time"]
    )
    words = np.repeat([term.windows(row)[0].pattern for row in drawn], len(times))
    figure.data = cells.to_frame(index=False).assign(pattern=words, value=values.ravel())
    tally = "; ".join(f"{counted(len(rows), 'finding')} {pattern}" for pattern, rows in patterns.items())
    figure.description = f"Each finding's {view.size_label} over time, for {term.title}: {tally}."
    return figure
