"""Which way a table lies, and which of its columns hold IDs, annotation and abundances."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers import bracken, names
from lsvcmm_cli.readers.grid import Grid
from lsvcmm_cli.readers.ids import is_counter
from lsvcmm_cli.readers.lineages import lineage_columns, looks_like_lineages, taxonomy_from_columns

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


def table_of_grid(grid: Grid, expected: Expected, orientation: str | None, log: Log) -> FeatureTable:
    keys = [names.key(name) for name in grid.names]
    text = [position for position in range(len(keys)) if grid.is_text(position)]
    named = [position for position, key in enumerate(keys) if key in names.SAMPLE_ID]
    mothur_groups = [position for position, key in enumerate(keys) if key == "group"]
    candidates = [*named, 0, *text[:20], *mothur_groups]
    id_column = max(candidates, key=lambda position: len(expected.samples_among(grid.texts(position))))
    columns = dict(enumerate(grid.names))
    if paired := bracken.read_columns(grid.names):
        columns = paired
        log.notes.append(f"{grid.source} has Bracken's paired columns; used the reads (_num), not the fractions.")

    across, down = expected.overlap(columns.values()), expected.overlap(grid.texts(id_column))
    if not across and not down:
        raise NoOverlapError([name for at, name in columns.items() if at and at not in text], grid.texts(id_column))
    if orientation is None:
        if 2 * min(across, down) > max(across, down):
            raise DataError(
                f"Both the rows and the columns of {grid.source} match sample IDs in the metadata. "
                f"Give --orientation {FEATURES_IN_ROWS} or --orientation {SAMPLES_IN_ROWS}."
            )
        orientation = FEATURES_IN_ROWS if across > down else SAMPLES_IN_ROWS
        log.tell(
            "orientation",
            f"{grid.source} has {orientation.replace('-', ' ')}, going by the metadata's IDs"
            + ("; some features have such IDs too, so state it with --orientation." if across and down else "."),
            as_warning=bool(across and down),
        )
    elif not (across if orientation == FEATURES_IN_ROWS else down):
        raise DataError(
            f"With --orientation {orientation}, {grid.source} has no sample ID in common with the metadata, but "
            "the other way round it has. Leave out --orientation."
        )
    if orientation == SAMPLES_IN_ROWS:
        return _samples_in_rows(grid, id_column, text, expected, log)
    return _features_in_rows(grid, columns, text, expected, log)


def _samples_in_rows(grid: Grid, id_column: int, text: list[int], expected: Expected, log: Log) -> FeatureTable:
    worded = [at for at in text if at != id_column and names.key(grid.names[at]) not in names.SAMPLE_ID]
    if (
        expected.is_numeric
        and worded
        and (len(expected.columns) > len(grid.names) or 4 * len(worded) >= len(grid.names))
    ):
        raise SwappedError
    described = names.ANNOTATION | names.SAMPLE_ID | {"numotus", "label"}
    aside = set(text) | {
        position
        for position, name in enumerate(grid.names)
        if name.casefold() in expected.columns or names.key(name) in described
    }
    if names.key(grid.names[0]) in names.ROW_NUMBER:
        aside.add(0)
    positions = [position for position in range(len(grid.names)) if position not in aside and position != id_column]
    _require_abundances(grid, positions)
    if labels := [grid.names[position] for position in sorted(aside - {id_column}) if grid.names[position]]:
        log.warn(
            "columns-set-aside",
            f"Set aside {counted(len(labels), 'column')} of {grid.source} as text, totals or metadata rather than "
            f"features: {listing(labels, 20)}.",
        )
    samples = grid.texts(id_column)
    values = grid.numbers(positions, samples).T.tocsr()
    return FeatureTable(values, [grid.names[position] for position in positions], samples, grid.source)


def _features_in_rows(
    grid: Grid, columns: dict[int, str], text: list[int], expected: Expected, log: Log
) -> FeatureTable:
    samples = expected.samples_among(columns.values())
    others = [position for position in range(len(grid.names)) if columns.get(position) not in samples]
    header = [grid.names[position] for position in others]
    lineage = [others[at] for at in lineage_columns(header)]
    if not lineage:
        lineage = [at for at in others if at and at in text and looks_like_lineages(grid.texts(at))][:1]
    id_column = _feature_id_column(grid, others, text, lineage)
    aside = {at for at in others if at in text or at in lineage or not (at or grid.names[at])}
    aside |= {at for at in others if names.key(grid.names[at]) in names.ANNOTATION | names.FEATURE_ID}
    positions = [position for position in columns if position not in aside and position != id_column]
    _require_abundances(grid, positions)

    annotation = {grid.names[position]: grid.texts(position) for position in lineage}
    if id_column is None:
        features = [";".join(ranks).rstrip(";") for ranks in zip(*annotation.values(), strict=True)]
    else:
        features = grid.texts(id_column)
    if id_column != 0:
        origin = "lineages" if id_column is None else f"column {grid.names[id_column]!r}"
        log.notes.append(f"Took the feature IDs of {grid.source} from its {origin}.")
    if labels := [grid.names[position] for position in sorted(aside - {id_column}) if grid.names[position]]:
        log.notes.append(f"These columns of {grid.source} are annotation, not samples: {listing(labels, 20)}.")
    taxonomy = taxonomy_from_columns(features, annotation, grid.source)
    values = grid.numbers(positions, features)
    return FeatureTable(values, features, [columns[position] for position in positions], grid.source, taxonomy)


def _feature_id_column(grid: Grid, others: list[int], text: list[int], lineage: list[int]) -> int | None:
    """None if the rank columns together are the ID."""
    first = [0] if 0 in others and 0 not in lineage else []
    named = [at for at in others if names.key(grid.names[at]) in names.FEATURE_ID]
    worded = [at for at in others if at in text and at not in lineage and any(grid.texts(at))]
    if first and (0 in named or 0 in worded) and names.key(grid.names[0]) not in names.ANNOTATION:
        return 0
    if first and not named and not _numbers_the_rows(grid):
        return 0
    if choices := named or worded or (first if not lineage else []):
        return choices[0]
    if lineage:
        return first[0] if first else lineage[0] if len(lineage) == 1 else None
    raise DataError(f"{grid.source} has no column of feature IDs. Add one as its first column.")


def _numbers_the_rows(grid: Grid) -> bool:
    """Whether the first column is the unnamed counter that pandas and R write."""
    return names.key(grid.names[0]) in names.ROW_NUMBER and is_counter(grid.texts(0))


def _require_abundances(grid: Grid, positions: list[int]) -> None:
    if not positions:
        raise DataError(
            f"{grid.source} has no columns of abundances, only {listing(filter(None, grid.names))}. "
            "Give the feature table first and the metadata second."
        )
