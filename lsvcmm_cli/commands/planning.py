"""The beginning that `fit` and `check` share."""

from lsvcmm_cli.analysis.cost import LONG_SECONDS
from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.pipeline import PreparedRun, prepare


def prepare_aloud(table: str, metadata: str | None, settings: Settings, messages: Messages) -> PreparedRun:
    with messages.telling(log := Log()):
        ready = prepare(table, metadata, settings, log)
    # Not in the run's record, since it depends on the threads and the shard.
    if ready.cost.seconds > LONG_SECONDS:
        messages.warn(
            [
                f"This is a long run: about {ready.cost.words}, for {ready.study.layout.coefficients:,} coefficients. "
                "More --threads, --shard, a smaller --grid, fewer terms or a higher --min-prevalence shorten it."
            ]
        )
    return ready
