"""BIOM 1.0 (JSON), 2.0 and 2.1 (HDF5), and biom.Table objects, with their taxonomy and sample metadata.

Files are read here, as biom-format needs parts that real files lack, checks no indices and copies the matrix.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.containers.matrices import are_whole, compressed, csr
from lsvcmm_cli.readers.containers.source import Source, damaged
from lsvcmm_cli.readers.containers.text import Text, as_text
from lsvcmm_cli.readers.keyed import keyed_rows_of_columns
from lsvcmm_cli.readers.lineages import joined_lineage, lineage_columns, split_lineage, taxonomy_from_columns
from lsvcmm_cli.readers.producers import taxpasta
from lsvcmm_cli.readers.profile import Profile

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TRIPLES = re.compile(r'"data"\s*:\s*\[\s*(?=\[\s*\d+\s*,\s*\d+\s*,[^,\]]+\])')
_PIECE_CHARACTERS = 2**20
_BLOCK_ROWS = 5000

Fields = dict[str, list[str]]


def read_hdf5(source: Source, reading: ReadingPlan, log: Log) -> Profile:
    import h5py

    try:
        with source.seekable().open() as stream, h5py.File(stream) as file:
            if "observation/matrix" not in file:
                raise DataError(f"{source.name} is an HDF5 file but not a BIOM table. Export it as BIOM or TSV.")
            features, samples = (list(map(as_text, file[f"{axis}/ids"][:])) for axis in ("observation", "sample"))
            values = _hdf5_values(file, (len(features), len(samples)), source.name, log)
            of_features = _hdf5_fields(file.get("observation/metadata"), len(features))
            of_samples = _hdf5_fields(file.get("sample/metadata"), len(samples))
            writer = joined_lineage(file.attrs.get("generated-by"))
            ranks = joined_lineage(file[name][()]) if (name := "observation/group-metadata/ranks") in file else ""
    except (DataError, MemoryError):
        raise
    except Exception as error:  # h5py raises many kinds
        raise damaged(source.name, error) from None
    profile = _profile(FeatureTable(values, features, samples, source.name), of_features, of_samples, writer)
    if not writer.startswith("taxpasta"):
        return profile
    if "taxonomy" not in of_features:
        taxpasta.refuse_stacked_ranks(profile.table, log)
    profile = replace(profile, table=replace(profile.table, features=taxpasta.spelled_out(features, reading)))
    if "taxonomy" not in of_features:
        return profile
    names, lineages = tuple(ranks.casefold().split(";")), list(map(split_lineage, of_features["taxonomy"]))
    if of_features["taxonomy"][0].count(";") + 1 != len(names):
        return taxpasta.with_lineages(profile, lineages, None, reading)
    lowest_ranks = [names[len(lineage) - 1] if lineage else "" for lineage in lineages]
    return taxpasta.with_lineages(replace(profile, ranks=lowest_ranks), lineages, [names] * len(features), reading)


def _hdf5_values(file: Any, shape: tuple[int, int], source: str, log: Log) -> sparse.csr_array:
    """The matrix is stored by rows and by columns. A file that was subset in R may have only the columns mended."""
    by_row, by_column = file["observation/matrix"], file.get("sample/matrix")
    if by_column is None or len(by_column["data"]) == len(by_row["data"]):
        return _hdf5_matrix(by_row, shape)
    if np.ravel(file.attrs.get("nnz")).tolist() != [len(by_column["data"])]:
        raise ValueError("its two copies of the matrix differ")
    values = _hdf5_matrix(by_column, shape[::-1]).T.tocsr()
    log.warn("biom-copies", f"The two copies of the matrix in {source} differ. Read the one that fits its header.")
    return values


def _hdf5_matrix(group: Any, shape: tuple[int, int]) -> sparse.csr_array:
    data, indices = group["data"].astype(np.float64)[:], group["indices"].astype(np.int32)[:]
    values = csr(data, indices, group["indptr"][:], shape[1])
    values.check_format()
    if values.shape != shape:
        raise ValueError("its matrix has not one row per observation")
    return values


def _hdf5_fields(metadata: Any, size: int) -> Fields:
    if metadata is None:
        return {}
    if not hasattr(metadata, "items"):  # version 2.0 has one string of JSON
        return _fields(json.loads(joined_lineage(metadata[()])) or ())
    fields = {}
    for name, dataset in metadata.items():
        if getattr(dataset, "shape", ())[:1] == (size,):
            blocks = (dataset[top : top + _BLOCK_ROWS] for top in range(0, size, _BLOCK_ROWS))
            fields[name.replace("@@SLASH@@", "/")] = [joined_lineage(cell) for block in blocks for cell in block]
    return fields


def from_object(table: Any, source: str) -> Profile:
    features, samples = (list(map(as_text, table.ids(axis))) for axis in ("observation", "sample"))
    values = sparse.csr_array(table.matrix_data, dtype=np.float64, copy=True)
    of_features, of_samples = (_fields(table.metadata(axis=axis) or ()) for axis in ("observation", "sample"))
    return _profile(FeatureTable(values, features, samples, source), of_features, of_samples, "")


def read_json(text: Text) -> Profile:
    source = text.source.name
    try:
        document = _json_document("".join(text.blocks()))
        features, samples = ([joined_lineage(entry["id"]) for entry in document[axis]] for axis in ("rows", "columns"))
        shape = (len(features), len(samples))
        if tuple(document.get("shape", shape)) != shape:
            raise ValueError(f"its shape is {document['shape']}, but it lists {shape[0]} rows and {shape[1]} columns")
        values = _json_matrix(document["data"], joined_lineage(document.get("matrix_type", "sparse")), shape)
        of_features, of_samples = (
            _fields([entry.get("metadata") for entry in document[axis]]) for axis in ("rows", "columns")
        )
    except KeyError as error:
        raise DataError(f"{source} is JSON but not a BIOM table: it lacks {error}. Give BIOM or TSV.") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise damaged(source, f"invalid BIOM JSON: {error}") from None
    of_samples.pop("taxonomy", None)  # biomformat's values with no names
    return _profile(
        FeatureTable(values, features, samples, source),
        of_features,
        of_samples,
        joined_lineage(document.get("generated_by")),
    )


def _json_document(text: str) -> Any:
    """Triples are parsed a piece at a time: as Python's lists, they would take ten times the room."""
    start = _TRIPLES.search(text)
    end = start and re.compile(r"\]\s*\]").search(text, start.end())
    if not start or not end or (document := json.loads(text[: start.end()] + text[end.end() - 1 :])).get("data") != []:
        return json.loads(text)
    entries, filled, left = np.empty((text.count("[", start.end(), end.end()), 3)), 0, start.end()
    while 0 <= left < end.start():
        right = text.index("]", min(left + _PIECE_CHARACTERS, end.start())) + 1
        piece = json.loads(f"[{text[left:right]}]")
        entries[filled : filled + len(piece)] = np.array(piece, dtype=np.float64).reshape(len(piece), 3)
        filled, left = filled + len(piece), text.find("[", right)
    return document | {"data": entries}


def _json_matrix(data: Any, kind: str, shape: tuple[int, int]) -> sparse.csr_array:
    if kind.casefold() not in ("dense", "sparse"):
        raise ValueError(f"its matrix_type is {kind!r}")
    entries = np.asarray(data, dtype=np.float64)
    if kind.casefold() == "dense":
        if entries.shape != shape:
            raise ValueError("its data does not have one value per row and column")
        return compressed(entries)
    entries = entries.reshape(len(data), 3)
    places = entries[:, :2]
    if not ((places >= 0) & (places < shape)).all() or not all(map(are_whole, places.T)):
        raise ValueError("its data has an entry outside the table")
    values = sparse.csr_array((entries[:, 2], tuple(axis.astype(np.int32) for axis in places.T)), shape=shape)
    if values.nnz < len(entries):
        raise ValueError("its data has two entries for one cell")
    return values


def _fields(entries: Sequence[Any]) -> Fields:
    """R's biomformat writes a lineage as a bare list."""
    named = [entry if isinstance(entry, Mapping) else {"taxonomy": entry} if entry else {} for entry in entries]
    keys = dict.fromkeys(key for entry in named for key in entry)
    return {key: [joined_lineage(entry.get(key)) for entry in named] for key in keys}


def _profile(table: FeatureTable, of_features: Fields, of_samples: Fields, writer: str) -> Profile:
    names = list(of_features)
    taxonomy = taxonomy_from_columns(
        table.features, {names[at]: of_features[names[at]] for at in lineage_columns(names)}, table.source
    )
    carried = keyed_rows_of_columns(table.samples, of_samples, table.source, "BIOM") if of_samples else None
    known = re.match(r"(?i)kraken-biom|taxpasta|biomformat|metaphlan|humann|mothur|qiime|picrust|motus", writer)
    producer = known[0] if known else ""
    return Profile(
        replace(table, taxonomy=taxonomy),
        "BIOM",
        producer,
        nesting=False if producer == "kraken-biom" else None,  # it counts each read at one clade
        has_functions=producer.casefold() in ("humann", "picrust"),
        sample_data=carried,
    )
