from pathlib import Path
from typing import Any

import click

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.options import given, setting_flags
from lsvcmm_cli.errors import UsageError
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.results.staging import require_writable


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=Path)
@setting_flags("outdir", "prefix", "report", "quiet", "debug")
def merge(folders: tuple[Path, ...], **flags: Any) -> None:
    """Join shards into the results of one run.

    Each DIR was written by 'lsvcmm fit --shard I/N'. Missing, repeated or mismatched shards are refused.
    """
    settings = Settings(**given(flags))
    outdir = Path(settings.outdir)
    require_writable(outdir)
    from lsvcmm_cli.commands.saving import save_and_summarise
    from lsvcmm_cli.results.folder import holds_shard, require_free_names
    from lsvcmm_cli.results.merge import merge, with_settings

    if holds_shard(outdir, settings.prefix):
        raise UsageError(f"{outdir} holds a shard, which the merge would overwrite. Choose another folder with -o.")
    results = merge(folders)
    require_free_names(outdir, settings.prefix, results.tables, [], report=settings.report)
    results = with_settings(results, outdir=settings.outdir, prefix=settings.prefix, report=settings.report)
    save_and_summarise(results, settings, Messages(quiet=settings.quiet))
