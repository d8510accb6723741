"""Power against the number of subjects, with a curve for each fold change."""

import pandas as pd
from matplotlib.ticker import PercentFormatter

from lsvcmm_cli.report.figures.canvas import Canvas, canvas, style
from lsvcmm_cli.report.view import GROUP_COLOURS


def power_curves(table: pd.DataFrame, aim: float) -> Canvas:
    with style():
        figure = canvas(4.8, 3.4)
        axes = figure.subplots()
        axes.axhline(aim, color="#777777", linewidth=0.7, linestyle=":")
        for index, (fold_change, rows) in enumerate(table.groupby("fold_change")):
            colour, drawn = GROUP_COLOURS[index % len(GROUP_COLOURS)], rows[~rows["extrapolated"]]
            axes.vlines(rows["subjects"], rows["lower"], rows["upper"], color=colour, linewidth=0.9)
            axes.plot(rows["subjects"], rows["power"], "o--", color=colour, mfc="white", linewidth=1, clip_on=False)
            axes.plot(
                drawn["subjects"], drawn["power"], "o-", color=colour, label=f"{fold_change:g}-fold", clip_on=False
            )
        axes.set(xlabel="subjects in each group", ylabel="changed taxa that are found", ylim=(0, 1))
        axes.set_xticks(table["subjects"].unique())
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(loc="outside right upper", title="change")
        beyond = ["Open points lie beyond the pilot's size."] if table["extrapolated"].any() else []
        figure.explain("Bars: the simulation's own error.", *beyond)
    figure.data = table
    return figure
