from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.options import given, setting_flags
from lsvcmm_cli.errors import UsageError

_POSITIVE = click.FloatRange(0, 1e6, min_open=True)


@click.command()
@click.option(
    "--scenario",
    type=click.Choice(["mouse", "missing-visits", "irregular"]),
    default="mouse",
    show_default=True,
    help="Counts shaped like the paper's mouse study, or one of its two Gaussian scenarios.",
)
@click.option("--subjects", type=click.IntRange(4), help="65 mice, or 100 subjects.")
@click.option("--features", type=click.IntRange(1), help="300 OTUs, or 20 Gaussian features.")
@click.option("--effect-size", type=click.FloatRange(-100, 100), help="Multiplies the true effects; 0 leaves none.")
@click.option("--noise-variance", type=_POSITIVE, help="0.6 for mice, else 1.")
@click.option("--variance-ratio", type=click.FloatRange(0, 1e6), help="Subject over noise variance: 0.5, else 1.")
@click.option(
    "--observed", type=click.FloatRange(0, 1, min_open=True), help="Share of visits seen: 0.5, irregular 0.1."
)
@click.option("--rho", type=click.FloatRange(0, 1), help="AR(1) correlation of a subject's effect over the range: 1.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("-o", "--outdir", type=Path, metavar="DIR", default="lsvcmm_simulated", show_default=True)
@setting_flags("quiet", "debug")
def simulate(scenario: str, seed: int, outdir: Path, quiet: bool | None, debug: bool | None, **flags: Any) -> None:
    """Write a study with a known truth."""
    from lsvcmm_cli.simulation.mouse import MouseScenario
    from lsvcmm_cli.simulation.paper import PaperScenario
    from lsvcmm_cli.simulation.simulated import MARKER

    chosen = given(flags)
    if scenario == "mouse" and (unfit := chosen.keys() - {field.name for field in fields(MouseScenario)}):
        raise UsageError(f"--{min(unfit)} does not apply to the mouse scenario. Leave it out, or pick another.")
    study = MouseScenario(**chosen) if scenario == "mouse" else PaperScenario(scenario == "irregular", **chosen)
    if not (outdir / MARKER).exists() and any(
        (outdir / name).exists() for name in ("otu.biom", "table.tsv", "meta.tsv")
    ):
        raise UsageError(f"{outdir} holds data that were not simulated. Choose another folder with -o.")
    names = study.draw(seed).write(outdir)
    Messages(quiet=bool(quiet)).say([f"Wrote {', '.join(names)} to {outdir}."])
