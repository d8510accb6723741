from pathlib import Path
from typing import Any

import click

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.options import results_prefix, setting_flags
from lsvcmm_cli.errors import counted, listing
from lsvcmm_cli.results.schema import FIGURES_FOLDER


@click.command(context_settings={"show_default": True})
@click.argument("folder", metavar="DIR", type=Path)
@click.option("--feature", "features", metavar="ID", multiple=True, help="Draw only this feature. Repeatable.")
@click.option("--term", "terms", metavar="NAME", multiple=True, help="Draw only this term. Repeatable.")
@click.option("--top", type=click.IntRange(0), default=10, help="How many findings get a figure of their own.")
@click.option("--rows", type=click.IntRange(1, 500), default=30, help="Most features in a heat map.")
@click.option(
    "--scale",
    type=click.Choice(["model", "relative"]),
    default="model",
    help="Show a feature's data as the model saw them, such as the CLR, or as relative abundance with its zeros.",
)
@click.option("--format", "kind", type=click.Choice(["png", "svg", "pdf"]), default="png")
@click.option("--dpi", type=click.IntRange(50, 1200), default=300)
@click.option("-o", "--outdir", type=Path, metavar="DIR", help=f"Where the figures go: DIR/{FIGURES_FOLDER}.")
@results_prefix
@setting_flags("quiet", "debug")
def plot(folder: Path, features: tuple[str, ...], terms: tuple[str, ...], prefix: str | None, **flags: Any) -> None:
    """Save the report's figures as PNG, SVG or PDF.

    These are the visits, the p-values, a heat map for each term, and the top findings; or else chosen features.
    """
    from lsvcmm_cli.report import gallery
    from lsvcmm_cli.report.view import View
    from lsvcmm_cli.results.folder import read_results, resolve_prefix

    prefix = resolve_prefix(folder, prefix)
    view = View(read_results(folder, prefix))
    chosen, relative = gallery.chosen_terms(view, terms), flags["scale"] == "relative"
    if relative:
        gallery.require_shares(view)
    if features:
        drawings = gallery.feature_drawings(view, chosen, features, relative=relative)
    else:
        drawings = gallery.overview_drawings(view, chosen, flags["top"], flags["rows"], relative=relative)
    outdir = flags["outdir"] or folder / FIGURES_FOLDER
    names, lacks_letters = gallery.save(list(drawings), outdir, prefix, flags["kind"], flags["dpi"])
    messages = Messages(quiet=bool(flags["quiet"]))
    if lacks_letters and flags["kind"] != "svg":
        messages.warn(["The font lacks some letters of your names, which show as boxes. --format svg keeps them."])
    messages.say([f"Wrote {counted(len(names), 'figure')} to {outdir}: {listing(names)}."])
