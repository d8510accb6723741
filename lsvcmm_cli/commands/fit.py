from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.commands.options import GroupedHelp, analysis_arguments, analysis_settings
from lsvcmm_cli.results.staging import require_writable


@click.command(cls=GroupedHelp)
@analysis_arguments
def fit(table: str, metadata: str | None, config: str | None, **flags: Any) -> None:
    """Find which taxa differ, when, and by how much.

    TABLE is a BIOM, QIIME 2, mothur, MetaPhlAn or delimited feature table. METADATA is the sample sheet,
    which may be left out where the table, its workbook or its R file carries one.

    \b
    lsvcmm fit otu.biom meta.tsv --formula '~ genotype + sex' --subject mouse --time week -o results
    """
    settings = analysis_settings(config, flags)
    require_writable(Path(settings.outdir))
    from lsvcmm_cli.model.ahead import compiling_solver
    from lsvcmm_cli.threads import usable_threads

    # Before the other imports, which it runs beside.
    with compiling_solver() if usable_threads(settings.threads) > 1 else nullcontext():
        from lsvcmm_cli.commands.planning import prepare_aloud
        from lsvcmm_cli.commands.saving import require_names_for_fit, save_and_summarise

        require_names_for_fit(settings, [table, metadata, config])
        messages = Messages(quiet=settings.quiet)
        ready = prepare_aloud(table, metadata, settings, messages)
        with messages.progress() as progress:
            results = ready.run(progress)
    save_and_summarise(results, settings, messages)
