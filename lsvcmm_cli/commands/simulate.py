from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.options import given, setting_flags
from lsvcmm_cli.errors import UsageError

_POSITIVE = click.FloatRange(0, 1e6, min_open=True)
_GAUSSIAN = ("missing-visits", "irregular")
_RECIPES = (
    *("trial", "cages", "before-after", "crossover", "pairs"),
    *("two-sites", "birth-cohort", "sampled-once", "three-mice"),
    *("endpoint", "two-periods", "plates", "flares", "measurements"),
)


@click.command()
@click.option(
    "--scenario",
    type=click.Choice(["mouse", *_GAUSSIAN, *_RECIPES]),
    metavar="NAME",
    default="mouse",
    show_default=True,
    help=f"mouse: counts shaped like the paper's study. {', '.join(_GAUSSIAN)}: its Gaussian scenarios. "
    f"Counts in other designs: {', '.join(_RECIPES)}.",
)
@click.option(
    "--subjects", type=click.IntRange(4), help="65 mice, 100 in the Gaussian scenarios, else what suits the design."
)
@click.option("--features", type=click.IntRange(1), help="300 OTUs, or 20 Gaussian features.")
@click.option("--effect-size", type=click.FloatRange(-100, 100), help="Multiplies the true effects; 0 leaves none.")
@click.option("--noise-variance", type=_POSITIVE, help="0.6 for counts, else 1.")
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
    from lsvcmm_cli.simulation.recipes import DESIGNS, RecipeScenario

    chosen = given(flags)
    study: MouseScenario | PaperScenario | RecipeScenario
    if scenario in _GAUSSIAN:
        study = PaperScenario(scenario == "irregular", **chosen)
    elif unfit := chosen.keys() - {field.name for field in fields(MouseScenario)}:
        raise UsageError(f"--{min(unfit)} does not apply to the {scenario} scenario. Leave it out, or pick another.")
    elif scenario == "mouse":
        study = MouseScenario(**chosen)
    else:
        study = RecipeScenario(**{"subjects": DESIGNS[scenario][1], **chosen}, design=scenario)
    names = study.draw(seed).write(outdir)
    Messages(quiet=bool(quiet)).say([f"Wrote {', '.join(names)} to {outdir}."])
