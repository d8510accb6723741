"""The pilot, as the units that planned studies are drawn from and the taxa that may change in them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import DataError, UsageError, counted, listing
from lsvcmm_cli.inputs import FeatureTable, Inputs
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    Plan,
)
from lsvcmm_cli.power_analysis.visits import samples_at
from lsvcmm_cli.study.cohort import Cohort, choose_cohort
from lsvcmm_cli.study.samples.usual_names import names_a_cluster
from lsvcmm_cli.study.table.abundance import COUNTS, Abundances, is_prevalent
from lsvcmm_cli.study.table.units import in_working_units

# Thinning a taxon with more of the reads would raise all the others' shares.
LARGEST_SHARE = 0.05
# Three against three, the smallest study in which the test can find anything.
FEWEST_UNITS = 6


@dataclass(frozen=True)
class Pilot:
    """`reads` is features x samples, and `subject`, `unit` and `time` have an entry for each sample.

    `tested` features pass the filter, and `changeable` lists those of them that may be changed, from the rarest to the
    most prevalent. `cluster` names the column of the units, if they are clusters.
    """

    name: str
    reads: sparse.csc_array
    subject: np.ndarray
    unit: np.ndarray
    time: np.ndarray
    tested: int
    changeable: np.ndarray
    cluster: str | None

    @property
    def units(self) -> int:
        return int(self.unit.max()) + 1

    @property
    def subjects(self) -> int:
        return len(np.unique(self.subject))

    def holds(self, each: int) -> bool:
        """Whether any order of its units fills two groups of that many subjects. A group may split its last unit."""
        largest = np.bincount(self.unit[np.unique(self.subject, return_index=True)[1]]).max()
        return bool(2 * each + largest - 1 <= self.subjects)


def prepare_pilot(inputs: Inputs, plan: Plan, visits: tuple[str, ...], log: Log) -> Pilot:
    if plan.filters.adds_clades:
        raise UsageError("'power' plants its changes at one rank. Name that with --rank, or leave --rank out.")
    inputs = in_working_units(inputs, plan.design, log)
    cohort = choose_cohort(inputs, plan, log)
    times = samples_at(visits, cohort) if visits else pd.Series(cohort.times.values)
    cells, roles = cohort.cells.iloc[times.index], cohort.roles
    unit = pd.factorize(cells[roles.cluster or roles.subject])[0]
    _refuse_unfit(cohort, unit.max() + 1, times.nunique())
    _warn_of_clusters(cohort, log)
    if repeats := int(pd.MultiIndex.from_arrays([cohort.cells[roles.subject], cohort.times.values]).duplicated().sum()):
        log.warn(
            "repeated-samples",
            f"{counted(repeats, 'sample')} of the pilot repeat a subject's visit, and so will the planned study's. If "
            "they are of other body sites or periods, choose one with --keep; for replicates, give --replicates sum.",
        )

    counts = cohort.abundances.of_samples(cells.index)
    values = sparse.vstack(list(counts.chunks()), format="csr")
    if cohort.kind != COUNTS:
        values.data = np.maximum(
            np.rint(values.data / _least_values(inputs.table, cells.index, log)[values.indices]), 1
        )
    prevalence = counts.samples_holding() / len(cells)
    is_tested = (prevalence > 0) & is_prevalent(prevalence, plan.filters.min_prevalence)
    shares = values @ (1 / values.sum(axis=0)) / len(cells)
    changeable = np.flatnonzero(is_tested & (shares < LARGEST_SHARE))
    if not len(changeable):
        raise DataError(
            f"No feature of {cohort.table.source} passes the filter with under {LARGEST_SHARE:.0%} of the reads, so "
            "none can be changed while the rest hold still. Lower --min-prevalence, or use a finer --rank."
        )
    return Pilot(
        name=Path(cohort.table.source).name,
        reads=sparse.csc_array(values),
        subject=pd.factorize(cells[roles.subject])[0],
        unit=unit,
        time=times.to_numpy(),
        tested=int(is_tested.sum()),
        changeable=changeable[np.lexsort([shares[changeable], prevalence[changeable]])],
        cluster=roles.cluster,
    )


def _refuse_unfit(cohort: Cohort, units: int, times: int) -> None:
    if units < FEWEST_UNITS:
        raise DataError(
            f"The pilot has {counted(int(units), 'cluster' if cohort.roles.cluster else 'subject')}, and it takes "
            f"{FEWEST_UNITS} to tell how they vary. Check --subject, --cluster, --keep and --drop, or use a public "
            "study of the same habitat as the pilot."
        )
    if times < 2:
        raise DataError(
            f"All the pilot's samples share one time in column {cohort.roles.time!r}, and a longitudinal study needs "
            "two or more. Check --time, --keep and --drop."
        )


def _warn_of_clusters(cohort: Cohort, log: Log) -> None:
    cells, roles = cohort.cells, cohort.roles
    suspects = [
        column
        for column in filter(names_a_cluster, cells.columns)
        if 1 < cells[column].nunique() < cells[roles.subject].nunique()
    ]
    if suspects and not roles.cluster:
        log.warn(
            "power-ignores-clusters",
            f"The pilot has {listing(suspects)}, but these figures are for subjects that are assigned to groups one by "
            "one. If whole cages or families will be assigned, power is lower: name their column with --cluster.",
        )


def _least_values(table: FeatureTable, samples: pd.Index, log: Log) -> np.ndarray:
    """In the table as it was read, since summing to a rank hides a sample's detection limit."""
    log.warn(
        "power-without-depth",
        f"{table.source} holds no counts, so each sample's least positive value stands for one read. If rare taxa "
        "were filtered out of it, that understates the depth and the power: give the counts, or --depth.",
    )
    return Abundances.of(table).of_samples(samples).least_by_sample()
