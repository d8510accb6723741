"""--metadata: further sheets, with more samples, more columns, or a row for each subject."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.readers.containers.headings import SAMPLE_ID, key
from lsvcmm_cli.readers.containers.numbers import is_number
from lsvcmm_cli.readers.ids import near_miss, through_make_names
from lsvcmm_cli.readers.keyed import KeyedRows
from lsvcmm_cli.readers.mentions import as_number, is_empty, mentioned, role_position
from lsvcmm_cli.readers.sheets import filled_in
from lsvcmm_cli.readers.values.shared_times import shared_times

# 'id' may as well be the subject's.
SURE_SAMPLE_ID = SAMPLE_ID - {"id"}

_Key = tuple[float | str, ...]


class _Link(NamedTuple):
    """A column of the sheet so far, and the further sheet's that holds the same."""

    ours: int
    theirs: int


def joined_sheets(
    sheet: KeyedRows, id_column: int, others: Sequence[KeyedRows], samples: set[str], design: DesignPlan, log: Log
) -> KeyedRows:
    """Columns keep their places. Sheets of samples go first, so that the samples they add get their subjects' rows."""
    waiting = list(others)
    while waiting:
        before = len(waiting)
        for takes_any in (False, True):
            unjoined = []
            for other in waiting:
                link = _link(sheet, id_column, other, samples, design)
                if link is None or not (takes_any or link.ours == id_column):
                    unjoined.append(other)
                    continue
                keys = [link] if link.ours == id_column else _with_further_keys(sheet, other, link, design)
                sheet = filled_in(_joined(sheet, id_column, other, keys, samples, design, log), design, log)
            waiting = unjoined
        # A sheet may link by a column that a later one has just brought.
        if len(waiting) == before:
            raise _unlinked(sheet, id_column, waiting[0], design)
    return sheet


def _link(sheet: KeyedRows, id_column: int, other: KeyedRows, samples: set[str], design: DesignPlan) -> _Link | None:
    """Names count before values, since subjects 1 to 8 are also among samples 1 to 24."""
    subject, their_subject = (role_position(each.names, "subject", design) for each in (sheet, other))
    namesakes, by_rank = _namesakes(sheet, other), defaultdict(list)
    for theirs in (at for at in range(len(other.names)) if not other.only_numbers_rows(at)):
        name, cells = key(other.names[theirs]), list(filter(None, other.column(theirs)))
        for ours in {at for at in (id_column, subject, namesakes.get(theirs)) if at is not None}:
            is_namesake = namesakes.get(theirs) == ours
            if ours == id_column and (name in SURE_SAMPLE_ID or (is_namesake and name != "id")):
                rank = 4
            elif ours == subject and (is_namesake or theirs == their_subject):
                rank = 3
            elif ours not in (id_column, subject):
                rank = int(len(set(cells)) == len(cells))  # such as the cage, in a sheet of cages
            else:
                is_free = theirs in other.id_candidates and (name == "id" or theirs not in namesakes)
                is_telling = not all(map(is_number, cells)) or theirs in (other.first_column, *other.named_id_columns)
                rank = 2 * (is_free and is_telling and theirs != their_subject)
            by_rank[rank].append(_Link(ours, theirs))

    def overlap(link: _Link) -> float:
        known = (set(sheet.column(link.ours)) | (samples if link.ours == id_column else set())) - {""}
        cells = set(other.column(link.theirs)) - {""}
        shared = len(known & cells) + len(through_make_names(cells, known))
        return shared and shared / (len(known) + len(cells) - shared)

    for rank in sorted(by_rank.keys() - {0}, reverse=True):
        overlaps = {link: overlap(link) for link in by_rank[rank]}
        if any(overlaps.values()):
            return max(overlaps, key=lambda link: (overlaps[link], link.ours == subject))
    return None


def _namesakes(sheet: KeyedRows, other: KeyedRows) -> dict[int, int]:
    """Our column for each of theirs that has its name."""
    ours = {name.casefold(): at for at, name in enumerate(sheet.names) if name}
    theirs = {name.casefold(): at for at, name in reversed(list(enumerate(other.names)))}
    return {at: ours[name] for name, at in sorted(theirs.items(), key=lambda item: item[1]) if name in ours}


def _time_link(sheet: KeyedRows, other: KeyedRows, design: DesignPlan) -> _Link | None:
    ours, theirs = (role_position(each.names, "time", design) for each in (sheet, other))
    if ours is None or theirs is None:
        return None
    return _Link(ours, theirs) if _namesakes(sheet, other).get(theirs) == ours or sheet.names[ours] == "time" else None


def _times(sheet: KeyedRows, other: KeyedRows, time: _Link, design: DesignPlan) -> dict[str, float]:
    ours, theirs = (
        [
            row[column]
            for at, row in enumerate(each.rows)
            if not (at in each.commented or at in each.excluded or is_empty(row[column]))
        ]
        for each, column in zip((sheet, other), time, strict=True)
    )
    return shared_times(ours, theirs, design)


def _with_further_keys(sheet: KeyedRows, other: KeyedRows, link: _Link, design: DesignPlan) -> list[_Link]:
    """Where a subject has several rows, the time or the cage that both sheets have may tell them apart."""
    shared = [_Link(our_column, at) for at, our_column in _namesakes(sheet, other).items()]
    if time := _time_link(sheet, other, design):
        shared.insert(0, time)

    def distinct(links: list[_Link]) -> int:
        return len({tuple(row[each.theirs] for each in links) for row in other.rows if row[link.theirs]})

    keys = [link]
    for further in shared:
        if distinct([*keys, further]) > distinct(keys):
            keys.append(further)
    return keys


def _joined(
    sheet: KeyedRows,
    id_column: int,
    other: KeyedRows,
    keys: list[_Link],
    samples: set[str],
    design: DesignPlan,
    log: Log,
) -> KeyedRows:
    link, names, targets = keys[0], list(sheet.names), _namesakes(sheet, other)
    for at, name in enumerate(other.names):
        # A second name for the subject would only make it ambiguous.
        if at in (each.theirs for each in keys) and (at in targets or name.casefold() not in mentioned(design)):
            targets.pop(at, None)
        elif name and at not in targets and not other.only_numbers_rows(at):
            targets[at] = len(names)
            names.append(name)
    known = set(sheet.column(link.ours)) | (samples if link.ours == id_column else set())
    other.refuse_overlong(known - {""})
    time = _time_link(sheet, other, design)
    times = _times(sheet, other, time, design) if time else {}
    spellings = {times[cell]: cell for cell in reversed(sheet.column(time.ours)) if cell in times} if time else {}

    def value(cell: str, column: int) -> float | str:
        """Day 07 is day 7, and in the time column so is whatever the study would read as that."""
        return times[cell] if time and column == time.ours and cell in times else as_number(cell)

    def key_of(row: list[str], positions: list[int]) -> _Key:
        """An ID is text."""
        further = zip(positions[1:], keys[1:], strict=True)
        return (row[positions[0]], *(value(row[at], each.ours) for at, each in further))

    matches = _rows_by_key(other, keys, known, key_of)
    padding = [""] * (len(names) - len(sheet.names))
    rows = [row + padding for row in sheet.rows] if padding else list(sheet.rows)
    if link.ours == id_column:
        listed = set(sheet.column(id_column))
        added = (str(sample) for sample, *_ in matches if sample not in listed)
        rows += [[sample if at == id_column else "" for at in range(len(names))] for sample in added]

    disputes, unmatched = defaultdict(list), []
    places, firsts = [each.ours for each in keys], {first for first, *_ in matches}
    for position, row in enumerate(rows):
        found = matches.get(key_of(row, places), []) if row[link.ours] in firsts else []
        is_used = row[id_column] in samples and position not in sheet.excluded
        if not found:
            if is_used and link.ours != id_column and not is_empty(row[link.ours]):
                unmatched.append(row[link.ours])
            continue
        row = rows[position] = list(row)
        for theirs, ours in targets.items():
            cells = [cell for cell in (row[ours], *(each[theirs] for each in found)) if not is_empty(cell)]
            if cells and is_empty(row[ours]):
                is_time = time and ours == time.ours and cells[0] in times
                row[ours] = spellings.get(times[cells[0]], cells[0]) if is_time else cells[0]
            if is_used and len({value(cell, ours) for cell in cells}) > 1:
                disputes[ours].append(f"{row[link.ours]}: {' or '.join(dict.fromkeys(cells))}")
    by = " and ".join(other.label(each.theirs) for each in keys)
    role = "sample" if link.ours == id_column else sheet.label(link.ours)
    log.notes.append(f"Joined {other.source} ({other.format}) to the samples by its column {by}, as the {role}.")
    if unmatched:
        absent = list(dict.fromkeys(unmatched))
        hint = near_miss(absent, set(other.column(link.theirs)) - known)
        problem = f"By {by}, {other.source} has no row for {counted(len(unmatched), 'sample')}, of {listing(absent)}."
        log.warn("rows-not-joined", f"{problem} {hint}".strip())
    source = sheet.source if other.source in sheet.source.split(" + ") else f"{sheet.source} + {other.source}"
    flaws = {
        at: f"The rows of {source} disagree in column {names[at]!r}: {listing(dict.fromkeys(cases), 3)}. Correct the "
        "cells or, if two sheets mean different things by it, rename one's column."
        for at, cases in disputes.items()
    }
    return replace(
        sheet,
        names=names,
        rows=rows,
        source=source,
        categorical=sheet.categorical | {targets[at] for at in other.categorical & targets.keys()},
        typed=sheet.typed and other.typed,
        levels=other.levels | sheet.levels,
        flaws=flaws | {targets[at]: other.flaws[at] for at in other.flaws.keys() & targets.keys()} | sheet.flaws,
    )


def _rows_by_key(
    other: KeyedRows, keys: list[_Link], known: set[str], key_of: Callable[[list[str], list[int]], _Key]
) -> dict[_Key, list[list[str]]]:
    """A row that --keep or --drop leaves out counts only where there is no other."""
    positions = [each.theirs for each in keys]
    spellings = through_make_names(set(other.column(positions[0])), known)
    found = defaultdict(list)
    for at, row in enumerate(other.rows):
        if at not in other.commented and row[positions[0]]:
            first, *rest = key_of(row, positions)
            found[(spellings.get(str(first), first), *rest)].append(at)
    return {
        row_key: [other.rows[at] for at in [at for at in places if at not in other.excluded] or places[:1]]
        for row_key, places in found.items()
    }


def _unlinked(sheet: KeyedRows, id_column: int, other: KeyedRows, design: DesignPlan) -> DataError:
    subject, their_subject = (role_position(each.names, "subject", design) for each in (sheet, other))
    theirs = other.first_column if their_subject is None else their_subject
    ids, subjects = other.column(theirs), [] if subject is None else list(dict.fromkeys(sheet.column(subject)))
    hint = near_miss(subjects, ids, affixes=False) or near_miss(sheet.column(id_column), ids, affixes=False)
    return DataError(
        f"{other.source} has none of the samples or subjects of {sheet.source}. Its column {other.label(theirs)} has "
        f"{listing(ids, 3)}, and the subjects are {listing(subjects, 3) or 'unknown without --subject'}. "
        f"{hint}{' ' if hint else ''}Give both sheets a column with the same name and the same IDs."
    )
