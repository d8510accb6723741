"""Which way a table lies, and which of its columns hold IDs, annotation and abundances."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.ids import is_counter
from lsvcmm_cli.readers.lineages import lineage_columns, looks_like_lineages, taxonomy_from_columns
from lsvcmm_cli.readers.producers import bracken

FEATURES_IN_ROWS, SAMPLES_IN_ROWS = "features-in-rows", "samples-in-rows"


@dataclass(frozen=True)
class Expected:
    """What the metadata says of the table: each set that may be the sample IDs, and its own column names, folded."""

    id_sets: list[set[str]]
    columns: frozenset[str]
    is_numeric: bool

    def overlap(self, ids: Collection[str]) -> float:
        """The best Jaccard index, so that thousands of numbered features cannot outweigh the samples."""
        found = set(ids)
        return max((len(found & known) / len(found | known) for known in self.id_sets if known), default=0.0)

    def samples_among(self, ids: Collection[str]) -> set[str]:
        found = set(ids)
        return max((found & known for known in self.id_sets), key=len)


class SwappedError(Exception):
    """The table looks like metadata, and the metadata like a table."""


class NoOverlapError(Exception):
    """Neither the rows nor the columns are samples of the metadata."""

    def __init__(self, columns: Sequence[str], rows: Sequence[str]) -> None:
        self.axes = {"columns": list(filter(None, columns)), "rows": list(rows)}


def table_of_columns(raw: Columns, expected: Expected, orientation: str | None, log: Log) -> FeatureTable:
    keys = [headings.key(name) for name in raw.names]
    text = [position for position in range(len(keys)) if raw.is_text(position)]
    named = [position for position, key in enumerate(keys) if key in headings.SAMPLE_ID]
    mothur_groups = [position for position, key in enumerate(keys) if key == "group"]
    candidates = [*named, 0, *text[:20], *mothur_groups]
    id_column = max(candidates, key=lambda position: len(expected.samples_among(raw.texts(position))))
    columns = dict(enumerate(raw.names))
    if paired := bracken.read_columns(raw.names):
        columns = paired
        log.notes.append(f"{raw.source} has Bracken's paired columns; used the reads (_num), not the fractions.")

    across, down = expected.overlap(columns.values()), expected.overlap(raw.texts(id_column))
    if not across and not down:
        raise NoOverlapError([name for at, name in columns.items() if at and at not in text], raw.texts(id_column))
    if orientation is None:
        if 2 * min(across, down) > max(across, down):
            raise DataError(
                f"Both the rows and the columns of {raw.source} match sample IDs in the metadata. "
                f"Give --orientation {FEATURES_IN_ROWS} or --orientation {SAMPLES_IN_ROWS}."
            )
        orientation = FEATURES_IN_ROWS if across > down else SAMPLES_IN_ROWS
        log.tell(
            "orientation",
            f"{raw.source} has {orientation.replace('-', ' ')}, going by the metadata's IDs"
            + ("; some features have such IDs too, so state it with --orientation." if across and down else "."),
            as_warning=bool(across and down),
        )
    elif not (across if orientation == FEATURES_IN_ROWS else down):
        raise DataError(
            f"With --orientation {orientation}, {raw.source} has no sample ID in common with the metadata, but "
            "the other way round it has. Leave out --orientation."
        )
    if orientation == SAMPLES_IN_ROWS:
        return _samples_in_rows(raw, id_column, text, expected, log)
    return _features_in_rows(raw, columns, text, expected, log)


def _samples_in_rows(raw: Columns, id_column: int, text: list[int], expected: Expected, log: Log) -> FeatureTable:
    worded = [at for at in text if at != id_column and headings.key(raw.names[at]) not in headings.SAMPLE_ID]
    if expected.is_numeric and worded and (len(expected.columns) > len(raw.names) or 4 * len(worded) >= len(raw.names)):
        raise SwappedError
    described = headings.ANNOTATION | headings.SAMPLE_ID | {"numotus", "label"}
    aside = set(text) | {
        position
        for position, name in enumerate(raw.names)
        if name.casefold() in expected.columns or headings.key(name) in described
    }
    if headings.key(raw.names[0]) in headings.ROW_NUMBER:
        aside.add(0)
    positions = [position for position in range(len(raw.names)) if position not in aside and position != id_column]
    _require_abundances(raw, positions)
    if labels := [raw.names[position] for position in sorted(aside - {id_column}) if raw.names[position]]:
        log.warn(
            "columns-set-aside",
            f"Set aside {counted(len(labels), 'column')} of {raw.source} as text, totals or metadata rather than "
            f"features: {listing(labels, 20)}.",
        )
    samples = raw.texts(id_column)
    values = raw.numbers(positions, samples).T.tocsr()
    return FeatureTable(values, [raw.names[position] for position in positions], samples, raw.source)


def _features_in_rows(
    raw: Columns, columns: dict[int, str], text: list[int], expected: Expected, log: Log
) -> FeatureTable:
    samples = expected.samples_among(columns.values())
    others = [position for position in range(len(raw.names)) if columns.get(position) not in samples]
    header = [raw.names[position] for position in others]
    lineage = [others[at] for at in lineage_columns(header)]
    if not lineage:
        lineage = [at for at in others if at and at in text and looks_like_lineages(raw.texts(at))][:1]
    id_column = _feature_id_column(raw, others, text, lineage)
    aside = {at for at in others if at in text or at in lineage or not (at or raw.names[at])}
    aside |= {at for at in others if headings.key(raw.names[at]) in headings.ANNOTATION | headings.FEATURE_ID}
    positions = [position for position in columns if position not in aside and position != id_column]
    _require_abundances(raw, positions)

    annotation = {raw.names[position]: raw.texts(position) for position in lineage}
    if id_column is None:
        features = [";".join(ranks).rstrip(";") for ranks in zip(*annotation.values(), strict=True)]
    else:
        features = raw.texts(id_column)
    if id_column != 0:
        origin = "lineages" if id_column is None else f"column {raw.names[id_column]!r}"
        log.notes.append(f"Took the feature IDs of {raw.source} from its {origin}.")
    if labels := [raw.names[position] for position in sorted(aside - {id_column}) if raw.names[position]]:
        log.notes.append(f"These columns of {raw.source} are annotation, not samples: {listing(labels, 20)}.")
    taxonomy = taxonomy_from_columns(features, annotation, raw.source)
    values = raw.numbers(positions, features)
    return FeatureTable(values, features, [columns[position] for position in positions], raw.source, taxonomy)


def _feature_id_column(raw: Columns, others: list[int], text: list[int], lineage: list[int]) -> int | None:
    """None if the rank columns together are the ID."""
    first = [0] if 0 in others and 0 not in lineage else []
    named = [at for at in others if headings.key(raw.names[at]) in headings.FEATURE_ID]
    worded = [at for at in others if at in text and at not in lineage and any(raw.texts(at))]
    if first and (0 in named or 0 in worded) and headings.key(raw.names[0]) not in headings.ANNOTATION:
        return 0
    if first and not named and not _numbers_the_rows(raw):
        return 0
    if choices := named or worded or (first if not lineage else []):
        return choices[0]
    if lineage:
        return first[0] if first else lineage[0] if len(lineage) == 1 else None
    raise DataError(f"{raw.source} has no column of feature IDs. Add one as its first column.")


def _numbers_the_rows(raw: Columns) -> bool:
    """Whether the first column is the unnamed counter that pandas and R write."""
    return headings.key(raw.names[0]) in headings.ROW_NUMBER and is_counter(raw.texts(0))


def _require_abundances(raw: Columns, positions: list[int]) -> None:
    if not positions:
        raise DataError(
            f"{raw.source} has no columns of abundances, only {listing(filter(None, raw.names))}. "
            "Give the feature table first and the metadata second."
        )
