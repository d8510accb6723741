"""Which parts of a workbook or an R file are the table, the samples and the taxonomy."""

from collections.abc import Sequence
from dataclasses import replace

from lsvcmm_cli.errors import DataError, flag, listing, suggestion
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.containers.numbers import is_number
from lsvcmm_cli.readers.containers.parts import OBJECT, SHEET, Holder, Part
from lsvcmm_cli.readers.matching import Expected
from lsvcmm_cli.readers.mentions import mentioned
from lsvcmm_cli.readers.outline import Outline, outlines


def narrowed(holder: Holder, reading: ReadingPlan, log: Log, *, is_first: bool) -> tuple[Holder, Part | None]:
    """What --object names: one part as the table, or an R list, to which the file then shrinks."""
    name = reading.object or labelled(holder, reading)
    if not name:
        return holder, None
    if members := _members(holder, name):
        return replace(holder, parts=members), None
    if len(holder.parts) == 1 and not holder.parts[0].name:
        if is_first:
            log.warn("unused-option", f"--object does not apply: {holder.source} holds just one table.")
        return holder, None
    part = required(holder, name) if is_first else _named(holder, name)
    siblings = _members(holder, _list_of(part)) if part else []
    return replace(holder, parts=siblings) if len(siblings) > 1 and not reading.sheet else holder, part


def labelled(holder: Holder, reading: ReadingPlan) -> str | None:
    """--label may name an R object too, as OBJECT or OBJECT/ASSAY."""
    name = (reading.label or "").partition("/")[0]
    return name if holder.kind == OBJECT and _named(holder, name) else None


def _members(holder: Holder, name: str) -> list[Part]:
    return [part for part in holder.parts if holder.kind == OBJECT and name and f"${name}$" in f"${part.name}"]


def _list_of(part: Part) -> str:
    return part.name.rpartition("$")[0]


def _several(holder: Holder, things: str, names: list[str], option: str) -> DataError:
    return DataError(
        f"{holder.source} holds several {things}: {listing(names, 20)}. Choose one, as with {flag(option, names[0])}."
    )


def required(holder: Holder, name: str) -> Part:
    if part := _named(holder, name):
        return part
    hint = suggestion(name, (part.name for part in holder.parts))
    raise DataError(f"{holder.source} has no {holder.kind} {name!r}. {hint}")


def _named(holder: Holder, name: str) -> Part | None:
    """An item of a list may go by its own name, if no other has it."""
    found = [part for part in holder.parts if part.name == name]
    found = found or [part for part in holder.parts if part.name.endswith(f"${name}")]
    return found[0] if name and len(found) == 1 else None


def possible_tables(holder: Holder, reading: ReadingPlan) -> list[Part]:
    """The studies, if there are any. Else the parts that are mostly numbers, one that cannot be read, or any."""
    if len(holder.parts) == 1:
        return holder.parts
    if studies := [part for part in holder.parts if part.is_study]:
        return studies
    found = outlines(holder)
    likely = [each for each in found if each.may_be_table(reading.design)]
    unread = [each for each in found if not each.axes]
    return [each.part for each in likely or unread[:1] or found] or holder.parts[:1]


def axes_of(holder: Holder, parts: list[Part]) -> list[list[str]]:
    """The lists of names in those parts that may be the samples'."""
    studies = [part.content.table.samples for part in parts if part.is_study]
    return studies + [axis for each in outlines(replace(holder, parts=parts)) for axis in each.axes]


def chosen_table(holder: Holder, tables: list[Part], expected: Expected, *, takes_first: bool) -> Part:
    """The one that has the metadata's samples. With `takes_first`, the first of several."""
    tables = [part for part in tables if not part.is_taken] or tables
    if len(tables) > 1 and not tables[0].is_study:
        tables = [part for part in tables if _meets(expected, axes_of(holder, [part]))] or tables
    if len(tables) > 1 and not takes_first:
        raise _several(
            holder, "studies" if tables[0].is_study else "tables", [table.name for table in tables], "--object"
        )
    return tables[0]


def _meets(expected: Expected, axes: Sequence[list[str]]) -> bool:
    return any(expected.is_met_by(axis) or expected.renaming(axis) for axis in axes)


def chosen_sheets(
    holder: Holder,
    tables: list[Part],
    axes: Sequence[list[str]],
    name: str | None,
    known: set[str],
    reading: ReadingPlan,
) -> list[Part]:
    """The part that describes the samples, and then any that hold a column which the options name and it lacks.

    `tables` may be the table, and `axes` its samples. `known` has the folded columns of the sheets read before.
    """
    found = [each for each in outlines(holder) if each.names]
    found = [
        each for each in found if each.part not in tables or (len(tables) > 1 and each.design_columns(reading.design))
    ]
    chosen = [required(holder, name)] if name else _likeliest_sheet(holder, found, tables, axes, known, reading)
    missing = mentioned(reading.design) - known
    for each in sorted(found, key=lambda each: each.part not in chosen):
        if (held := missing & each.design_columns(reading.design)) and each.part not in chosen:
            chosen.append(each.part)
        missing -= held
    return chosen


def _likeliest_sheet(
    holder: Holder,
    found: list[Outline],
    tables: list[Part],
    axes: Sequence[list[str]],
    known: set[str],
    reading: ReadingPlan,
) -> list[Part]:
    def evidence(each: Outline) -> tuple[bool, bool, int]:
        sets = [set(axis) - {""} for axis in each.axes]
        sure = [ids for ids in sets if not all(map(is_number, ids))]
        design = each.design_columns(reading.design) - known
        return bool(design), not known and _meets(Expected(sets, sure), axes), len(design)

    scores = {each.part: evidence(each) for each in found}
    best = [part for part, score in scores.items() if score == max(scores.values()) and any(score)]
    if len(best) > 1 and holder.kind == OBJECT:
        lists = list(dict.fromkeys(map(_list_of, best)))
        if len(lists) > 1 and all(lists) and {*lists} & {*map(_list_of, tables)}:
            raise _several(holder, "studies", lists, "--object")
        raise _several(holder, "objects that could be the metadata", [part.name for part in best], "--sheet")
    return best[:1]


def warn_of_unread_sheets(holder: Holder, log: Log) -> None:
    taken = [part.name for part in holder.parts if part.is_taken]
    if holder.kind == SHEET and taken and (others := [each.part.name for each in outlines(holder)]):
        log.warn(
            "several-sheets",
            f"{holder.source} has several sheets; read {listing(taken)} and not {listing(others)}. "
            "--object chooses the table's, and --sheet the metadata's.",
        )
