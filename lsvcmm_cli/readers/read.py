"""Read the table and the metadata together, since each shows where the other's sample IDs are."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd

from lsvcmm_cli.errors import DataError, UsageError, counted, listing
from lsvcmm_cli.inputs import FeatureTable, Inputs, Metadata, Taxonomy
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.frames import FrameColumns, checksum_of
from lsvcmm_cli.readers.containers.numbers import is_number
from lsvcmm_cli.readers.containers.rows import Document
from lsvcmm_cli.readers.formats import read_file
from lsvcmm_cli.readers.general import NoOverlapError, SwappedError
from lsvcmm_cli.readers.ids import near_miss
from lsvcmm_cli.readers.invariants import checked
from lsvcmm_cli.readers.keyed import KeyedRows, keyed_rows_of_document, keyed_rows_of_frame, keyed_rows_of_r_frame
from lsvcmm_cli.readers.lineages import joined_lineage
from lsvcmm_cli.readers.matching import Expected
from lsvcmm_cli.readers.mentions import unused_rows
from lsvcmm_cli.readers.metadata import metadata_of
from lsvcmm_cli.readers.producers import biom, mothur
from lsvcmm_cli.readers.profile import Profile, Request
from lsvcmm_cli.readers.recognition import read_profile
from lsvcmm_cli.readers.taxonomy import taxonomy_of, with_header

_ORDER = "Give the feature table first and the metadata second."


def read_inputs(
    table: Any, metadata: Any, settings: Settings, log: Log, taxonomy: pd.DataFrame | pd.Series | None = None
) -> Inputs:
    """Every sample of each input, in file order. Each is a path or a data frame; the table may be a biom.Table.

    `metadata` may be None where the table carries its own.
    """
    checksums = {}
    content, checksums["table"] = _table_content(table, settings, log)
    is_given = metadata is not None and not (
        isinstance(metadata, str) and isinstance(table, str) and metadata == table and isinstance(content, Profile)
    )
    keyed, checksums["metadata"] = _metadata_rows(metadata, settings, log) if is_given else (None, "")
    profile, keyed, stated = _profile_and_rows(content, keyed, settings, log)
    renaming = _expected(keyed, stated).renaming(profile.table.samples)
    samples = {renaming.get(sample, sample) for sample in profile.table.samples}
    id_column = keyed.id_column(samples, log) if stated is None else stated
    if id_column is None or not samples & set(keyed.column(id_column)):
        keyed.refuse_overlong(samples)
        raise _no_overlap(profile.table.source, {"samples": profile.table.samples}, keyed, stated)
    sample_sheet = metadata_of(keyed, id_column, samples, settings, log)
    cells = sample_sheet.cells
    used = set(cells.index).difference(cells.index[unused_rows(list(cells), cells.to_numpy(), settings)])
    features = checked(profile, lambda sample: renaming.get(sample, sample) in used, settings, log)
    log.notes.append(
        f"Read {features.source} as {profile.format}{f' from {profile.producer}' if profile.producer else ''}: "
        f"{counted(len(features.features), 'feature')} in {counted(len(features.samples), 'sample')}"
        f"{', with taxonomy' if features.taxonomy else ''}."
    )
    features = _renamed(features, renaming, log)
    _warn_of_near_misses(features, sample_sheet, log)

    if taxonomy is not None or settings.taxonomy:
        lineages, checksums["taxonomy"] = _taxonomy(taxonomy, features, settings, log)
        features = replace(features, taxonomy=lineages)
    if not checksums["table"]:
        values = features.values
        parts = (values.data, values.indices.astype("int64"), values.indptr.astype("int64"))
        checksums["table"] = checksum_of(features.features, features.samples, *parts)
    checksums["metadata"] = checksums["metadata"] or checksum_of(keyed.names, keyed.rows)
    return Inputs(features, sample_sheet, checksums)


def _table_content(table: Any, settings: Settings, log: Log) -> tuple[Profile | Document | Columns, str]:
    if isinstance(table, str | os.PathLike):
        content, checksum = read_file(table, settings, log)
        is_frame = isinstance(content, pd.DataFrame)
        return FrameColumns(content, os.fspath(table), "an R table") if is_frame else content, checksum
    if isinstance(table, pd.DataFrame):
        return FrameColumns(table, "the table"), ""
    if hasattr(table, "matrix_data"):
        return biom.from_object(table, "the table"), ""
    raise UsageError(f"The table must be a path, a DataFrame or a biom.Table, not {type(table).__name__}.")


def _metadata_rows(metadata: Any, settings: Settings, log: Log) -> tuple[KeyedRows, str]:
    if isinstance(metadata, pd.DataFrame):
        return keyed_rows_of_frame(metadata, "the metadata"), ""
    if not isinstance(metadata, str | os.PathLike):
        raise UsageError(f"The metadata must be a path or a DataFrame, not {type(metadata).__name__}. {_ORDER}")
    content, checksum = read_file(metadata, settings, log, is_metadata=True)
    if isinstance(content, pd.DataFrame):
        return keyed_rows_of_r_frame(content, os.fspath(metadata)), checksum
    if isinstance(content, Profile) or mothur.is_shared(content):
        raise DataError(f"{metadata} is a feature table, not metadata: the arguments look swapped. {_ORDER}")
    return keyed_rows_of_document(content, log), checksum


def _profile_and_rows(
    content: Profile | Document | Columns, keyed: KeyedRows | None, settings: Settings, log: Log
) -> tuple[Profile, KeyedRows, int | None]:
    """The table, the metadata given or carried, and its ID column where that is known."""
    stated = keyed.position_of(settings.id_column) if keyed and settings.id_column else None
    source = content.table.source if isinstance(content, Profile) else content.source
    try:
        profile = read_profile(content, Request(_expected(keyed, stated) if keyed else Expected(), settings, log))
    except NoOverlapError as error:
        raise (_no_overlap(source, error.axes, keyed, stated) if keyed else _no_metadata(source)) from None
    except SwappedError:
        raise (_swapped(keyed) if keyed else _no_metadata(source)) from None
    if keyed:
        if profile.sample_data:
            log.notes.append(f"Used {keyed.source}, and not the sample data in {source}.")
        return profile, keyed, stated
    if not profile.sample_data:
        raise _no_metadata(source)
    return profile, profile.sample_data, 0


def _expected(keyed: KeyedRows, stated: int | None) -> Expected:
    candidates = keyed.id_candidates if stated is None else {stated: set(keyed.column(stated)) - {""}}
    # A column of ages or row numbers would match too many numbered names.
    sure = [
        ids for at, ids in candidates.items() if at in (stated, *keyed.named_id_columns) or not all(map(is_number, ids))
    ]
    names = frozenset(name.casefold() for name in keyed.names if name)
    return Expected(list(candidates.values()), sure, names, keyed.is_numeric)


def _renamed(table: FeatureTable, renaming: dict[str, str], log: Log) -> FeatureTable:
    if not renaming:
        return table
    ours, theirs = next(iter(renaming.items()))
    log.notes.append(
        f"Matched {counted(len(renaming), 'sample')} of {table.source} to the metadata despite a common prefix or "
        f"suffix: {ours!r} is {theirs!r}."
    )
    return replace(table, samples=[renaming.get(sample, sample) for sample in table.samples])


def _taxonomy(given: Any, table: FeatureTable, settings: Settings, log: Log) -> tuple[Taxonomy, str]:
    if given is not None and not isinstance(given, str | os.PathLike):
        keyed = keyed_rows_of_frame(_lineage_frame(given) if isinstance(given, pd.Series) else given, "the taxonomy")
        return taxonomy_of(keyed, table, log), checksum_of(keyed.names, keyed.rows)
    source = os.fspath(given or settings.taxonomy or "")
    content, checksum = read_file(source, settings, log)
    if isinstance(content, Document):
        return taxonomy_of(keyed_rows_of_document(with_header(content, table.features, log), log), table, log), checksum
    if isinstance(content, Profile):
        if (own := content.table.taxonomy) is None:
            raise DataError(f"{source} is a table with no taxonomy. Give a taxonomy file to --taxonomy.")
        keyed = keyed_rows_of_frame(_lineage_frame(pd.Series(own.lineages)), source)
        return replace(taxonomy_of(keyed, table, log), ranks=own.ranks), checksum
    return taxonomy_of(keyed_rows_of_frame(content, source), table, log), checksum


def _lineage_frame(lineages: pd.Series) -> pd.DataFrame:
    return lineages.map(joined_lineage, na_action="ignore").to_frame("taxonomy")


def _no_metadata(source: str) -> UsageError:
    return UsageError(f"{source} carries no named sample data. Give the METADATA file after it.")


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
    columns = set(map(str.casefold, metadata.cells.columns))
    if strays := [feature for feature in table.features if feature.casefold() in columns]:
        log.warn(
            "feature-named-like-column",
            f"The features {listing(strays)} of {table.source} are named like columns of the metadata. "
            "If they are not features, give --drop-features.",
        )
