"""Who was sampled when, and how the p-values are spread."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from lsvcmm_cli.labels import shortened
from lsvcmm_cli.report.figures.canvas import Canvas, canvas, columns_that_fit, wrapped
from lsvcmm_cli.report.figures.time_axis import label_columns
from lsvcmm_cli.report.view import GROUP_COLOURS, TermView, View

_MOST_HISTOGRAMS = 40


def visits(view: View) -> Canvas:
    """Which subjects were sampled at which grid times, with like patterns together."""
    subject = view.observations.subject
    seen = np.zeros((subject.max() + 1, len(view.grid)), bool)
    seen[subject, view.nearest] = True
    grouping = next(
        (
            term
            for term in view.terms
            if (term.groups >= 0).all() and not term.about.screened and len(term.about.groups) > 1
        ),
        None,
    )
    firsts = np.unique(subject, return_index=True)[1]
    if grouping is not None and (grouping.groups != grouping.groups[firsts][subject]).any():
        grouping = None
    group = np.zeros(len(seen), int) if grouping is None else grouping.groups[firsts]
    order = np.lexsort([*~seen.T[::-1], -seen.sum(axis=1), group])
    figure = canvas(5.5, 3.4, view.style.width)
    axes = figure.subplots()
    shades = np.ma.masked_where(~seen[order], np.broadcast_to(group[order, None], seen.shape))
    colours = view.colours(grouping) if grouping else GROUP_COLOURS[:1]
    axes.pcolormesh(shades, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5, rasterized=True)
    axes.set_ylim(len(seen), 0)
    if grouping is not None:
        sizes = np.bincount(group)
        axes.set_yticks(sizes.cumsum() - sizes / 2, [shortened(name, 24) for name in grouping.group_names])
    axes.set(ylabel=f"{len(seen):,} subjects", title=f"Visits (white: no sample; {1 - seen.mean():.0%} of all)")
    label_columns(axes, view, np.arange(len(view.grid)))
    figure.data = view.samples.assign(nearest=np.array(view.design.grid, object)[view.nearest])
    figure.description = (
        f"Which of the {len(seen):,} subjects were sampled when. {1 - seen.mean():.0%} of the visits have no sample."
    )
    return figure


def pvalue_histograms(view: View, terms: list[TermView]) -> Canvas:
    terms = [term for term in terms if not term.about.screened][: _MOST_HISTOGRAMS - 1]
    if view.measurements:
        together = np.concatenate([term.pvalue for term in view.measurements])
        terms.append(replace(view.measurements[0], name="screen", title="all screened measurements", pvalue=together))
    most = min(len(terms), 4 if len(terms) in (4, 7, 8) or len(terms) > 9 else 3)
    columns = columns_that_fit(most, 1.6, view.style.width)
    rows = math.ceil(len(terms) / columns)
    figure, edges, bars = canvas(0.6 + 2.1 * columns, 0.2 + 1.8 * rows, view.style.width), np.linspace(0, 1, 21), []
    for index, term in enumerate(terms):
        axes = figure.add_subplot(rows, columns, index + 1)
        pvalues = term.pvalue[np.isfinite(term.pvalue)]
        heights = axes.hist(pvalues, edges.tolist(), color=GROUP_COLOURS[0], edgecolor="white", linewidth=0.4)[0]
        bars.append(pd.DataFrame({"term": term.name, "from": edges[:-1], "to": edges[1:], "features": heights}))
        axes.axhline(len(pvalues) / 20, color="black", linestyle="--", linewidth=0.8)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.set(xlabel="p-value", ylabel="features", title=wrapped(term.title, 32), xlim=(0, 1))
    figure.data = pd.concat(bars, ignore_index=True)
    figure.description = f"Histograms of the p-values, for {'; '.join(term.title for term in terms)}."
    return figure
