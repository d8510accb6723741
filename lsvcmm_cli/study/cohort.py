"""Choose the samples to use, and put them in the order of subject and time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import DataError, UsageError
from lsvcmm_cli.inputs import FeatureTable, Inputs, Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    LOAD,
    TOTAL,
    DesignPlan,
    Plan,
)
from lsvcmm_cli.study.samples.cells import numeric_column
from lsvcmm_cli.study.samples.clusters import ids_within, number_clusters
from lsvcmm_cli.study.samples.lookup import refuse_flawed
from lsvcmm_cli.study.samples.origins import events_of, since_origins
from lsvcmm_cli.study.samples.pairing import note_pairing
from lsvcmm_cli.study.samples.periods import with_periods, with_treatments_at_baseline
from lsvcmm_cli.study.samples.replicates import COMBINED, Replicates
from lsvcmm_cli.study.samples.roles import Roles, assign_roles
from lsvcmm_cli.study.samples.roster import Roster
from lsvcmm_cli.study.samples.spellings import with_one_spelling
from lsvcmm_cli.study.samples.times import Times, parse_times
from lsvcmm_cli.study.table import abundance
from lsvcmm_cli.study.table.abundance import Abundances
from lsvcmm_cli.study.table.blanks import find_contaminants
from lsvcmm_cli.study.table.ranks import sum_to_rank
from lsvcmm_cli.study.table.selection import point_out_non_microbes, select_features, standard_features
from lsvcmm_cli.study.table.standards import check_loads, warn_of_dropped_share


@dataclass(frozen=True)
class Cohort:
    """`cells` and `times` hold the samples used. `samples` lists all, with reason, subject, time and depth.

    Where replicates were combined, `table`, `abundances` and `cells` hold the result, under the first one's ID.
    `standard` has each sample's reads of the `standard_features`; or, under --load, of the whole table as read.
    """

    roles: Roles
    table: FeatureTable
    abundances: Abundances
    kind: str
    least_depth: float
    cells: pd.DataFrame
    times: Times
    samples: pd.DataFrame
    # As Layout.clusters.
    clusters: np.ndarray | None
    standard: pd.Series
    standard_features: list[str]
    metadata: Metadata
    # By feature, if there are blanks to judge by.
    contaminants: pd.Series | None
    # For --community: the features before any were summed to a rank.
    unranked: Abundances | None

    def numbers(self, column: str, need: str, *, positive: bool = False) -> np.ndarray:
        """A numeric column of the samples used. `need` tells the user what it must hold."""
        return numeric_column(self.cells[column], self.metadata, need, positive=positive)

    @cached_property
    def depths(self) -> np.ndarray:
        """Each sample's reads of the features that count: the table's, unless --depth states them."""
        if not self.roles.depth:
            return np.asarray(self.abundances.depths[self.cells.index].to_numpy())
        reads = self.numbers(self.roles.depth, "positive numbers of reads, being the --depth", positive=True)
        return np.maximum(reads - self.standard.to_numpy(), 1) if self.standard_features else reads


def choose_cohort(inputs: Inputs, plan: Plan, log: Log) -> Cohort:
    design, filters, scale = plan.design, plan.filters, plan.scale
    metadata = with_periods(inputs.metadata, inputs.table.samples, design)
    roles = assign_roles(metadata, design, log)
    refuse_flawed(metadata, roles.columns)
    if scale.load_of and not roles.load:
        raise UsageError("--load-of says what a load counts, and needs --load. Give that too, or leave it out.")
    is_standard = standard_features(inputs.table, filters, scale, log)
    standard = _summed(inputs.table, is_standard | (scale.reference == LOAD))
    table = select_features(inputs.table, is_standard, filters, scale, log)
    unranked = [table] if plan.describes_community else []
    table = table if filters.rank is None else sum_to_rank(table, filters.rank, log)
    abundances = Abundances.of(table)

    roster = Roster(table.samples, metadata, log)
    blanks = roster.take_blanks(design.controls)
    roster.apply_filters(design)
    roster.drop_missing([roles.subject, roles.time])
    timed, times = _timed(roster, roles, metadata, design, log)
    metadata = roster.metadata = with_treatments_at_baseline(metadata, timed, roles, design, log)
    roster.drop_missing(roles.columns)
    named = [*roles.term_columns, *filter(None, [roles.cluster])]
    metadata = with_one_spelling(metadata, named, timed.loc[roster.used, "subject"], log)
    kind = abundances.kind(roster.used)
    contaminants = None
    if design.controls:
        contaminants = find_contaminants(inputs.table, abundances, roster.used, blanks, scale, log)

    cells, depths = metadata.cells, abundances.depths
    if roles.load:
        # Before replicates are averaged, which would hide a bad one. An empty sample needs no load.
        check_loads(cells.loc[roster.used[depths[roster.used] > 0], roles.load], metadata, log)
    if design.sums_replicates:
        replicates = Replicates(timed.loc[roster.used], roles, metadata)
        if len(replicates.others):
            del abundances  # It may hold a sorted copy of the table.
            (table, standard, *unranked), cells = replicates.combine(
                [table, standard, *unranked], depths, kind, scale, log
            )
            abundances = Abundances.of(table)
            depths = abundances.depths.combine_first(depths)
            roster.reasons[replicates.others] = COMBINED
        else:
            log.notes.append("No two samples share a subject, a time and every term, so none were combined.")

    if roles.depth and kind != "counts" and filters.min_depth is not None:
        least_depth = filters.min_depth
        reads = numeric_column(cells.loc[roster.used, roles.depth], metadata, "numbers, being the --depth")
    else:
        least_depth, reads = (
            abundance.least_depth(abundances, kind, filters.min_depth, scale),
            depths[roster.used].to_numpy(),
        )
    if least_depth > 0:
        roster.drop(roster.used[reads < least_depth], f"depth below {least_depth:g}")
    if not scale.is_as_given:
        roster.drop(roster.used[depths[roster.used] == 0], "no reads" if scale.counts_reads else "nothing detected")

    point_out_non_microbes(inputs.table, roster.used, filters, scale, log)
    used = timed.loc[roster.used].sort_values(["subject", "time"], kind="stable")
    cells = cells.loc[used.index].copy()
    cells[roles.subject] = used["subject"]
    note_pairing(used, cells, roles, log)
    samples = roster.reasons.to_frame("reason").join(timed).assign(depth=depths)
    times = replace(times, values=used["time"].to_numpy())
    clusters = (
        number_clusters(cells[roles.cluster], cells[roles.subject], metadata.source, log) if roles.cluster else None
    )
    totals = pd.Series(standard.values.toarray()[0], standard.samples)[cells.index]
    if roles.load:
        kept = (depths[cells.index] / totals).to_numpy()
        if roles.load != TOTAL and filters.drop_features and not scale.load_of:
            warn_of_dropped_share(kept, log)
        if roles.load == TOTAL and scale.load_of == "kept":
            # An absolute table's amounts stand either way. Only their sum loses the dropped features.
            cells[TOTAL] = [f"{load:.17e}" for load in cells[TOTAL].astype(float) * kept]
    names = [inputs.table.features[row] for row in np.flatnonzero(is_standard)]
    return Cohort(
        roles=roles,
        table=table,
        abundances=abundances,
        kind=kind,
        least_depth=least_depth,
        cells=cells,
        times=times,
        samples=samples,
        clusters=clusters,
        standard=totals,
        standard_features=names,
        metadata=inputs.metadata,
        contaminants=contaminants,
        unranked=Abundances.of(unranked[0]) if unranked else None,
    )


def _summed(table: FeatureTable, features: np.ndarray) -> FeatureTable:
    """One row, added up in the order of the IDs."""
    rows = np.array(sorted(np.flatnonzero(features), key=table.features.__getitem__), int)
    return replace(table, values=sparse.csr_array(table.values[rows].sum(axis=0)[None]), features=["standard"])


def _timed(
    roster: Roster, roles: Roles, metadata: Metadata, design: DesignPlan, log: Log
) -> tuple[pd.DataFrame, Times]:
    """A subject's clock starts at its first sample, even if that one is then dropped, unless its time is unreadable."""
    roster.drop_missing([roles.period] if roles.period else [])
    subjects = _subjects(roster, roles, log)
    events = events_of(roster, subjects, roles.event, metadata, log) if roles.event else None
    subjects = subjects[roster.used]
    try:
        times = parse_times(roster.cells(roles.time), metadata, design.date_format, log, design.time_labels)
    except DataError:
        roster.drop_missing(roles.columns)
        if len(roster.used) == len(subjects):
            raise
        subjects = subjects[roster.used]
        times = parse_times(roster.cells(roles.time), metadata, design.date_format, log, design.time_labels)
    times = since_origins(times, subjects, events, roles, metadata, design)
    return subjects.to_frame("subject").assign(time=times.values), times


def _subjects(roster: Roster, roles: Roles, log: Log) -> pd.Series:
    if not (roles.cluster and roles.ids_restart):
        return roster.cells(roles.subject)
    roster.drop_missing([roles.cluster])
    return ids_within(roster.cells(roles.cluster), roster.cells(roles.subject), log)
