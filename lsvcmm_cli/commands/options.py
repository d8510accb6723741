"""Flags made from the fields of Settings, with the main ones first in the help, and the rest in their groups."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any

import click

from lsvcmm_cli.options.config import settings_from
from lsvcmm_cli.options.settings import OTHER_SPELLINGS, Settings, flag_of, key_of

_REPEATABLE = {
    *("reference", "keep", "drop", "pairwise", "contrast", "time_labels", "drop_features", "keep_features"),
    *("more_tables", "more_metadata", "controls", "screen"),
}
_GROUP_OF = {option.name: option.metadata["group"] for option in fields(Settings)}
_MAIN = (
    *("formula", "subject", "time", "reference", "adjust", "cluster"),
    *("change_from", "during", "keep", "rank", "outdir", "report"),
)

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


class GroupedHelp(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = {
            option.name or "": option.get_help_record(ctx)
            for option in self.get_params(ctx)
            if isinstance(option, click.Option)
        }
        groups = defaultdict(list, {"main options": [record for name in _MAIN if (record := options.pop(name, None))]})
        for name, record in options.items():
            if record:
                groups[_GROUP_OF.get(name, "run")].append(record)
        for group, records in groups.items():
            with formatter.section(group.capitalize()):
                formatter.write_dl(records)


def _flag(option: Field[Any]) -> Decorator:
    flag, help = flag_of(option), option.metadata["help"]
    if isinstance(option.default, bool):
        return click.option(f"{flag}/--no-{key_of(option)}", option.name, default=None, help=help)
    if option.name in _REPEATABLE:
        help += " Repeatable."
    elif option.default not in (None, "", ()):
        help += f" [default: {option.default}]"
    names = ["-o", flag] if option.name == "outdir" else [flag]
    names += [f"--{spelling}" for spelling, key in OTHER_SPELLINGS.items() if key == option.name]
    return click.option(
        *names, option.name, metavar=option.metadata["metavar"], multiple=option.name in _REPEATABLE, help=help
    )


def setting_flags(*names: str) -> Decorator:
    """The flags of those settings, or of all. Each is None or empty unless the user gives it."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(fields(Settings)):
            if option.name in names or not names:
                command = _flag(option)(command)
        return command

    return decorate


def analysis_arguments(command: Callable[..., None]) -> Callable[..., None]:
    command = click.option("--config", metavar="FILE.toml", help="Settings from a file; flags override it.")(command)
    return click.argument("table")(click.argument("metadata", required=False)(setting_flags()(command)))


def given(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value not in (None, ())}


def analysis_settings(config: str | None, flags: dict[str, Any]) -> Settings:
    settings = settings_from(config, given(flags))
    click.get_current_context().obj["debug"] = settings.debug
    return settings


results_prefix = click.option("--prefix", metavar="TEXT", help="Which run to use, if the folder holds several.")
