"""Read the table and the metadata together, since each shows where the other's sample IDs are."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd

from lsvcmm_cli.errors import DataError, UsageError, counted, listing
from lsvcmm_cli.inputs import FeatureTable, Inputs, Metadata, Taxonomy
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.readers.containers.columns import TextColumns
from lsvcmm_cli.readers.containers.frames import FrameColumns, checksum_of
from lsvcmm_cli.readers.containers.rows import Document
from lsvcmm_cli.readers.formats import read_file
from lsvcmm_cli.readers.general import SAMPLES_IN_ROWS, Expected, NoOverlapError, SwappedError, table_of_columns
from lsvcmm_cli.readers.ids import near_miss
from lsvcmm_cli.readers.invariants import finished
from lsvcmm_cli.readers.keyed import KeyedRows, keyed_rows_of_document, keyed_rows_of_frame
from lsvcmm_cli.readers.metadata import metadata_of
from lsvcmm_cli.readers.producers import biom, mothur
from lsvcmm_cli.readers.taxonomy import taxonomy_of, with_header

_ORDER = "Give the feature table first and the metadata second."


def read_inputs(
    table: Any, metadata: Any, settings: Settings, log: Log, taxonomy: pd.DataFrame | pd.Series | None = None
) -> Inputs:
    """Every sample of each input, in file order. Each is a path or a data frame; the table may be a biom.Table."""
    checksums = {}
    content, checksums["table"] = _table_content(table, settings, log)
    keyed, checksums["metadata"] = _metadata_rows(metadata, settings, log)
    stated = keyed.position_of(settings.id_column) if settings.id_column else None
    id_sets = list(keyed.id_candidates.values()) if stated is None else [set(keyed.column(stated)) - {""}]
    expected = Expected(id_sets, frozenset(name.casefold() for name in keyed.names if name), keyed.is_numeric)

    try:
        features = _feature_table(content, expected, settings, log)
    except NoOverlapError as error:
        raise _no_overlap(content.source, error.axes, keyed, stated) from None
    except SwappedError:
        raise _swapped(keyed) from None
    samples = set(features.samples)
    id_column = keyed.id_column(samples, log) if stated is None else stated
    if id_column is None or not samples & set(keyed.column(id_column)):
        raise _no_overlap(features.source, {"samples": features.samples}, keyed, stated)
    sample_sheet = metadata_of(keyed, id_column, samples, settings.decimal, log)
    _warn_of_near_misses(features, sample_sheet, log)
    if strays := [feature for feature in features.features if feature.casefold() in expected.columns]:
        log.warn(
            "feature-named-like-column",
            f"The features {listing(strays)} of {features.source} are named like columns of the metadata. "
            "Remove them if they are not features.",
        )

    if taxonomy is not None or settings.taxonomy:
        lineages, checksums["taxonomy"] = _taxonomy(taxonomy, features, settings, log)
        features = replace(features, taxonomy=lineages)
    if not checksums["table"]:
        values = features.values
        parts = (values.data, values.indices.astype("int64"), values.indptr.astype("int64"))
        checksums["table"] = checksum_of(features.features, features.samples, *parts)
    return Inputs(features, sample_sheet, checksums)


def _table_content(table: Any, settings: Settings, log: Log) -> tuple[FeatureTable | Document | FrameColumns, str]:
    if isinstance(table, str | os.PathLike):
        return read_file(table, settings.encoding, log)
    if isinstance(table, pd.DataFrame):
        return FrameColumns(table, "the table"), ""
    if hasattr(table, "matrix_data"):
        return biom.from_object(table, "the table"), ""
    raise UsageError(f"The table must be a path, a DataFrame or a biom.Table, not {type(table).__name__}.")


def _metadata_rows(metadata: Any, settings: Settings, log: Log) -> tuple[KeyedRows, str]:
    if isinstance(metadata, pd.DataFrame):
        keyed = keyed_rows_of_frame(metadata, "the metadata")
        return keyed, checksum_of(keyed.names, keyed.rows)
    if not isinstance(metadata, str | os.PathLike):
        raise UsageError(f"The metadata must be a path or a DataFrame, not {type(metadata).__name__}. {_ORDER}")
    content, checksum = read_file(metadata, settings.encoding, log, settings.sheet)
    if isinstance(content, FeatureTable) or mothur.is_shared(content):
        raise DataError(f"{content.source} is a feature table, not metadata: the arguments look swapped. {_ORDER}")
    return keyed_rows_of_document(content, log), checksum


def _feature_table(
    content: FeatureTable | Document | FrameColumns, expected: Expected, settings: Settings, log: Log
) -> FeatureTable:
    is_shared = isinstance(content, Document) and mothur.is_shared(content)
    if settings.label and not is_shared:
        log.warn("unused-option", f"--label does not apply: {content.source} is not a mothur shared file.")
    if isinstance(content, FeatureTable):
        table, form = _oriented(content, expected, settings.orientation, log), "BIOM"
    elif isinstance(content, FrameColumns):
        table, form = table_of_columns(content, expected, settings.orientation, log), "a data frame"
    else:
        document = mothur.one_label(content, settings.label) if is_shared else content
        orientation = SAMPLES_IN_ROWS if is_shared else settings.orientation
        table, form = (
            table_of_columns(TextColumns(document, settings.decimal, log), expected, orientation, log),
            document.format,
        )
    table = finished(table, settings, log)
    log.notes.append(
        f"Read {table.source} as {form}: {counted(len(table.features), 'feature')} in "
        f"{counted(len(table.samples), 'sample')}{', with taxonomy' if table.taxonomy else ''}."
    )
    return table


def _oriented(table: FeatureTable, expected: Expected, orientation: str | None, log: Log) -> FeatureTable:
    """BIOM states its axes, but a table converted from samples in rows has them the wrong way round."""
    is_turned = not expected.overlap(table.samples) and expected.overlap(table.features) > 0.5
    if not is_turned or orientation not in (None, SAMPLES_IN_ROWS):
        return table
    log.warn("orientation", f"The observations of {table.source} are the metadata's samples, so it was transposed.")
    return FeatureTable(table.values.T.tocsr(), table.samples, table.features, table.source)


def _taxonomy(given: Any, table: FeatureTable, settings: Settings, log: Log) -> tuple[Taxonomy, str]:
    if given is None or isinstance(given, str | os.PathLike):
        content, checksum = read_file(given or settings.taxonomy or "", settings.encoding, log)
        if isinstance(content, Document):
            return taxonomy_of(keyed_rows_of_document(with_header(content, table.features), log), table, log), checksum
        if content.taxonomy is None:
            raise DataError(f"{content.source} is a table with no taxonomy. Give a taxonomy file to --taxonomy.")
        given = pd.Series(content.taxonomy.lineages)
        return taxonomy_of(keyed_rows_of_frame(_lineage_frame(given), content.source), table, log), checksum
    keyed = keyed_rows_of_frame(_lineage_frame(given) if isinstance(given, pd.Series) else given, "the taxonomy")
    return taxonomy_of(keyed, table, log), checksum_of(keyed.names, keyed.rows)


def _lineage_frame(lineages: pd.Series) -> pd.DataFrame:
    return lineages.map(biom.joined_lineage, na_action="ignore").to_frame("taxonomy")


def _swapped(keyed: KeyedRows) -> DataError:
    return DataError(f"{keyed.source} holds only numbers, like a feature table: the arguments look swapped. {_ORDER}")


def _no_overlap(table: str, axes: dict[str, list[str]], keyed: KeyedRows, stated: int | None) -> DataError:
    if any(set(ids) & set(keyed.names[1:]) for ids in axes.values()) and keyed.is_numeric:
        return _swapped(keyed)
    position = next(iter(keyed.id_candidates)) if stated is None else stated
    ids = [row[position] for at, row in enumerate(keyed.rows) if at not in keyed.commented]
    hint = next(filter(None, (near_miss(found, ids) for found in axes.values())), "")
    shown = "; ".join(f"its {axis} are {listing(found, 3)}" for axis, found in axes.items() if found)
    return DataError(
        f"{table} and {keyed.source} have no sample IDs in common. In the table, {shown}. Column "
        f"{keyed.label(position)} of the metadata ({keyed.format}) has {listing(ids, 3) or 'none'}. "
        f"{hint}{' ' if hint else ''}Make the IDs the same in both, or name the metadata's ID column with --id-column."
    )


def _warn_of_near_misses(table: FeatureTable, metadata: Metadata, log: Log) -> None:
    ours, theirs = set(table.samples), set(metadata.cells.index)
    if hint := near_miss(sorted(ours - theirs), sorted(theirs - ours), affixes=False):
        log.warn(
            "near-miss-ids",
            f"Some sample IDs in {table.source} nearly match one in {metadata.source}, and were not joined: {hint}",
        )
