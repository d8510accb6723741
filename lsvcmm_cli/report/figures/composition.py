"""What the communities are made of: the main taxa's mean shares of the reads, stacked, by group and time."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from lsvcmm_cli.labels import named_part, rank_names, says_nothing, shortened
from lsvcmm_cli.report.figures.canvas import Canvas, canvas, columns_that_fit, legend
from lsvcmm_cli.report.figures.time_axis import label_columns
from lsvcmm_cli.report.view import TermView, View
from lsvcmm_cli.wording import visible

# Paul Tol's muted and light schemes, which survive colour blindness.
_COLOURS = (
    *("#332288", "#88CCEE", "#CC6677", "#DDCC77", "#117733", "#EE8866"),
    *("#882255", "#44AA99", "#AA4499", "#999933", "#FFAABB"),
)
_OTHERS, _OTHERS_COLOUR = "all others", "#DDDDDD"
# The rank is the lowest at which the taxa that get a colour hold this share of the reads.
_ENOUGH = 0.85
_MOST_PANELS = 12


def composition_figures(view: View, terms: list[TermView]) -> Iterator[tuple[str, Callable[[], Canvas]]]:
    if view.observations.shares is not None:
        for term in view.groupings(terms):
            if len(term.group_names) <= _MOST_PANELS:
                yield f"composition_{term.name}", partial(composition, view, term)


def main_taxa(view: View) -> pd.DataFrame:
    """Taxa x samples: their shares of the reads, from the most abundant down."""
    assert view.observations.shares is not None
    rows = [row for row, feature in enumerate(view.features) if feature not in view.results.clades]
    shares = view.observations.shares[rows]
    means = pd.Series(shares.mean(axis=1))
    lineages = [rank_names(text) if isinstance(text := view.taxonomy[row], str) else [] for row in rows]
    depths = range(max(map(len, lineages)), 0, -1)
    choices = [[view.name(row, 40) for row in rows]] if not depths else []
    for names in choices or ([_name_at(lineage[:depth]) for lineage in lineages] for depth in depths):
        main = means.groupby(np.array(names)).sum().nlargest(len(_COLOURS))
        if main.sum() >= _ENOUGH * means.sum():
            break
    return pd.DataFrame((np.array(names) == main.index.to_numpy()[:, None]).astype(np.float32) @ shares, main.index)


def _name_at(lineage: list[str]) -> str:
    if not (name := visible(named_part(";".join(lineage)))):
        return "unclassified"
    return f"{name}, unnamed" if says_nothing(lineage[-1]) else name


def composition(view: View, term: TermView) -> Canvas:
    taxa = main_taxa(view)
    names, colours = [*taxa.index, _OTHERS], [*_COLOURS[: len(taxa)], _OTHERS_COLOUR]
    means = view.group_means(term, np.vstack([taxa, (1 - taxa.sum()).clip(lower=0)]))
    groups, times = len(term.group_names), np.arange(len(view.grid))
    columns = columns_that_fit(groups if groups <= 4 else 3 + (groups > 6), 1.8, view.style.width)
    rows = math.ceil(groups / columns)
    figure = canvas(min(max(1.2 + 2.8 * columns, 6), 9.5), 1.5 + 2.1 * rows, view.style.width)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, name, shares in zip(panels, term.group_names, means.transpose(1, 0, 2), strict=False):
        tops = np.cumsum(100 * shares, axis=0)
        for top, share, colour in zip(tops, 100 * shares, colours, strict=True):
            axes.bar(times + 0.5, share, 0.88, top - share, color=colour, linewidth=0)
        axes.set_title(shortened(name, 32), fontsize=8)
        label_columns(axes, view, times)
        axes.set(xlim=(0, len(times)), ylim=(0, 100))
    for axes in panels[::columns]:
        axes.set_ylabel("mean share of the reads (%)")
    for axes in panels[groups:]:
        axes.remove()
    factors = ", ".join(
        dict.fromkeys(visible(level.factor) for group in term.about.levels for level in group if level.factor)
    )
    figure.entitle("The main taxa over time" + (f", by {factors}" if factors else ""))
    words = [shortened(name, 32) for name in names]
    across = max(round(1.35 * figure.letters) // (max(map(len, words)) + 6), 1)
    legend(figure, [Patch(color=colour) for colour in colours], words, across)
    cells = pd.MultiIndex.from_product([names, term.group_names, view.design.grid], names=["taxon", "group", "time"])
    figure.data = cells.to_frame(index=False).assign(value=means.ravel().astype(float)).dropna(subset="value")
    figure.description = (
        f"Stacked bars of the mean shares of the reads at each time, in {', '.join(term.group_names)}. "
        f"The most abundant taxa are {', '.join(names[:3])}."
    )
    return figure
