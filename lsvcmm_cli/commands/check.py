from pathlib import Path
from typing import Any

import click

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.options import GroupedHelp, analysis_arguments, analysis_settings
from lsvcmm_cli.errors import counted
from lsvcmm_cli.results.staging import require_writable


@click.command(cls=GroupedHelp)
@analysis_arguments
def check(table: str, metadata: str | None, config: str | None, **flags: Any) -> None:
    """Show what 'fit' would read, drop and model, without fitting.

    It takes the options of 'fit', gives the same errors and warnings, and writes nothing.
    """
    settings = analysis_settings(config, flags)
    if flags["outdir"]:
        require_writable(Path(settings.outdir))
    from lsvcmm_cli.commands.planning import prepare_aloud
    from lsvcmm_cli.commands.saving import require_names_for_fit
    from lsvcmm_cli.commands.summary import design_lines, tally, term_label, visit_lines
    from lsvcmm_cli.results.design import describe_design
    from lsvcmm_cli.study.diagnostics.context import DiagnosticContext
    from lsvcmm_cli.study.diagnostics.recipes import suggested_recipes

    if flags["outdir"]:
        require_names_for_fit(settings, [table, metadata, config])
    messages = Messages(quiet=settings.quiet)
    ready = prepare_aloud(table, metadata, settings, messages)
    study, design, time = ready.study, describe_design(ready.study), ready.study.roles.time
    messages.say(
        [
            tally("Samples", "used", study.samples["reason"]),
            tally("Features and clades" if len(study.kept.clades) else "Features", "kept", study.features["reason"]),
            *design_lines(design, time, ready.plan.design),
            "Terms:",
            *(f"  {term_label(effect)}" for effect in design.effects),
            *visit_lines(design, time),
            *suggested_recipes(DiagnosticContext(study, ready.inputs.metadata, ready.plan.design)),
            f"It should take about {ready.cost.words}; a first run also compiles, for some 7 seconds.",
            f"Ready to fit, with {counted(len(ready.log.warnings), 'warning')}.",
        ]
    )
