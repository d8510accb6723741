"""A sheet as its keeper laid it out, to one with a row for each sample and each subject's values in all its rows."""

import re
from collections import defaultdict
from dataclasses import replace

from lsvcmm_cli.errors import counted
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    DesignPlan,
    ReadingPlan,
)
from lsvcmm_cli.readers.keyed import KeyedRows
from lsvcmm_cli.readers.mentions import (
    as_mentioned,
    as_number,
    design_names,
    filtered_out,
    is_empty,
    of_subjects,
    role_position,
)
from lsvcmm_cli.readers.values.cells import plain_text


def tidied(keyed: KeyedRows, reading: ReadingPlan, log: Log) -> KeyedRows:
    upright = _upright(keyed, reading.design, log)
    return filled_in(_without_missing_codes(upright, reading, log), reading.design, log)


def _without_missing_codes(keyed: KeyedRows, reading: ReadingPlan, log: Log) -> KeyedRows:
    """With an empty cell for each code of --missing. A sample may be called 999, so IDs stay."""
    codes = {_code(code) for given in reading.missing for code in given.split(",") if code.strip()}
    if not codes:
        return keyed
    first, stated = keyed.column(keyed.first_column), (reading.id_column or "").lstrip("#").casefold()
    ids = {*keyed.named_id_columns, *([keyed.first_column] if len({*first}) == len(first) else [])}
    ids |= {at for at, name in enumerate(keyed.names) if name.lstrip("#").casefold() == stated}
    rows, found = [list(row) for row in keyed.rows], []
    for at in (at for at in range(len(keyed.names)) if at not in ids):
        spellings = {cell for cell in {*keyed.column(at)} if _code(cell) in codes}
        if coded := [row for row in rows if row[at] in spellings]:
            found.append(f"{counted(len(coded), 'cell')} of column {keyed.label(at)}")
        for row in coded:
            row[at] = ""
    log.notes.append(f"In {keyed.source}, --missing emptied {', '.join(found) or 'no cell'}.")
    return replace(keyed, rows=rows)


def _code(text: str) -> float | str:
    """A spreadsheet may save -999 as -999.0 or -999,00."""
    plain = plain_text(text.strip())
    number = as_number(plain.replace(",", ".") if re.fullmatch(r"-?\d+,\d\d?", plain) else plain)
    return number.casefold() if isinstance(number, str) else number


def filled_in(keyed: KeyedRows, design: DesignPlan, log: Log) -> KeyedRows:
    """An upright sheet with the options' spellings, each subject's values in all its rows, and the filters' marks."""
    keyed = replace(keyed, names=as_mentioned(keyed.names, design, keyed.source, log))
    keyed = _filled_from_baseline(keyed, design, log)
    excluded = filtered_out(keyed.names, keyed.rows, design)
    return replace(keyed, excluded=frozenset(at for at, is_out in enumerate(excluded) if is_out))


def _upright(keyed: KeyedRows, design: DesignPlan, log: Log) -> KeyedRows:
    """The design's columns are named in the header, unless the samples are in columns."""
    rows = [keyed.names, *(row for at, row in enumerate(keyed.rows) if at not in keyed.commented)]
    first = keyed.first_column
    down = design_names([row[first] for row in rows], design)
    if len(down) < 2 or len(down) <= len(design_names(keyed.names, design)):
        return keyed
    keyed.refuse_overlong({cell for _, cells in keyed.overlong.values() for cell in cells})
    log.notes.append(f"{keyed.source} has a column for each sample or subject, and was turned.")
    names, *turned = (list(cells) for cells in list(zip(*rows, strict=True))[first:] if any(cells))
    return KeyedRows(names, turned, keyed.source, keyed.format, typed=keyed.typed)


def _filled_from_baseline(keyed: KeyedRows, design: DesignPlan, log: Log) -> KeyedRows:
    """A column that most subjects have just once, and none with two values, holds for all of a subject's rows."""
    if (subject := role_position(keyed.names, "subject", design)) is None:
        return keyed
    members = defaultdict(list)
    for at, row in enumerate(keyed.rows):
        if at not in keyed.commented and not is_empty(row[subject]):
            members[row[subject]].append(at)
    followed, rows = [places for places in members.values() if len(places) > 1], list(keyed.rows)
    wanted = of_subjects(design)
    for column in (at for at, name in enumerate(keyed.names) if name.casefold() in wanted):
        given = [[rows[at][column] for at in places if not is_empty(rows[at][column])] for places in followed]
        is_steady = all(len(set(cells)) < 2 for cells in given) and len({cells[0] for cells in given if cells}) > 1
        if not is_steady or 4 * sum(len(cells) == 1 for cells in given) < 3 * len(given):
            continue
        gaps = {at: cells[0] for places, cells in zip(followed, given, strict=True) if cells for at in places}
        gaps = {at: cell for at, cell in gaps.items() if is_empty(rows[at][column])}
        for at, cell in gaps.items():
            rows[at] = [*rows[at][:column], cell, *rows[at][column + 1 :]]
        log.warn(
            "filled-from-baseline",
            f"Column {keyed.names[column]!r} of {keyed.source} is filled in once for each {keyed.names[subject]!r}, so "
            f"that value was given to the subject's other rows ({counted(len(gaps), 'row')}). If it changes over "
            "time, fill in every row.",
        )
    return replace(keyed, rows=rows)
