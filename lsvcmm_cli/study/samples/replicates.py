"""`--replicates sum`: make one sample of those that share a subject, a time and every term."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import counted, listing
from lsvcmm_cli.inputs import FeatureTable, Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ScalePlan,
)
from lsvcmm_cli.study.formula.terms import as_written
from lsvcmm_cli.study.samples.cells import numeric_column
from lsvcmm_cli.study.samples.roles import Roles
from lsvcmm_cli.study.samples.usual_names import names_a_period, names_a_site

COMBINED = "combined with a replicate"


class Replicates:
    """Sets of replicates among the samples in `timed`, which gives their subject and time in order of ID.

    The first sample of each set stands for it. A sample with no replicate is a set of one, and is left as it is.
    """

    def __init__(self, timed: pd.DataFrame, roles: Roles, metadata: Metadata) -> None:
        self._roles, self._metadata, self._cells = roles, metadata, metadata.cells.loc[timed.index]
        self.set_of = visits_of(timed, self._cells[roles.term_columns])
        is_first = ~pd.Index(self.set_of).duplicated()
        self.firsts, self.others = timed.index[is_first], timed.index[~is_first]

    def combine(
        self, tables: list[FeatureTable], depths: pd.Series, kind: str, scale: ScalePlan, log: Log
    ) -> tuple[list[FeatureTable], pd.DataFrame]:
        """The tables and the metadata's cells, with one sample for each set."""
        totals = depths[self._cells.index].to_numpy()
        # Adding values that were scaled or transformed would make a sample with replicates look larger.
        is_scaled = kind == "proportions" or (kind != "counts" and np.ptp(totals) < 0.01 * totals.max())
        adds = scale.is_compositional and not is_scaled
        shares = self._shares(totals, scale, adds=adds)
        log.notes.append(
            f"{'Added up' if adds else 'Averaged'} {self._sizes[self._sizes > 1].sum():,} replicates, giving "
            f"{counted(int((self._sizes > 1).sum()), 'sample')}. Each has the first of its replicates' IDs."
        )
        self._warn_of_mixtures(log)
        factors = np.ones(len(shares)) if adds else shares
        return [self._table(table, factors) for table in tables], self._combined_cells(shares, scale)

    @property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.set_of)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.set_of, values)

    def _numbers(self, column: str, option: str) -> np.ndarray:
        need = f"{'positive ' if option == '--weights' else ''}numbers, being the {option}"
        return numeric_column(self._cells[column], self._metadata, need, positive=option == "--weights")

    def _shares(self, totals: np.ndarray, scale: ScalePlan, *, adds: bool) -> np.ndarray:
        """Each sample's part in its set. An empty sample has none, unless the whole set is empty."""
        if adds:
            sizes = totals
        elif self._roles.depth:
            sizes = np.maximum(self._numbers(self._roles.depth, "--depth"), 0)
        elif self._roles.weights:
            sizes = self._numbers(self._roles.weights, "--weights")
        else:
            sizes = np.ones(len(totals))
        if scale.is_compositional:
            sizes = sizes * (totals > 0)
        sizes = np.where(self._sums(sizes)[self.set_of] > 0, sizes, 1.0)
        return np.asarray(sizes / self._sums(sizes)[self.set_of])

    def _table(self, table: FeatureTable, factors: np.ndarray) -> FeatureTable:
        # Wider indices here would widen those of the product, which is as large as the table.
        positions = pd.Index(table.samples).get_indexer(self._cells.index).astype(np.int32)
        shape = (len(table.samples), len(self.firsts))
        values = table.values @ sparse.csr_array((factors, (positions, self.set_of.astype(np.int32))), shape)
        values.eliminate_zeros()
        values.sort_indices()
        return replace(table, values=values, samples=list(self.firsts))

    def _combined_cells(self, shares: np.ndarray, scale: ScalePlan) -> pd.DataFrame:
        roles, combined = self._roles, {}
        for column, option in ((roles.weights, "--weights"), (roles.depth, "--depth")):
            if column:
                combined[column] = self._sums(self._numbers(column, option))
        if roles.load:
            combined[roles.load] = self._sums(shares * self._numbers(roles.load, "--load"))
        if roles.offset:
            offsets = self._numbers(roles.offset, "--offset")
            if scale.fits_counts:
                # The offset is a log, and it is the means that were averaged.
                combined[roles.offset] = np.log(self._sums(shares * np.exp(offsets - offsets.max()))) + offsets.max()
            else:
                combined[roles.offset] = self._sums(shares * offsets)
        cells = self._cells.loc[self.firsts].copy()
        for column, values in combined.items():
            # With an exponent, the point cannot be taken for a thousands mark.
            cells[column] = [f"{value:.17e}" for value in values]
        return cells

    def _warn_of_mixtures(self, log: Log) -> None:
        for column in self._cells.columns:
            if names_a_site(column) or names_a_period(column):
                cells = self._cells[column]
                mixed = cells[cells.groupby(self.set_of).transform("nunique") > 1]
                if len(mixed):
                    log.warn(
                        "unlike-replicates",
                        f"--replicates sum combined samples that differ in {column!r}: {listing(mixed.unique())}. "
                        f"To keep them apart, add {as_written(column)} to the formula, or choose one with --keep.",
                    )


def visits_of(timed: pd.DataFrame, terms: pd.DataFrame) -> np.ndarray:
    """A number for each sample, from 0 in order of appearance, shared by those alike in subject, time and terms."""
    keys = [timed["subject"], timed["time"], *(terms[column] for column in terms)]
    return np.asarray(timed.groupby([key.to_numpy() for key in keys], sort=False).ngroup())
