"""Recognise a cross-over or paired design: one in which most subjects are seen at several levels of a term."""

import pandas as pd

from lsvcmm_cli.log import Log
from lsvcmm_cli.study.samples.roles import Roles
from lsvcmm_cli.study.samples.usual_names import names_a_site, names_a_trait

_MOST_LEVELS = 10


def note_pairing(timed: pd.DataFrame, cells: pd.DataFrame, roles: Roles, log: Log) -> None:
    """`timed` has the subject and time of each sample used, in that order."""
    subject = timed["subject"]
    if roles.period:
        log.notes.append(
            f"Time counts from the start of each period ({roles.period}), which has its own baseline and course. It is "
            "assumed that nothing carries over from one period into the course of the next."
        )
    for column in roles.listed_columns:
        levels = cells[column]
        if levels.nunique() > _MOST_LEVELS or names_a_trait(column):
            continue
        at_once = levels.groupby([subject, timed["time"]]).nunique().groupby(level=0).max() > 1
        if at_once.mean() >= 0.5 or _take_turns(levels, subject):
            design = "paired" if names_a_site(column) else "cross-over or paired"
            log.notes.append(
                f"Read as a {design} design: each ID in {roles.subject!r} is one individual, seen at several levels "
                f"of {column!r} and compared with itself."
            )


def _take_turns(levels: pd.Series, subject: pd.Series) -> bool:
    """Whether nearly all subjects have one spell at each of several levels, and not all in the same order."""
    by_subject = levels.groupby(subject)
    spells, distinct = (levels != by_subject.shift()).groupby(subject).sum(), by_subject.nunique()
    return bool(((distinct > 1) & (spells == distinct)).mean() >= 0.8 and by_subject.first().nunique() > 1)
