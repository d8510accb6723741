"""Saving results, which `fit` and `merge` share."""

import glob
from pathlib import Path

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.summary import result_lines
from lsvcmm_cli.errors import DataError, flag
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.results.folder import require_free_names, write_results
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import CANDIDATES, COMMUNITY_TABLES, FIGURES_FOLDER, TABLES
from lsvcmm_cli.results.staging import UnwritableError


def require_names_for_fit(settings: Settings, inputs: list[str | None]) -> None:
    """Refuse before the fit what could not be saved after it. `inputs` are the files besides those of the settings."""
    tables = [*TABLES, *(COMMUNITY_TABLES if settings.describes_community else ())]
    if settings.shard:
        tables.append(CANDIDATES)
    inputs = [*inputs, *settings.input_files]
    require_free_names(Path(settings.outdir), settings.prefix, tables, inputs, report=settings.report)


def save_and_summarise(results: Results, settings: Settings, messages: Messages) -> None:
    folder = Path(settings.outdir)
    write_results(results, folder, settings.prefix)
    messages.warn(results.warnings)
    if any((folder / FIGURES_FOLDER).glob(f"{glob.escape(settings.prefix)}*")):
        messages.warn(
            [f"{folder / FIGURES_FOLDER} was drawn from an earlier run. Delete it, and run 'lsvcmm plot' again."]
        )
    messages.say(result_lines(results))
    table = "findings.tsv" if results.has_findings_table else "intervals.tsv"
    start = "" if results.significant.empty else f"; the findings are in {settings.prefix}{table}"
    messages.say([f"Results are in {folder}{start}."])
    if settings.report:
        messages.say([f"The report is {_report(results, folder, settings.prefix)}."])


def _report(results: Results, folder: Path, prefix: str) -> Path:
    from lsvcmm_cli.report.page import write_report

    try:
        return write_report(results, folder, prefix)
    except UnwritableError as error:
        command = flag("lsvcmm report", folder) + (f" {flag('--prefix', prefix)}" if prefix else "")
        raise DataError(
            f"The new results are in {folder}, in place of any earlier ones, but their report could not be written: "
            f"{error.cause}. Free some space or fix the permissions, and then run: {command}"
        ) from None
