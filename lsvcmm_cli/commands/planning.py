"""The beginning that `fit` and `check` share."""

from lsvcmm_cli.commands.messages import Messages
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.pipeline import Plan, plan


def plan_aloud(table: str, metadata: str | None, settings: Settings, messages: Messages) -> Plan:
    """What was read and dropped shows even before an error, which it often explains."""
    log = Log()
    try:
        return plan(table, metadata, settings, log)
    finally:
        messages.say(log.notes)
        messages.warn(log.warnings)
