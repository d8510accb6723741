from pathlib import Path
from typing import Any

import click

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.options import results_prefix, setting_flags


@click.command()
@click.argument("folder", metavar="DIR", type=Path)
@results_prefix
@setting_flags("quiet", "debug")
def report(folder: Path, prefix: str | None, **flags: Any) -> None:
    """Write a self-contained HTML report into a results folder."""
    from lsvcmm_cli.report.page import write_report
    from lsvcmm_cli.results.folder import read_results, resolve_prefix

    prefix = resolve_prefix(folder, prefix)
    path = write_report(read_results(folder, prefix), folder, prefix)
    Messages(quiet=bool(flags["quiet"])).say([f"The report is {path}."])
