"""The results of a run, in memory."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.labels import distinct_names
from lsvcmm_cli.results.record import RunRecord
from lsvcmm_cli.results.schema import COMMUNITY_TABLES, FILTERED, OTHER_SHARD, TABLES, tables_of
from lsvcmm_cli.results.tsv import empty_table
from lsvcmm_cli.results.upgrade import upgraded_record, upgraded_table


class Observations(NamedTuple):
    """What figures need of the data. Columns are the samples used; `values` has a row per analysed feature.

    `groups` has a row per effect in the run record, with each sample's group, or -1 if it is not compared.
    `shares` is like `values`, with relative abundances. Untransformed values and format 1 have none.
    """

    values: np.ndarray
    time: np.ndarray
    subject: np.ndarray
    groups: np.ndarray
    shares: np.ndarray | None = None


@dataclass(frozen=True)
class Results:
    """The tables as data frames, and `run`, the content of run.json. A table that their format lacks is empty."""

    coefficients: pd.DataFrame
    bands: pd.DataFrame
    pvalues: pd.DataFrame
    intervals: pd.DataFrame
    features: pd.DataFrame
    samples: pd.DataFrame
    run: dict[str, Any]
    observations: Observations
    findings: pd.DataFrame = field(default_factory=lambda: empty_table(TABLES["findings"]))
    candidates: pd.DataFrame | None = None
    fold_changes: pd.DataFrame = field(default_factory=lambda: empty_table(TABLES["fold_changes"]))
    # None without --community.
    community: pd.DataFrame | None = None
    diversity: pd.DataFrame | None = None

    @cached_property
    def record(self) -> RunRecord:
        """`run` with types, and in today's format whichever release wrote it."""
        return upgraded_record(self.run, self.tables)

    def upgraded(self, table: str) -> pd.DataFrame:
        """The table of that name with all of today's columns, whichever release wrote it."""
        return upgraded_table(table, getattr(self, table), self.record)

    @property
    def format_version(self) -> int:
        return int(self.run.get("format_version", 1))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        names = (*tables_of(self.format_version), *COMMUNITY_TABLES)
        return {name: table for name in names if (table := getattr(self, name)) is not None}

    @property
    def has_findings_table(self) -> bool:
        return self.format_version >= 2

    @property
    def has_inverted_sizes(self) -> bool:
        """Before format 3, tests were of the curves' own response, and sizes came from a model of their own."""
        return self.format_version >= 3

    @property
    def compared_with(self) -> str | None:
        """What the tests compared a taxon with. Before format 3 it was always the CLR."""
        return self.record.reference.kind

    @property
    def warnings(self) -> list[str]:
        return list(self.record.warnings)

    @property
    def warning_codes(self) -> list[str]:
        """Format 1 kept only the warnings' texts."""
        return [warning.code for warning in self.record.warning_records]

    @property
    def analysed(self) -> pd.DataFrame:
        """The rows of `features` that went to the model, whether or not it could fit them."""
        return self.features[~self.features["status"].isin([FILTERED, OTHER_SHARD])]

    @property
    def names(self) -> dict[str, str]:
        """A readable name for each feature past the filters. No two are alike."""
        kept = self.features[self.features["status"] != FILTERED]
        return dict(
            zip(kept["feature"], distinct_names(kept["feature"].tolist(), kept["taxonomy"].tolist()), strict=True)
        )

    @property
    def significant(self) -> pd.DataFrame:
        """The rows of `pvalues` whose q-value passes."""
        return self.pvalues[self.pvalues["qvalue"] <= self.record.plan.inference.fdr]
