"""Taxa against the screened measurements."""

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize

from lsvcmm_cli.errors import counted
from lsvcmm_cli.labels import shortened
from lsvcmm_cli.report.figures.canvas import Canvas, canvas
from lsvcmm_cli.report.figures.maps import SPARSE_COLOURS
from lsvcmm_cli.report.scales import SizeAxis
from lsvcmm_cli.report.view import View
from lsvcmm_cli.wording import visible

_MOST_COLUMNS = 40


def has_screen_map(view: View) -> bool:
    return any(term.findings for term in view.measurements)


def screen_map(view: View, most_rows: int) -> Canvas:
    """The findings' sizes for one standard deviation of each measurement. Those with the most findings come first."""
    found = sorted((term for term in view.measurements if term.findings), key=lambda term: -len(term.findings))
    terms, taxa = found[:_MOST_COLUMNS], {row for term in found for row in term.findings}
    sizes = np.full((len(view.features), len(terms)), np.nan)
    for column, term in enumerate(terms):
        for row in (row for row in term.findings if term.windows(row)):
            sizes[row, column] = term.windows(row)[0].estimate * term.about.step
    qvalues = np.column_stack([term.qvalue for term in terms])
    is_found = np.array([[row in term.findings for term in terms] for row in range(len(view.features))])
    leading = sorted(
        np.flatnonzero(is_found.any(axis=1)).tolist(), key=lambda row: (-is_found[row].sum(), np.nanmin(qvalues[row]))
    )
    # Taxa that go with the same measurements in the same way come together.
    rows = sorted(leading[:most_rows], key=lambda row: [*~is_found[row], *np.nan_to_num(-sizes[row])])
    limit = float(np.nanmax(np.abs(sizes[rows]), initial=0)) or 1.0

    figure = canvas(min(4.4 + 0.26 * len(terms), 14), 2.7 + 0.16 * max(len(rows), 4), view.style.width)
    axes = figure.subplots()
    mesh = axes.pcolormesh(sizes[rows], cmap=SPARSE_COLOURS, norm=Normalize(-limit, limit), ec="#E4E4E4", lw=0.3)
    down, across = np.nonzero(is_found[rows] & np.isnan(sizes[rows]))
    axes.scatter(across + 0.5, down + 0.5, s=11, c="black")
    axes.set_yticks(np.arange(len(rows)) + 0.5, [view.name(row, 40) for row in rows])
    names = [shortened(term.title if term.about.meaning.pairs[0].level else visible(term.name), 24) for term in terms]
    axes.set_xticks(np.arange(len(terms)) + 0.5, names, rotation=90)
    axes.set_ylim(len(rows), 0)
    bar = figure.colorbar(
        mesh, label=f"{view.size_label} per standard deviation", shrink=min(1, 14 / len(rows)), aspect=14
    )
    ticks = SizeAxis.between(-limit, limit, is_ratio=view.summary.gives_ratios).ticks
    bar.set_ticks(list(ticks), labels=list(ticks.values()), fontsize=7)
    shown = (
        f"; the leading {len(rows)} taxa and {len(terms)} measurements"
        if (len(rows), len(terms)) != (len(taxa), len(found))
        else ""
    )
    figure.entitle(
        f"{len(found):,} of {counted(len(view.measurements), 'measurement')} go with some taxon{shown}", size=8.5
    )
    figure.explain(
        "White: no finding.", "Two levels are coloured by their whole difference.", "Dot: no size." if len(down) else ""
    )
    cells = pd.MultiIndex.from_product(
        [[view.features[row] for row in rows], [term.name for term in terms]], names=["feature", "term"]
    )
    figure.data = cells.to_frame(index=False).assign(value=sizes[rows].ravel(), qvalue=qvalues[rows].ravel())
    figure.description = (
        f"A heat map of the findings, with {len(rows)} taxa in rows and {len(terms)} measurements in columns."
    )
    return figure
