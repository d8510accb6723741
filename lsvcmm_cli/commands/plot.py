from pathlib import Path
from typing import Any

import click

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.options import results_prefix, setting_flags
from lsvcmm_cli.errors import counted, listing
from lsvcmm_cli.results.schema import FIGURE_FORMATS, FIGURES_FOLDER


@click.command(context_settings={"show_default": True})
@click.argument("folder", metavar="DIR", type=Path)
@click.option("--feature", "features", metavar="ID", multiple=True, help="Draw only this feature. Repeatable.")
@click.option("--term", "terms", metavar="NAME", multiple=True, help="Draw only this term. Repeatable.")
@click.option("--top", type=click.IntRange(0), default=10, help="How many findings get a figure of their own.")
@click.option("--rows", type=click.IntRange(1, 500), default=30, help="Most features in an overview or a heat map.")
@click.option("--panels", is_flag=True, help="Draw the taxa as lettered panels of one figure for each term.")
@click.option(
    "--scale",
    type=click.Choice(["shares", "model", "relative"]),
    help="'shares', the default, shows relative abundance and fold changes. 'model' shows the values and curves that "
    "the model saw, such as the CLR. 'relative' shows relative abundance beside those curves.",
)
@click.option(
    "--label",
    "labels",
    metavar="NAME=TEXT",
    multiple=True,
    help="Rename a level, a feature or the time column. Repeatable.",
)
@click.option(
    "--colour", "--color", "colours", metavar="LEVEL=COLOUR", multiple=True, help="Such as KO=darkorange. Repeatable."
)
@click.option(
    "--event",
    "events",
    metavar="TEXT=TIME",
    multiple=True,
    help="Mark a time, or a span such as diet=21..77. Repeatable.",
)
@click.option("--width", type=float, metavar="MM", help="The figures' width in millimetres. Text keeps its size.")
@click.option("--format", "kind", type=click.Choice(FIGURE_FORMATS), default="png")
@click.option("--dpi", type=click.IntRange(50, 1200), default=300)
@click.option("-o", "--outdir", type=Path, metavar="DIR", help=f"Where the figures go: DIR/{FIGURES_FOLDER}.")
@results_prefix
@setting_flags("quiet", "debug")
def plot(folder: Path, features: tuple[str, ...], terms: tuple[str, ...], prefix: str | None, **flags: Any) -> None:
    """Save figures as PNG, SVG or PDF, each with its numbers beside it.

    These are the visits, the p-values, the community, each term's taxa against time, and the top findings; or else
    chosen features.

    \b
    lsvcmm plot results --feature Otu0001 --feature Otu0002 --panels --event clindamycin=-1 --width 180 --format pdf
    """
    from lsvcmm_cli.report import gallery
    from lsvcmm_cli.report.figure_style import figure_style_of
    from lsvcmm_cli.report.view import View
    from lsvcmm_cli.results.folder import read_results, resolve_prefix

    prefix = resolve_prefix(folder, prefix)
    results = read_results(folder, prefix)
    view = View(results, figure_style_of(results, flags["labels"], flags["colours"], flags["events"], flags["width"]))
    drawings = gallery.choose(
        view, features, terms, flags["scale"], flags["top"], flags["rows"], as_panels=flags["panels"]
    )
    outdir, kind = flags["outdir"] or folder / FIGURES_FOLDER, flags["kind"]
    lacks_letters = gallery.save(drawings, outdir, prefix, kind, flags["dpi"])
    messages = Messages(quiet=bool(flags["quiet"]))
    if lacks_letters and kind != "svg":
        messages.warn(["The font lacks some letters of your names, which show as boxes. --format svg keeps them."])
    names = listing(f"{prefix}{stem}.{kind}" for stem in drawings)
    messages.say([f"Wrote {counted(len(drawings), 'figure')} to {outdir}, with their numbers: {names}."])
