"""What the options say of the metadata's columns and rows, as far as reading needs it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from lsvcmm_cli.inputs import Stated
from lsvcmm_cli.log import Log
from lsvcmm_cli.numerals import PLAIN_NUMBER
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.readers.containers.headings import usual_columns

_WORD = re.compile(r"`([^`]*)`|[\w.]+\s*\(|((?![\d.]+\b)[\w.]+)")
_INNER_GROUPING = re.compile(r"\(\s*1\s*\|(?:[^()]*[/:])?([^()/:]+)\)")
_LONGEST_NAME, _MOST_COMMAS = 40, 20


def as_mentioned(names: list[str], design: DesignPlan, source: str, log: Log) -> list[str]:
    """The column names in the letter case that the options use, where only one column fits."""
    options = _option_columns(design)
    tally, in_formulas, spelled = Counter(map(str.casefold, names)), _formula_words(design), []
    for name in names:
        mentions = [word for word in in_formulas if word.casefold() == name.casefold()]
        mentions = mentions or [option for option in options if option and option.casefold() == name.casefold()]
        spelled.append(mentions[0] if mentions and name not in mentions and tally[name.casefold()] == 1 else name)
        if spelled[-1] != name:
            log.notes.append(f"Took {spelled[-1]!r} to mean column {name!r} of {source}.")
    return spelled


def _option_columns(design: DesignPlan) -> list[str]:
    named = (
        design.subject,
        design.time,
        design.weights,
        design.offset,
        design.depth,
        design.load,
        design.period,
        design.event,
    )
    return [*filter(None, named), *_grouping_columns(design)]


def _grouping_columns(design: DesignPlan) -> list[str]:
    assigned = (item.partition("=")[0].strip(" `") for item in (*design.reference, *design.keep, *design.drop))
    return [*filter(None, [design.cluster, design.randomized]), *design.pairwise, *assigned]


def mentioned(design: DesignPlan) -> set[str]:
    """Every column that an option names, folded."""
    screened = (name.strip() for names in design.screen for name in names.split(",") if "*" not in name)
    return {name.casefold() for name in (*_option_columns(design), *_formula_words(design), *screened)}


def of_subjects(design: DesignPlan) -> set[str]:
    """Those of them that may describe a subject rather than a sample."""
    return {name.casefold() for name in (*_grouping_columns(design), *_formula_words(design))}


def design_names(names: Sequence[str], design: DesignPlan) -> set[str]:
    """Those that an option names, or that are usual for the subject or the time, folded."""
    short = [name for name in names if len(name) <= _LONGEST_NAME]
    usual = (name.casefold() for role in ("subject", "time") for name in usual_columns(role, short)[:1])
    return mentioned(design).intersection(map(str.casefold, names)).union(usual)


def role_position(names: list[str], role: str, design: DesignPlan) -> int | None:
    """The subject's or the time's column, if the options or its name tell."""
    inner = _INNER_GROUPING.findall(design.formula) if role == "subject" else []
    stated = [getattr(design, role)] if getattr(design, role) else [name.strip(" `") for name in inner]
    found = [name for name in names if name.casefold() in map(str.casefold, stated)]
    if len(found) != 1:
        usual = usual_columns(role, found or names)
        found = [name for name in usual if name.casefold() not in of_subjects(design)] or usual
    return names.index(found[0]) if len(found) == 1 else None


def _formula_words(design: DesignPlan) -> list[str]:
    words = _WORD.findall(f"{design.formula} + {design.constant or ''} + {design.adjust or ''}")
    return [quoted or plain for quoted, plain in words if quoted or plain]


def unused_rows(names: Sequence[str], rows: Iterable[Sequence[str]], design: DesignPlan) -> list[bool]:
    """Whether --keep or --drop surely leaves each sample out, or it lacks a value that the model needs."""
    needed = {design.subject, design.time, *_formula_words(design)}
    places, rows = [at for at, name in enumerate(names) if name in needed], list(rows)
    pairs = zip(rows, filtered_out(names, rows, design), strict=True)
    return [is_out or any(is_empty(row[at]) for at in places) for row, is_out in pairs]


def is_empty(cell: str) -> bool:
    return cell in ("", "NA") and not isinstance(cell, Stated)


def filtered_out(names: Sequence[str], rows: Iterable[Sequence[str]], design: DesignPlan) -> list[bool]:
    """Whether --keep or --drop surely leaves each row out."""
    # A level may itself hold commas, so --keep may mean any run of the values between them.
    kept, dropped = _values(names, design.keep, runs=True), _values(names, design.drop, runs=False)
    if not (kept or dropped):
        return [False for _ in rows]
    return [
        any(as_number(row[at]) not in values for at, values in kept.items())
        or any(row[at] in values for at, values in dropped.items())
        for row in rows
    ]


def _values(names: Sequence[str], assignments: Iterable[str], *, runs: bool) -> dict[int, set[float | str]]:
    found: dict[int, set[float | str]] = defaultdict(set)
    for item in assignments:
        column, _, values = item.partition("=")
        if (column := column.strip(" `")) in names:
            parts = values.split(",")
            ends = range(len(parts) + 1)
            joined = (as_number(",".join(parts[a:b]).strip()) for a in ends for b in ends[a + 1 : a + _MOST_COMMAS])
            found[names.index(column)] |= {*joined, values.strip()} if runs else set(map(str.strip, parts))
    return found


def as_number(text: str) -> float | str:
    """So that 7.0 equals 7, and a word itself."""
    return float(text) if PLAIN_NUMBER.fullmatch(text) else text
