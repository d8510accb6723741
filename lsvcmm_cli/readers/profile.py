"""What a producer is asked, and what it answers."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.containers.matrices import trim_rows
from lsvcmm_cli.readers.containers.numbers import Flaws
from lsvcmm_cli.readers.containers.r_objects import RObject
from lsvcmm_cli.readers.keyed import KeyedRows
from lsvcmm_cli.readers.matching import Expected


@dataclass(frozen=True)
class Request:
    expected: Expected
    reading: ReadingPlan
    log: Log


@dataclass(frozen=True)
class Profile:
    """A table as its file has it, with NaN where a cell holds no number, and what its producer says of it.

    `nesting` is True where a clade's row includes its children, False where it does not, and None where only the
    numbers can tell. `paths` and `ranks` give each row's place in the tree, where its ID and lineage do not.
    `whole` is what no sample's total may exceed. `sample_data` is the metadata that the file carries.
    `annotation` has the columns of text that the producer asked for, by their keys. `phylo` is R's tree.
    """

    table: FeatureTable
    format: str
    producer: str = ""
    flaws: Flaws = field(default_factory=Flaws)
    nesting: bool | None = None
    paths: list[tuple[str, ...]] | None = None
    ranks: list[str] | None = None
    whole: float | None = None
    has_functions: bool = False
    sample_data: KeyedRows | None = None
    annotation: dict[str, list[str]] = field(default_factory=dict)
    phylo: RObject | None = None


def only_rows(table: FeatureTable, kept: np.ndarray) -> FeatureTable:
    """The rows of a mask. `table` is spoiled, as its arrays are reused."""
    features = [feature for feature, is_kept in zip(table.features, kept.tolist(), strict=True) if is_kept]
    return replace(table, values=trim_rows(table.values, kept), features=features)


def with_only_rows(profile: Profile, kept: np.ndarray) -> Profile:
    """As `only_rows`, with all that the profile says of each row."""
    return replace(
        profile,
        table=only_rows(profile.table, kept),
        paths=profile.paths and list(compress(profile.paths, kept)),
        ranks=profile.ranks and list(compress(profile.ranks, kept)),
        annotation={key: list(compress(texts, kept)) for key, texts in profile.annotation.items()},
    )
