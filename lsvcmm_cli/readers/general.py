"""The general reader: which way a table lies, and which of its columns hold IDs, annotation and abundances."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.numbers import Flaws
from lsvcmm_cli.readers.ids import is_counter
from lsvcmm_cli.readers.lineages import found_lineages, taxonomy_from_columns
from lsvcmm_cli.readers.matching import Expected
from lsvcmm_cli.readers.no_taxa import measured_columns
from lsvcmm_cli.readers.profile import Profile, Request

FEATURES_IN_ROWS, SAMPLES_IN_ROWS = "features-in-rows", "samples-in-rows"
_RANK_COLUMNS = frozenset({"rank", "level", "taxrank", "taxlevel", "taxonrank", "taxonomylvl", "taxonomicrank"})
_RANK_CODES = {rank[0].upper(): rank for rank in ("domain", "phylum", "class", "order", "family", "genus", "species")}
_LABELS = frozenset({"name", "description", "taxonname"})


class SwappedError(Exception):
    """The table looks like metadata, and the metadata like a table."""


class NoOverlapError(Exception):
    """Neither the rows nor the columns are samples of the metadata."""

    def __init__(self, columns: Sequence[str], rows: Sequence[str]) -> None:
        self.axes = {"columns": list(filter(None, columns)), "rows": list(rows)}


def read_wide(
    columns: Columns,
    request: Request,
    *,
    samples: Mapping[int, str] | None = None,
    id_column: int | None = None,
    annotation: Collection[str] = (),
    blank_is_zero: bool = False,
) -> Profile:
    """A producer may state which columns are samples, and their names, the ID column, and the keys of annotation."""
    names = dict(enumerate(columns.names)) if samples is None else dict(samples)
    flaws = Flaws(blank_is_zero or request.reading.blank_is_zero)
    named = [position for position, key in enumerate(columns.keys) if key in headings.SAMPLE_ID]
    groups = [position for position, key in enumerate(columns.keys) if key == "group"]
    candidates = columns.several_texts([*named, 0, *columns.text_positions[:20], *groups])
    if samples is not None or id_column is not None:
        expected = request.expected.widened(names.values())
        sample_column = None if expected.overlap(names.values()) else _sample_column(candidates, expected)
    else:
        sample_column = _sample_column(candidates, request.expected)
    if sample_column is not None:
        expected = request.expected.widened(names.values(), candidates[sample_column])
        if (
            _orientation(columns, names, candidates[sample_column], replace(request, expected=expected))
            == SAMPLES_IN_ROWS
        ):
            return Profile(_samples_in_rows(columns, sample_column, flaws, request), columns.format, flaws=flaws)
    described = {key: columns.keys.index(key) for key in annotation if key in columns.keys}
    if id_column is not None and expected.samples_among([columns.names[id_column]]):
        id_column = None  # the columns were reordered
    used = {at: name for at, name in names.items() if at not in described.values()}
    table = _features_in_rows(columns, used, id_column, flaws, replace(request, expected=expected))
    texts = {key: columns.texts(position) for key, position in described.items()}
    return Profile(table, columns.format, flaws=flaws, ranks=_stated_ranks(columns), annotation=texts)


def _stated_ranks(columns: Columns) -> list[str] | None:
    """Each row's rank, if a column names several."""
    for position in columns.text_positions:
        if columns.keys[position] in _RANK_COLUMNS:
            ranks = [_RANK_CODES.get(text, text.casefold()) for text in columns.texts(position)]
            return ranks if len({*ranks} & {*headings.RANKS}) > 1 else None
    return None


def _sample_column(candidates: dict[int, list[str]], expected: Expected) -> int:
    """The column that would hold the sample IDs, were samples in rows."""
    return max(
        candidates,
        key=lambda at: (
            len(expected.samples_among(candidates[at])),
            any(candidates[at]) and not is_counter(candidates[at]),
        ),
    )


def _orientation(columns: Columns, names: dict[int, str], row_ids: list[str], request: Request) -> str:
    source, stated = columns.source, request.reading.orientation
    across, down = request.expected.overlap(names.values()), request.expected.overlap(row_ids)
    if not across and not down:
        text = set(columns.text_positions)
        raise NoOverlapError([name for at, name in names.items() if at and at not in text], row_ids)
    if stated:
        if not (across if stated == FEATURES_IN_ROWS else down):
            raise DataError(
                f"With --orientation {stated}, {source} has no sample ID in common with the metadata, but "
                "the other way round it has. Leave out --orientation."
            )
        return stated
    if 2 * min(across, down) > max(across, down):
        raise DataError(
            f"Both the rows and the columns of {source} match sample IDs in the metadata. "
            f"Give --orientation {FEATURES_IN_ROWS} or --orientation {SAMPLES_IN_ROWS}."
        )
    orientation = FEATURES_IN_ROWS if across > down else SAMPLES_IN_ROWS
    request.log.tell(
        "orientation",
        f"{source} has {orientation.replace('-', ' ')}, going by the metadata's IDs"
        + ("; some features have such IDs too, so state it with --orientation." if across and down else "."),
        as_warning=bool(across and down),
    )
    return orientation


def _samples_in_rows(columns: Columns, id_column: int, flaws: Flaws, request: Request) -> FeatureTable:
    expected, names, keys = request.expected, columns.names, columns.keys
    worded = [at for at in columns.text_positions if at != id_column and keys[at] not in headings.SAMPLE_ID]
    if expected.is_numeric and worded and (len(expected.columns) > len(names) or 4 * len(worded) >= len(names)):
        raise SwappedError
    described = headings.ANNOTATION | headings.SAMPLE_ID | {"numotus", "numasvs", "numphylos", "label"}
    aside = {*columns.text_positions, id_column, *([0] if keys[0] in headings.ROW_NUMBER else [])}
    aside |= {at for at, name in enumerate(names) if name.casefold() in expected.columns or keys[at] in described}
    if request.reading.scale.is_compositional:  # which fits any measurement
        aside |= measured_columns({at: name for at, name in enumerate(names) if at not in aside})
    positions = [position for position in range(len(names)) if position not in aside]
    _require_abundances(columns, positions)
    if labels := [names[position] for position in sorted(aside - {id_column}) if names[position]]:
        request.log.warn(
            "columns-set-aside",
            f"Set aside {counted(len(labels), 'column')} of {columns.source} as text, totals or metadata rather than "
            f"features: {listing(labels, 20)}.",
        )
    samples = columns.texts(id_column)
    _refuse_second_ids(columns, positions, id_column, samples)
    values = columns.numbers(positions, samples, flaws, turn=True)
    return FeatureTable(values, [names[position] for position in positions], samples, columns.source)


def _features_in_rows(
    columns: Columns, names: dict[int, str], id_column: int | None, flaws: Flaws, request: Request
) -> FeatureTable:
    samples, text, keys = request.expected.samples_among(names.values()), set(columns.text_positions), columns.keys
    others = [position for position in range(len(keys)) if names.get(position) not in samples]
    worded = [place for place, at in enumerate(others) if at and at in text]
    found = found_lineages([columns.names[at] for at in others], lambda place: columns.texts(others[place]), worded)
    lineage = [others[place] for place in found]
    ranks = {columns.names[position]: texts for position, texts in columns.several_texts(lineage).items()}
    if id_column is None:
        id_column = _feature_id_column(columns, others, lineage, ranks, request.log)
    aside = {at for at in others if at in text or at in lineage or not (at or columns.names[at]) or at not in names}
    aside |= {at for at in others if keys[at] in headings.ANNOTATION | headings.FEATURE_ID}
    positions = [position for position in names if position not in aside and position != id_column]
    _require_abundances(columns, positions)

    features = _joined(ranks) if id_column is None else columns.texts(id_column)
    _refuse_second_ids(columns, positions, id_column or 0, features)
    if labels := [columns.names[at] for at in sorted(aside - {id_column}) if columns.names[at]]:
        request.log.notes.append(f"These columns of {columns.source} are not samples: {listing(labels, 20)}.")
    # IDs that are whole lineages say more than a column of bare names.
    if len(ranks) == 1 and found_lineages([*ranks, ""], [*ranks.values(), features].__getitem__, [1]) == [1]:
        ranks = {"": features}
    taxonomy = taxonomy_from_columns(features, ranks, columns.source)
    values = columns.numbers(positions, features, flaws)
    return FeatureTable(values, features, [names[position] for position in positions], columns.source, taxonomy)


def _refuse_second_ids(columns: Columns, positions: list[int], id_column: int, ids: list[str]) -> None:
    """A run that was pasted beside another brings its own IDs, and its counts belong to those."""
    between, keys = range(max(positions[0], id_column) + 1, positions[-1]), columns.keys
    namesakes = [at for at in between if keys[at] and keys[at] == keys[id_column]]
    for at, texts in columns.several_texts(
        [*namesakes, *(at for at in columns.text_positions if at in between)]
    ).items():
        if texts != ids and (at in namesakes or 2 * len({*ids} & {*texts} - {""}) > len({*texts})):
            raise DataError(
                f"Column {at + 1} of {columns.source} holds IDs for other rows, as when one table is pasted beside "
                "another. Save each as a file of its own, and give the further ones with --table."
            )


def _joined(ranks: dict[str, list[str]]) -> list[str]:
    return [";".join(names).strip(";") or "unclassified" for names in zip(*ranks.values(), strict=True)]


def _feature_id_column(
    columns: Columns, others: list[int], lineage: list[int], ranks: dict[str, list[str]], log: Log
) -> int | None:
    """The likeliest column, unless it is only a name and repeats. None if the rank columns together are the ID."""
    keys, text = columns.keys, set(columns.text_positions)
    first = [0] if 0 in others and 0 not in lineage else []
    named = [at for at in others if keys[at] in headings.FEATURE_ID]
    worded = [at for at in others if at in text and at not in lineage and any(columns.texts(at))]
    is_row_number = bool(first) and keys[0] in headings.ROW_NUMBER and is_counter(columns.texts(0))
    leads = (0 in named or 0 in worded) and keys[0] not in headings.ANNOTATION
    choices: list[int | None] = [*(first if leads or not (named or is_row_number) else []), *named, *worded, *first]
    choices += [lineage[0] if len(lineage) == 1 else None] if lineage else []
    if not choices:
        raise DataError(f"{columns.source} has no column of feature IDs. Add one as its first column.")

    def is_unique(position: int | None) -> bool:
        ids = _joined(ranks) if position is None else columns.texts(position)
        return len(set(ids) - {""}) == len(ids)

    chosen = likeliest = choices[0]
    if chosen is None or (chosen not in named and (chosen or not is_row_number)) or keys[chosen] in _LABELS:
        numbered = [at for at in others if keys[at].endswith("id")]
        rivals = [at for at in [chosen, *numbered, *choices] if at or not is_row_number or at is None]
        chosen = next(filter(is_unique, rivals), chosen)
    if chosen != 0 or likeliest != 0:
        origin = "lineages" if chosen is None else f"column {columns.names[chosen]!r}"
        reason = "" if chosen == likeliest else ", the first that tells the rows apart"
        log.notes.append(f"Took the feature IDs of {columns.source} from its {origin}{reason}.")
    return chosen


def _require_abundances(columns: Columns, positions: list[int]) -> None:
    if not positions:
        raise DataError(
            f"{columns.source} has no columns of abundances, only {listing(filter(None, columns.names))}. "
            "Give the feature table first and the metadata second."
        )
