"""One table that holds the design and the abundances side by side, with or without sample IDs."""

import re
from dataclasses import replace
from itertools import groupby

from lsvcmm_cli.errors import DataError, counted, listing, suggestion
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.numbers import BLANKS, Flaws
from lsvcmm_cli.readers.containers.rows import BREAK, Document, Row
from lsvcmm_cli.readers.keyed import KeyedRows
from lsvcmm_cli.readers.long import VALUES
from lsvcmm_cli.readers.mentions import design_names, mentioned
from lsvcmm_cli.readers.no_taxa import is_measure, is_remainder, is_serial, measured_columns
from lsvcmm_cli.readers.profile import Profile, Request

_LATIN = re.compile(r"\[?[A-Z][a-z]{3}")
_NUMBERED, _LOWER = re.compile(r".*\d"), re.compile(r"[a-z]{4}")
_FEWEST_FEATURES = 2


def with_samples_in_rows(document: Document, design: DesignPlan) -> Document | None:
    """The document turned, if the design runs down its first column, as in LEfSe's input."""
    if len(design_names([row.cells()[0] for row in document.head], design)) < 2:
        return None
    rows = [row.cells() for row in document.rows if row.width > 1]
    if len(set(map(len, rows))) > 1:
        return None
    turned = [Row(line, BREAK.join(cells)) for line, cells in enumerate(zip(*rows, strict=True), 1)]
    return replace(document, rows=turned, line_count=len(turned), ends_abruptly=False)


def read_combined(columns: Columns, request: Request) -> Profile | None:
    """The table with its sample data, if its header names the design and has a run of abundances."""
    names, source, reading = columns.names, columns.source, request.reading
    if len(design_names(names, reading.design)) < 2:
        return None
    features = _feature_columns(columns, request)
    if len(features) < _FEWEST_FEATURES or any(columns.keys[at] in VALUES for at in features[:1] + features[-1:]):
        return None
    texts = columns.several_texts(sorted({*range(len(names))} - {*features}))
    id_column = _id_column(columns, texts, request)
    if id_column is None:
        samples = [f"row_{number}" for number in range(1, len(columns.texts(0)) + 1)]
        request.log.notes.append(f"{source} has no sample IDs, so its rows are called {listing(samples, 2)}.")
    else:
        samples = texts[id_column]
    described = [at for at in texts if names[at]]
    # Only a lineage or a numbered OTU is surely a feature, so any other border is the user's to check.
    request.log.tell(
        "design-in-table",
        f"{source} holds both the design and the features. Took {counted(len(features), 'column')}, from "
        f"{names[features[0]]!r} to {names[features[-1]]!r}, as the features, and these as the metadata: "
        f"{listing((names[at] for at in described), 30)}. If that is wrong, give the metadata as a file of its own.",
        as_warning=not all(is_serial(names[at]) for at in features)
        or not {*texts} <= _design_columns(columns, request),
    )
    flaws = Flaws(reading.blank_is_zero)
    values = columns.numbers(features, samples, flaws, turn=True)
    rows = [list(row) for row in zip(samples, *(texts[at] for at in described), strict=True)]
    sheet = KeyedRows(["", *(names[at] for at in described)], rows, source, columns.format)
    table = FeatureTable(values, [names[at] for at in features], samples, source)
    return Profile(table, columns.format, flaws=flaws, sample_data=sheet)


def _design_columns(columns: Columns, request: Request) -> set[int]:
    """Those that cannot be features: words, IDs, and what the options or the usual names put in the design."""
    names, reading = columns.names, request.reading
    usual = (name for role in ("subject", "time") for name in headings.usual_columns(role, names))
    named = {*mentioned(reading.design), *map(str.casefold, usual), (reading.id_column or "").casefold()}
    is_id = [
        key in headings.SAMPLE_ID or (not at and key in headings.ROW_NUMBER) for at, key in enumerate(columns.keys)
    ]
    # A feature's column with many blanks or stray words is a flaw to report, and no part of the design.
    worded = (at for at in columns.text_positions if not is_serial(names[at]) and {*columns.texts(at)} - BLANKS)
    return {*worded, *(at for at, name in enumerate(names) if is_id[at] or name.casefold() in named)}


def _feature_columns(columns: Columns, request: Request) -> list[int]:
    """The longest run of numbers, less the columns at its ends that are named unlike the rest."""
    names, design = columns.names, _design_columns(columns, request)
    runs = [list(run) for is_design, run in groupby(range(len(names)), design.__contains__) if not is_design]
    serial = {at for run in runs for at in run if is_serial(names[at])}
    run = max(runs, key=lambda run: (len(serial.intersection(run)), len(run)), default=[])
    run = [at for at in run if columns.keys[at] not in headings.ANNOTATION]
    if request.reading.scale.is_compositional:
        measured = measured_columns({at: names[at] for at in run})
        run = [at for at in run if at not in measured and not is_measure(names[at])]
    for is_alike in (is_serial, _LATIN.match, _NUMBERED.fullmatch, _LOWER.match):
        alike = [at for at in run if is_alike(names[at])]
        if 2 * len(alike) > len(run):
            run = [
                at for at in run if alike[0] <= at <= alike[-1] or is_remainder(names[at]) or _is_top(names, at, alike)
            ]
            break
    return sorted({*run, *serial})


def _is_top(names: list[str], position: int, alike: list[int]) -> bool:
    """A domain alone is a lineage too."""
    return any(names[at].startswith(f"{names[position]};") for at in alike)


def _id_column(columns: Columns, texts: dict[int, list[str]], request: Request) -> int | None:
    names, keys = columns.names, columns.keys
    if stated := request.reading.id_column:
        if found := [at for at in texts if names[at].lstrip("#").casefold() == stated.lstrip("#").casefold()]:
            return found[0]
        raise DataError(f"{columns.source} has no column {stated!r}. {suggestion(stated, filter(None, names))}")
    design = design_names(names, request.reading.design)
    free = [at for at in texts if names[at].casefold() not in design]
    # 'id' may as well be the subject's, and so may a first column of any name.
    named = [at for at in free if keys[at] in headings.SAMPLE_ID - {"id"}]
    others = [at for at in free if keys[at] == "id" or not at]
    return next(iter(named + [at for at in others if len({*texts[at]} - {""}) == len(texts[at])]), None)
