"""BIOM tables: HDF5 (version 2), JSON (version 1) and biom.Table objects."""

import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable, Taxonomy
from lsvcmm_cli.readers.containers.source import Source, damaged
from lsvcmm_cli.readers.containers.text import as_text
from lsvcmm_cli.readers.ids import require_unique
from lsvcmm_cli.readers.lineages import lineage_columns, taxonomy_from_columns

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read_hdf5(source: Source) -> FeatureTable:
    import biom
    import h5py

    try:
        with h5py.File(io.BytesIO(source.data)) as file:
            if "observation/matrix" not in file:
                raise DataError(f"{source.name} is an HDF5 file but not a BIOM table. Export it as BIOM or TSV.")
            # biom-format refuses duplicates without naming them, and trusts the matrix's indices.
            features, samples = (list(map(as_text, file[f"{axis}/ids"][:])) for axis in ("observation", "sample"))
            require_unique(features, "feature", source.name)
            require_unique(samples, "sample", source.name)
            parts = tuple(file[f"sample/matrix/{part}"][:] for part in ("data", "indices", "indptr"))
            sparse.csc_array(parts, shape=(len(features), len(samples))).check_format()
            # Its own parser drops empty names, which would move the lower ranks up.
            table = biom.Table.from_hdf5(file, parse_fs={"taxonomy": lambda names: names})
    except (DataError, MemoryError):
        raise
    except Exception as error:  # h5py and biom-format raise many kinds
        raise damaged(source.name, error) from None
    return from_object(table, source.name)


def from_object(table: Any, source: str) -> FeatureTable:
    features, samples = (list(map(as_text, table.ids(axis))) for axis in ("observation", "sample"))
    values = sparse.csr_array(table.matrix_data, dtype=np.float64, copy=True)
    taxonomy = _taxonomy(features, table.metadata(axis="observation") or (), source)
    return FeatureTable(values, features, samples, source, taxonomy)


def read_json(text: str, source: str) -> FeatureTable:
    """Read here, as biom-format needs keys that real files lack and checks no indices."""
    try:
        document = json.loads(text)
        features, samples = ([as_text(entry["id"]) for entry in document[axis]] for axis in ("rows", "columns"))
        shape = (len(features), len(samples))
        if tuple(document.get("shape", shape)) != shape:
            raise ValueError(f"its shape is {document['shape']}, but it lists {shape[0]} rows and {shape[1]} columns")
        values = _json_matrix(document["data"], document.get("matrix_type", "sparse"), shape)
        taxonomy = _taxonomy(features, [row.get("metadata") for row in document["rows"]], source)
    except KeyError as error:
        raise DataError(f"{source} is JSON but not a BIOM table: it lacks {error}. Give BIOM or TSV.") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise damaged(source, f"invalid BIOM JSON: {error}") from None
    return FeatureTable(values, features, samples, source, taxonomy)


def _json_matrix(data: list[Any], kind: str, shape: tuple[int, int]) -> sparse.csr_array:
    if kind.casefold() not in ("dense", "sparse"):
        raise ValueError(f"its matrix_type is {kind!r}")
    entries = np.array(data, dtype=np.float64)
    if kind.casefold() == "dense":
        if entries.shape != shape:
            raise ValueError("its data does not have one value per row and column")
        return sparse.csr_array(entries)
    entries = entries.reshape(len(data), 3)
    places = entries[:, :2]
    if not ((places >= 0) & (places < shape) & (places == np.floor(places))).all():
        raise ValueError("its data has an entry outside the table")
    values = sparse.csr_array((entries[:, 2], tuple(places.T.astype(np.int64))), shape=shape)
    if values.nnz < len(entries):
        raise ValueError("its data has two entries for one cell")
    return values


def _taxonomy(features: list[str], records: Sequence[Mapping[str, Any] | None], source: str) -> Taxonomy | None:
    keys = list(dict.fromkeys(key for record in records for key in record or ()))
    columns = {
        keys[position]: [joined_lineage((record or {}).get(keys[position])) for record in records]
        for position in lineage_columns(keys)
    }
    return taxonomy_from_columns(features, columns, source)


def joined_lineage(value: Any) -> str:
    return ";".join(map(as_text, value)) if isinstance(value, list | tuple | np.ndarray) else as_text(value)
