"""`qiime lsvcmm fit`: artifacts in, and the report with its tables out."""

import tempfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import qiime2
from q2_types.feature_data import TSVTaxonomyFormat
from q2_types.feature_table import BIOMV210Format
from q2_types.tree import NewickFormat

from lsvcmm_cli.errors import UsageError
from lsvcmm_cli.options.config import settings_from
from lsvcmm_cli.options.settings import Settings

_DEFAULTS = Settings()
# QIIME 2 must see every file to record its provenance, and decides where the output goes.
_NOT_HERE = ("taxonomy", "tree", "more_tables", "more_metadata", "outdir", "prefix", "shard", "config")


def fit(
    output_dir: str,
    table: BIOMV210Format,
    metadata: qiime2.Metadata,
    formula: str | None = None,
    taxonomy: TSVTaxonomyFormat = None,
    tree: NewickFormat = None,
    subject: str | None = None,
    time: str | None = None,
    reference: list[str] | None = None,
    cluster: str | None = None,
    change_from: str | None = None,
    rank: str | None = None,
    community: bool = False,
    fdr: float = _DEFAULTS.fdr,
    threads: int = _DEFAULTS.threads,
    options: list[str] | None = None,
    adjust: str | None = None,
    during: str | None = None,
    randomized: str | None = None,
    period: str | None = None,
    time_origin: str | None = None,
    within: str | None = None,
    screen: list[str] | None = None,
    lag: int = _DEFAULTS.lag,
) -> None:
    named = {name: value for name, value in locals().items() if name in {option.name for option in fields(Settings)}}
    # The numerical libraries wait until now, since QIIME 2 imports every plugin at each start.
    from lsvcmm_cli.commands.messages import Messages
    from lsvcmm_cli.commands.planning import prepare_aloud
    from lsvcmm_cli.commands.summary import result_lines
    from lsvcmm_cli.report.page import render_report
    from lsvcmm_cli.report.view import View
    from lsvcmm_cli.results.folder import write_results

    files = {name: str(file) for name, file in (("taxonomy", taxonomy), ("tree", tree)) if file is not None}
    settings = settings_from(None, named | files | _parsed(options or []))
    folder, messages = Path(output_dir), Messages(quiet=settings.quiet)
    with tempfile.TemporaryDirectory() as scratch:
        metadata.save(sheet := str(Path(scratch, "metadata.tsv")))
        results = prepare_aloud(str(table), sheet, settings, messages).run()
    write_results(results, folder)
    page = render_report(View(results), downloads=sorted(path.name for path in folder.iterdir()))
    (folder / "index.html").write_text(page, encoding="utf-8", errors="replace")
    messages.warn(results.warnings)
    messages.say(result_lines(results))


def _parsed(options: list[str]) -> dict[str, Any]:
    """Flags of `lsvcmm fit`, by the command's own parser. They have no dashes, which `qiime` would take for its own."""
    import click

    from lsvcmm_cli.commands.fit import fit as command
    from lsvcmm_cli.commands.options import given

    try:
        context = command.make_context(
            "fit", ["table", "metadata", *(f"--{option}" for option in options)], help_option_names=[]
        )
    except click.ClickException as error:
        raise UsageError(f"--p-options takes flags of 'lsvcmm fit' as NAME=VALUE. {error.format_message()}") from None
    flags = given({name: value for name, value in context.params.items() if name not in ("table", "metadata")})
    if unfit := [name for name in flags if name in _NOT_HERE]:
        raise UsageError(f"--p-options cannot set {unfit[0]}: QIIME 2 handles the files. Give inputs as artifacts.")
    return flags
