"""What the options say of the metadata's columns and rows, as far as reading needs it."""

import re
from collections import Counter
from collections.abc import Mapping

from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings


def as_mentioned(names: list[str], settings: Settings, source: str, log: Log) -> list[str]:
    """The column names in the letter case that the options use, where only one column fits."""
    options = [settings.subject, settings.time, settings.weights, settings.offset, settings.cluster, settings.depth]
    options += [
        *settings.pairwise,
        *(item.partition("=")[0].strip(" `") for item in (*settings.reference, *settings.keep, *settings.drop)),
    ]
    formulas, tally = f"{settings.formula} + {settings.constant or ''}", Counter(map(str.casefold, names))
    spelled = []
    for name in names:
        mentions = [option for option in options if option and option.casefold() == name.casefold()]
        if name and name.casefold() in formulas.casefold():
            mentions = re.findall(rf"(?i)(?<![\w.]){re.escape(name)}(?![\w.(])", formulas) or mentions
        spelled.append(mentions[0] if mentions and name not in mentions and tally[name.casefold()] == 1 else name)
        if spelled[-1] != name:
            log.notes.append(f"Took {spelled[-1]!r} to mean column {name!r} of {source}.")
    return spelled


def is_filtered_out(row: Mapping[str, str], settings: Settings) -> bool:
    """Whether --keep or --drop surely leaves this sample out, or it has no subject or time."""
    if any(row.get(column) in ("", "NA") for column in (settings.subject, settings.time) if column):
        return True
    kept: dict[str, bool] = {}
    for item in (*settings.drop, *settings.keep):
        column, _, values = (part.strip(" `") for part in item.partition("="))
        if (cell := row.get(column)) is None:
            continue
        if item in settings.drop and cell in map(str.strip, values.split(",")):
            return True
        if item in settings.keep:
            may_match = cell in values or _number(cell) in map(_number, values.split(","))
            kept[column] = kept.get(column, False) or may_match
    return not all(kept.values())


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
