"""The results of a run, in memory."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.results.schema import FILTERED, OTHER_SHARD, TABLES


class Observations(NamedTuple):
    """What figures need of the data. Columns are the samples used; `values` has a row per analysed feature.

    `groups` has a row per effect in the run record, with each sample's group, or -1 if it is not compared.
    """

    values: np.ndarray
    time: np.ndarray
    subject: np.ndarray
    groups: np.ndarray


@dataclass(frozen=True)
class Results:
    """The six tables as data frames, and `run`, the content of run.json."""

    coefficients: pd.DataFrame
    bands: pd.DataFrame
    pvalues: pd.DataFrame
    intervals: pd.DataFrame
    features: pd.DataFrame
    samples: pd.DataFrame
    run: dict[str, Any]
    observations: Observations

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in TABLES}

    @property
    def warnings(self) -> list[str]:
        return list(self.run["warnings"])

    @property
    def warning_codes(self) -> list[str]:
        """Format 1 kept only the warnings' texts."""
        return [record["code"] for record in self.run.get("warning_records", [])]

    @property
    def analysed(self) -> pd.DataFrame:
        """The rows of `features` that went to the model, whether or not it could fit them."""
        return self.features[~self.features["status"].isin([FILTERED, OTHER_SHARD])]

    @property
    def significant(self) -> pd.DataFrame:
        """The rows of `pvalues` whose q-value passes."""
        return self.pvalues[self.pvalues["qvalue"] <= self.run["settings"]["fdr"]]
