"""Join the table to the metadata, and decide which samples are used."""

from collections import defaultdict

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.study.samples.cells import is_missing
from lsvcmm_cli.study.samples.lookup import cells_among, split_assignment


class Roster:
    """Every sample of either input in sorted order, with the first reason for which each was dropped."""

    def __init__(self, table_samples: list[str], metadata: Metadata, log: Log) -> None:
        self.metadata, self._log = metadata, log
        everyone = sorted({*table_samples, *metadata.cells.index})
        self.reasons = pd.Series("", index=pd.Index(everyone, dtype=object), dtype=object)
        self.drop(self.used.difference(metadata.cells.index), "not in the metadata")
        self.drop(self.used.difference(table_samples), "not in the table", expected=True)

    @property
    def used(self) -> pd.Index:
        return self.reasons.index[self.reasons == ""]

    def cells(self, column: str) -> pd.Series:
        return self.metadata.cells.loc[self.used, column]

    def drop(self, samples: pd.Index, reason: str, *, expected: bool = False) -> None:
        """A drop that the user did not ask for, and may not expect, is a warning."""
        if samples.empty:
            return
        self.reasons[samples] = reason
        message = f"Dropped {counted(len(samples), 'sample')}, {reason}: {listing(samples, most=3)}."
        self._log.tell("samples-dropped", message, as_warning=not expected)
        if self.used.empty:
            tally = "; ".join(f"{number:,} {why}" for why, number in self.reasons.value_counts().items())
            raise DataError(f"No sample of {self.metadata.source} is left ({tally}). Check those options and columns.")

    def take_blanks(self, controls: tuple[str, ...]) -> pd.Index:
        """The samples that --controls names, which are then no longer used."""
        is_blank = np.zeros(len(self.used), bool)
        for assignment in controls:
            column, values = split_assignment(self.metadata, assignment, "--controls")
            is_blank |= cells_among(self.metadata.cells[column], values, "--controls", self.metadata)[self.used]
        blanks = self.used[is_blank]
        self.drop(blanks, "a blank, by --controls", expected=True)
        return blanks

    def apply_filters(self, plan: DesignPlan) -> None:
        """Values of one column add up; filters on different columns must all hold."""
        for option, assignments in (("--keep", plan.keep), ("--drop", plan.drop)):
            named: dict[str, list[pd.Series]] = defaultdict(list)
            for assignment in assignments:
                column, values = split_assignment(self.metadata, assignment, option)
                named[column].append(cells_among(self.metadata.cells[column], values, option, self.metadata))
            for column, masks in named.items():
                matches = np.any([mask[self.used] for mask in masks], axis=0)
                unwanted = self.used[matches == (option == "--drop")]
                self.drop(unwanted, f"excluded by {option} on {column}", expected=True)

    def drop_missing(self, columns: list[str]) -> None:
        for column in columns:
            self.drop(self.used[is_missing(self.cells(column))], f"no value for {column}")
