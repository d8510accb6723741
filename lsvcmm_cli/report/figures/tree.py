"""The taxonomy as a tree, with each leading finding marked by its direction and its time."""

from collections import defaultdict

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import counted
from lsvcmm_cli.report.figures.canvas import Canvas, canvas
from lsvcmm_cli.report.figures.time_axis import label_times
from lsvcmm_cli.report.view import SIDE_COLOURS, TermView, View
from lsvcmm_cli.wording import visible

_MARKERS = {"higher": "^", "lower": "v"}
# Of the tree's panel, for each step down.
_INDENT = 0.04


def has_tree(view: View, term: TermView) -> bool:
    return bool(view.results.clades) and not term.about.joint and any(map(term.windows, term.leading))


def tree(view: View, term: TermView, most: int) -> Canvas:
    """A line for each of the leading findings, and for each clade that holds one."""
    every = [row for row in term.leading if term.windows(row)]
    marked = {view.features[row]: term.windows(row) for row in every[:most]}
    nodes = _in_order(view, list(marked))
    figure = canvas(5.4, 1.5 + 0.16 * max(len(nodes), 4), view.style.width)
    branches, times = figure.subplots(1, 2, sharey=True, width_ratios=(5, 2))
    lines: dict[str, int] = {}
    for line, (node, parent, depth) in enumerate(nodes):
        lines[node], across, windows = line, depth * _INDENT, marked.get(node, [])
        if parent:
            branches.plot([across - _INDENT, across - _INDENT, across], [lines[parent], line, line], "#999999", lw=0.6)
        side = windows[0].side if windows else ""
        look = {"marker": _MARKERS[side], "color": SIDE_COLOURS[side]} if side else {"marker": ".", "color": "#999999"}
        branches.plot(across, line, ms=5, zorder=3, clip_on=False, **look)
        name = view.name(view.row_of[node], 40) if node in view.row_of else visible(node)
        ink = {"weight": "bold"} if windows else {"color": "#666666"}
        branches.annotate(name, (across, line), (6, 0), textcoords="offset points", va="center", size=7, **ink)
        for window in windows:
            start, end = view.shading(window)
            times.barh(line, end - start, 0.62, start, color=SIDE_COLOURS[window.side], linewidth=0)
            times.axhline(line, color="#E4E4E4", lw=0.5, zorder=0)
    branches.set(xlim=(-0.02, 1), ylim=(len(nodes) - 0.4, -0.6))
    branches.axis("off")
    margin = 0.03 * np.ptp(view.observations.time)
    times.set(xlim=(view.observations.time.min() - margin, view.observations.time.max() + margin), yticks=[])
    times.spines["left"].set_visible(False)
    label_times(times, view)
    some = f"; the leading {len(marked)} are shown" if len(marked) < len(every) else ""
    figure.entitle(term.title, counted(len(every), "finding") + some, size=8.5)
    figure.explain("Red and ▲: higher. Blue and ▼: lower. A bar is the window. Grey names only hold the others.")
    rows = [
        (node, parent, window.side, window.start, window.end)
        for node, parent, _ in nodes
        for window in marked.get(node, [])
    ]
    figure.data = pd.DataFrame(rows, columns=["feature", "parent", "direction", "start", "end"])
    figure.description = (
        f"The taxonomy as a tree, with the direction and the window of {len(marked)} findings for {term.title}."
    )
    return figure


def _in_order(view: View, marked: list[str]) -> list[tuple[str, str, int]]:
    """Each node with its parent and its depth, a clade before its members. The first of `marked` come first."""
    parents = view.results.features.set_index("feature")["parent"].dropna().to_dict()
    members: dict[str, dict[str, None]] = defaultdict(dict)
    for node in marked:
        while node:
            members[parents.get(node, "")][node] = None
            node = parents.get(node, "")

    def below(parent: str, depth: int) -> list[tuple[str, str, int]]:
        return [each for node in members[parent] for each in [(node, parent, depth), *below(node, depth + 1)]]

    return below("", 0)
