"""Subjects inside clusters: which column is which, and each subject's cluster."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, UsageError, counted, flag, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.study.formula.terms import as_written
from lsvcmm_cli.study.samples.cells import is_missing
from lsvcmm_cli.study.samples.spellings import look_alikes
from lsvcmm_cli.study.samples.usual_names import names_a_cluster


class Nesting(NamedTuple):
    """The columns that the user named. With `ids_restart`, one ID in two clusters is two subjects."""

    subject: str | None
    cluster: str | None
    ids_restart: bool = False


def read_nesting(groupings: list[tuple[str, ...]], metadata: Metadata, plan: DesignPlan, log: Log) -> Nesting:
    """From the formula's random effects, which must agree with --subject and --cluster."""
    columns = list(dict.fromkeys(column for grouping in groupings for column in grouping))
    alone = list(dict.fromkeys(grouping[0] for grouping in groupings if len(grouping) == 1))
    ids_restart = any(len(grouping) > 1 for grouping in groupings)
    if len(columns) > 2 or (ids_restart and (len(alone) != 1 or len(columns) != 2)):
        raise UsageError(
            f"Cannot use these random effects of {listing(columns)}. The model has subjects and at most one level "
            "above them: write (1|subject) or (1|cluster/subject)."
        )
    if len(columns) < 2:
        subject = next((column for column in columns if column != plan.cluster), plan.subject)
        if plan.subject not in (None, subject):
            raise UsageError(
                f"The formula and --subject name different subjects, {subject} and {plan.subject}. If "
                f"{subject} groups the subjects, give {flag('--cluster', subject)}."
            )
        return Nesting(subject, plan.cluster)

    if ids_restart:
        cluster = alone[0]
    elif plan.cluster in columns or plan.subject in columns:
        cluster = columns[plan.cluster == columns[1] or plan.subject == columns[0]]
    else:
        cluster = _outer(columns, metadata)
    subject = columns[cluster == columns[0]]
    for role, given, found in (("subject", plan.subject, subject), ("cluster", plan.cluster, cluster)):
        if given not in (None, found):
            raise UsageError(f"The formula makes {found!r} the {role}, but --{role} names {given!r}. Keep one of them.")
    log.notes.append(f"Took column {subject!r} as the subject and {cluster!r} as the cluster, from the formula.")
    return Nesting(subject, cluster, ids_restart)


def _outer(columns: list[str], metadata: Metadata) -> str:
    cells = metadata.cells[columns]
    cells = cells[~is_missing(cells[columns[0]]) & ~is_missing(cells[columns[1]])]
    # The outer column's values each hold several of the other's; few or none of the inner one's do.
    holding = {
        column: (cells.groupby(column)[other].nunique() > 1).mean() for column, other in (columns, columns[::-1])
    }
    inner, outer = sorted(columns, key=lambda column: (holding[column], names_a_cluster(column)))
    if holding[inner] > 0.5:
        inner, outer = sorted(columns, key=names_a_cluster)
        raise DataError(
            f"In {metadata.source}, neither of {outer!r} and {inner!r} lies inside the other. If {inner} numbers "
            f"start again in each {outer}, write (1|{as_written(outer)}/{as_written(inner)}). If the two are crossed, "
            "keep the subject's random effect and give the other column to --constant."
        )
    return outer


def ids_within(clusters: pd.Series, subjects: pd.Series, log: Log) -> pd.Series:
    """Subject IDs as they are, or as 'cluster/subject' if any is used in two clusters."""
    if clusters.groupby(subjects).nunique().max() == 1:
        return subjects
    ids = (clusters + "/" + subjects).rename(subjects.name)
    log.notes.append(
        f"IDs in {subjects.name!r} recur across {clusters.name!r}, and count as different subjects: "
        f"{ids.nunique():,} in all, such as {ids.iloc[0]!r}."
    )
    return ids


def number_clusters(clusters: pd.Series, subjects: pd.Series, source: str, log: Log) -> np.ndarray:
    """Each subject's cluster, numbered from 0. Both series hold the samples used, sorted by subject."""
    where = f"column {clusters.name!r} of {source}"
    spread = clusters.groupby(subjects).unique()
    if len(split := spread[spread.map(len) > 1]):
        raise DataError(
            f"A subject must stay in one cluster, but {where} changes within {counted(len(split), 'subject')}: "
            f"{split.index[0]!r} is in {listing(split.iloc[0], most=3)}. If IDs start again in each cluster, write "
            f"(1|{clusters.name}/{subjects.name}) in the formula. If subjects moved, give --cluster a column in which "
            "all that were ever together share one value."
        )
    codes, names = pd.factorize(clusters[~subjects.duplicated()])
    if len(names) == 1:
        raise DataError(
            f"All the samples used are {names[0]!r} in {where}, and one cluster cannot show how clusters differ. "
            "Leave out --cluster, or check --keep and --drop."
        )
    log.records.extend(look_alikes(str(clusters.name), list(names)))
    sizes = np.bincount(codes)
    each = counted(int(sizes.max()), "subject")
    each = f"{sizes.min()} to {each}" if sizes.min() < sizes.max() else each
    log.notes.append(f"Column {clusters.name!r} gives {len(names):,} clusters of {each}.")
    return np.asarray(codes)
