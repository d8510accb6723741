"""What the readers hand to the rest of the program."""

from dataclasses import dataclass, field

import numpy as np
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


class Stated(str):
    """A cell that its file declares to be a value, although it may be spelled like a missing one."""


@dataclass(frozen=True)
class Metadata:
    """The sample sheet as trimmed text, indexed by unique sample ID. An empty cell is ''.

    `levels` has the order of each R factor. `flaws` has the error to raise if a column is used. `passed_over` has the
    cells of repeated rows that --keep or --drop removed. `run_column` tells each sample's table, if there are several.
    """

    cells: pd.DataFrame
    source: str
    categorical: frozenset[str] = frozenset()
    decimal_comma: bool = False
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    flaws: dict[str, str] = field(default_factory=dict)
    passed_over: dict[str, set[str]] = field(default_factory=dict)
    run_column: str | None = None
    # Whether --decimal gave the mark, so that the other one separates thousands.
    is_mark_stated: bool = False


@dataclass(frozen=True)
class Tree:
    """A rooted phylogeny: each node's parent, or -1, and the length of the branch to it; and each tip's node."""

    parents: np.ndarray
    lengths: np.ndarray
    tips: dict[str, int]
    source: str


@dataclass(frozen=True)
class Inputs:
    """A table and its metadata, with each input's SHA-256 and path by role: table, table_2, metadata, taxonomy, ..."""

    table: FeatureTable
    metadata: Metadata
    checksums: dict[str, str]
    paths: dict[str, str]
    tree: Tree | None = None
