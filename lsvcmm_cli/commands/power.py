from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.options import given, setting_flags
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.resolve import resolve
from lsvcmm_cli.options.settings import key_of
from lsvcmm_cli.power_analysis.planned import PILOT_SETTINGS, PlannedStudies, split_options
from lsvcmm_cli.results.ownership import any_file, headed_by, holding, refuse_to_replace
from lsvcmm_cli.results.schema import FIGURE_FORMATS, POWER_COLUMNS
from lsvcmm_cli.results.staging import replacing, require_writable

_OUTDIR = "lsvcmm_power"


def _request_flags(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(fields(PlannedStudies)):
        default = ",".join(
            f"{value:g}" for value in (option.default if isinstance(option.default, tuple) else [option.default])
        )
        help = option.metadata["help"] + (f" [default: {default}]" if default else "")
        command = click.option(f"--{key_of(option)}", metavar=option.metadata["metavar"], help=help)(command)
    return command


@click.command()
@click.argument("table")
@click.argument("metadata", required=False)
@_request_flags
@click.option("--format", "kind", type=click.Choice(FIGURE_FORMATS), default="png", help="Of the figure.")
@click.option("-o", "--outdir", metavar="DIR", default=_OUTDIR, help=f"Where the files go. [default: {_OUTDIR}]")
@click.option("--config", metavar="FILE.toml", help="A fit's settings, of which those for reading and filtering apply.")
@setting_flags(*(name for name in PILOT_SETTINGS if name != "outdir"))
def power(table: str, metadata: str | None, config: str | None, kind: str, **flags: Any) -> None:
    """Tell what share of the changed taxa a planned study would find.

    TABLE and METADATA are a pilot, or a public study of the same habitat. It needs no formula: its subjects get random
    labels, effects are planted, and the default test is run.

    \b
    lsvcmm power pilot.biom meta.tsv --subjects 10,20,40 --fold-change 3,10
    """
    log = Log()
    asked, settings = split_options(config, given(flags), log)
    folder, messages = Path(settings.outdir), Messages(quiet=settings.quiet)
    require_writable(folder)
    stem = f"{settings.prefix}power"
    ours = {f"{stem}.tsv": headed_by(POWER_COLUMNS), f"{stem}.txt": holding("with lsvcmm "), f"{stem}.{kind}": any_file}
    refuse_to_replace(folder, ours, [table, metadata, config, *settings.input_files])
    from lsvcmm_cli.commands.summary import power_lines
    from lsvcmm_cli.power_analysis.pilot import prepare_pilot
    from lsvcmm_cli.power_analysis.power import predict_power
    from lsvcmm_cli.readers import read_inputs
    from lsvcmm_cli.report.figures.canvas import rendered
    from lsvcmm_cli.results.tsv import to_text

    with messages.telling(log):
        plan = resolve(settings)
        pilot = prepare_pilot(read_inputs(table, metadata, plan.reading, log), plan, asked.visits, log)
    with messages.progress("Simulating", "studies") as progress:
        predicted = predict_power(pilot, asked, settings, log, progress)
    with replacing(folder, settings.prefix) as stage:
        (stage / f"{stem}.tsv").write_text("".join(to_text(predicted.table)), "utf-8")
        (stage / f"{stem}.txt").write_text(predicted.sentence + "\n", "utf-8", "replace")
        (stage / f"{stem}.{kind}").write_bytes(rendered(predicted.figure, kind))
    others = (folder / f"{stem}.{other}" for other in FIGURE_FORMATS if other != kind)
    messages.warn(f"{path} is from an earlier run, and was not drawn again." for path in others if path.is_file())
    messages.say(
        [*power_lines(predicted.table), "", predicted.sentence, "", f"The table, figure and sentence are in {folder}."]
    )
