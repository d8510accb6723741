"""What the readers hand to the rest of the program."""

from dataclasses import dataclass

import pandas as pd
from scipy import sparse


@dataclass(frozen=True)
class Taxonomy:
    """Each feature's lineage from the top rank down. `ranks` names the positions, where the file does."""

    lineages: dict[str, tuple[str, ...]]
    source: str
    ranks: tuple[str, ...] = ()


@dataclass(frozen=True)
class FeatureTable:
    """Finite float64 values, features x samples, with unique IDs in the file's order and no stored zeros."""

    values: sparse.csr_array
    features: list[str]
    samples: list[str]
    source: str
    taxonomy: Taxonomy | None = None


@dataclass(frozen=True)
class Metadata:
    """The sample sheet as trimmed text, indexed by unique sample ID. An empty cell is ''."""

    cells: pd.DataFrame
    source: str
    categorical: frozenset[str] = frozenset()
    decimal_comma: bool = False


@dataclass(frozen=True)
class Inputs:
    """A table and its metadata, with the SHA-256 of each input by role: table, metadata, taxonomy."""

    table: FeatureTable
    metadata: Metadata
    checksums: dict[str, str]
