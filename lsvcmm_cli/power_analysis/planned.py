"""The studies that the user asks about, and which of `fit`'s settings apply to a pilot."""

import os
from dataclasses import dataclass, field, fields, replace
from typing import Any

from lsvcmm_cli.errors import UsageError, listing
from lsvcmm_cli.log import Log
from lsvcmm_cli.options import converters as to
from lsvcmm_cli.options.config import read_config
from lsvcmm_cli.options.settings import Settings, checked, key_of, option_named

# Two against two have three arrangements, so no test of them finds anything.
FEWEST_PER_GROUP = 3
# One simulated study of that size takes most of a minute.
_MOST_PER_GROUP = 1000
# The stable taxa assume that two thirds hold still, and past a half the changed ones would be the reference.
_MOST_CHANGED = 0.5

_READING_GROUPS = ("design", "files", "table")
# The planned study's model is fixed: two groups, and the default test.
_OF_THE_MODEL = (
    *("formula", "constant", "reference", "weights", "offset", "pairwise", "contrast", "change_from", "controls"),
    *("adjust", "during", "randomized", "period", "screen", "lag"),
    *("transform", "pseudocount", "clr_over", "baseline", "equalize_depth", "relative_to", "load", "load_of"),
)
_OF_THE_RUN = ("fdr", "seed", "outdir", "prefix", "threads", "quiet", "debug")
PILOT_SETTINGS = tuple(
    option.name
    for option in fields(Settings)
    if option.name in _OF_THE_RUN or (option.metadata["group"] in _READING_GROUPS and option.name not in _OF_THE_MODEL)
)


def _option(default: Any, convert: to.Converter, metavar: str, help: str) -> Any:
    return field(default=default, metadata={"convert": convert, "metavar": metavar, "help": help})


def _ascending(convert_one: to.Converter) -> to.Converter:
    def convert(value: Any) -> tuple[float, ...]:
        if not (values := to.several(convert_one)(value)):
            raise ValueError("it must not be empty")
        return tuple(sorted(values))

    return convert


def _fold_change(value: Any) -> float:
    if (fold_change := float(to.number()(value))) <= 1:
        raise ValueError("it must be above 1. Half of the changed taxa rise and half fall, so 2 covers a halving too")
    return fold_change


def _share_changed(value: Any) -> float:
    if not 0 < (share := float(to.number()(value))) <= _MOST_CHANGED:
        raise ValueError(f"it must be above 0 and at most {_MOST_CHANGED}, since the test needs taxa that hold still")
    return share


def _visits(value: Any) -> tuple[str, ...]:
    visits = to.several(to.time)(value)
    if len(visits) == 1:
        raise ValueError("a longitudinal study needs two or more, with commas between them")
    return tuple(visits)


@dataclass(frozen=True)
class PlannedStudies:
    """Each field is a flag of `lsvcmm power` and a keyword of the API."""

    subjects: tuple[int, ...] = _option(
        (6, 12, 24),
        _ascending(to.whole(FEWEST_PER_GROUP, _MOST_PER_GROUP)),
        "N[,N]",
        "Subjects in each of the two groups.",
    )
    fold_change: tuple[float, ...] = _option(
        (3.0, 10.0), _ascending(_fold_change), "X[,X]", "How many times higher or lower the changed taxa are."
    )
    share_changed: float = _option(0.1, _share_changed, "SHARE", "Share of the tested taxa that change.")
    visits: tuple[str, ...] = _option((), _visits, "T1,T2,...", "Some of the pilot's times, if not all are planned.")
    simulations: int = _option(15, to.whole(3, 10_000), "N", "Simulated studies for each row of the table.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            object.__setattr__(self, option.name, option.default if value is None else checked(option, value))


def split_options(
    config: str | os.PathLike[str] | None, options: dict[str, Any], log: Log
) -> tuple[PlannedStudies, Settings]:
    """The asked, and the settings that read the pilot. A fit's config serves, less its model."""
    planning = {option.name for option in fields(PlannedStudies)}
    asked = PlannedStudies(**{name: value for name, value in options.items() if name in planning})
    given = {option_named(name).name: value for name, value in options.items() if name not in planning}
    if unfit := [name for name in given if name not in PILOT_SETTINGS]:
        raise UsageError(f"Planning assumes two groups and the default test, so leave out {listing(unfit)}.")
    settings = Settings(**({} if config is None else _reading_part(config, log)) | given)
    return asked, replace(settings, formula="~ 1")


def _reading_part(config: str | os.PathLike[str], log: Log) -> dict[str, Any]:
    values, defaults = read_config(config), Settings()
    if values.get("transform", defaults.transform) != defaults.transform:
        raise UsageError(
            f"{config} sets transform = {values['transform']!r}, but planning plants effects by removing reads. "
            "Give a table of counts or proportions, and take that key out."
        )
    ignored = [name for name in values if name not in PILOT_SETTINGS and values[name] != getattr(defaults, name)]
    if ignored:
        keys = listing((key_of(option_named(name)) for name in ignored), most=20)
        log.warn("config-ignored", f"Planning assumes two groups and the default test, and ignores {keys} in {config}.")
    return {name: value for name, value in values.items() if name in PILOT_SETTINGS}
