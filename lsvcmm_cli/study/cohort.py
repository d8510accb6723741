"""Choose the samples to use, and put them in the order of subject and time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsvcmm_cli.inputs import FeatureTable, Inputs
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.study.design.clusters import ids_within, number_clusters
from lsvcmm_cli.study.design.roles import Roles, assign_roles
from lsvcmm_cli.study.design.time_grid import sample_times
from lsvcmm_cli.study.response import abundance
from lsvcmm_cli.study.response.abundance import Abundances
from lsvcmm_cli.study.response.selection import select_features
from lsvcmm_cli.study.samples.roster import Roster
from lsvcmm_cli.study.samples.times import Times


@dataclass(frozen=True)
class Cohort:
    """`cells` and `times` hold the samples used. `samples` lists all, with reason, subject, time and depth."""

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


def choose_cohort(inputs: Inputs, settings: Settings, log: Log) -> Cohort:
    metadata = inputs.metadata
    roles = assign_roles(metadata, settings, log)
    table = select_features(inputs.table, settings, log)
    abundances = Abundances.of(table)

    roster = Roster(table.samples, metadata, log)
    roster.apply_filters(settings)
    roster.drop_missing([roles.subject, roles.time])
    # A subject's clock starts at its first sample, even if that one is then dropped.
    timed = _subjects(roster, roles, log).to_frame("subject")
    times = sample_times(roster.cells(roles.time), timed["subject"], metadata, settings, log)
    timed["time"] = times.values
    roster.drop_missing(roles.columns)
    kind = abundances.kind(roster.used)
    least_depth = abundance.least_depth(abundances, kind, settings)
    if least_depth > 0:
        roster.drop(roster.used[abundances.depths[roster.used] < least_depth], f"depth below {least_depth:g}")
    if settings.transform == "clr":
        roster.drop(roster.used[abundances.depths[roster.used] == 0], "no reads")
    used = timed.loc[roster.used].sort_values(["subject", "time"], kind="stable")
    cells = metadata.cells.loc[used.index].copy()
    cells[roles.subject] = used["subject"]

    samples = roster.reasons.to_frame("reason").join(timed).assign(depth=abundances.depths)
    times = replace(times, values=used["time"].to_numpy())
    clusters = (
        number_clusters(cells[roles.cluster], cells[roles.subject], metadata.source, log) if roles.cluster else None
    )
    return Cohort(roles, table, abundances, kind, least_depth, cells, times, samples, clusters)


def _subjects(roster: Roster, roles: Roles, log: Log) -> pd.Series:
    if not (roles.cluster and roles.ids_restart):
        return roster.cells(roles.subject)
    roster.drop_missing([roles.cluster])
    return ids_within(roster.cells(roles.cluster), roster.cells(roles.subject), log)
