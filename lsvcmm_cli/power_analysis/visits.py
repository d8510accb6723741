"""`--visits`: the pilot's samples that stand for a planned study's visits."""

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.labels import time_words
from lsvcmm_cli.numerals import parse_number
from lsvcmm_cli.study.cohort import Cohort

# By judgement. A study in which each animal is sampled once, on one of up to ten days, still passes.
_LEAST_ATTENDANCE = 0.1


def samples_at(visits: tuple[str, ...], cohort: Cohort) -> pd.Series:
    """The planned time of each sample that stays, by its position in the cohort.

    Each subject gives a visit its nearest sample, if it has one within half of the usual gap between two samples.
    At a time that half of the subjects share exactly, the others missed the visit.
    """
    subjects = pd.factorize(cohort.cells[cohort.roles.subject])[0]
    samples = pd.DataFrame({"subject": subjects, "time": cohort.times.values})
    planned = {_time_of(visit, cohort): visit for visit in visits}
    if len(planned) < 2:
        raise DataError(f"--visits gives {listing(visits)}, which are one time. Give two or more.")
    times, everyone = np.array(sorted(planned)), subjects.max() + 1
    gaps = samples.drop_duplicates().groupby("subject")["time"].diff().dropna()
    is_shared = np.array([len(set(subjects[samples["time"] == time])) >= everyone / 2 for time in times])
    reaches = np.where(is_shared, 0, gaps.median() / 2 if len(gaps) else 0)

    nearest = np.abs(cohort.times.values[:, None] - times).argmin(axis=1)
    samples = samples.assign(visit=times[nearest], distance=np.abs(samples["time"] - times[nearest]))
    is_near = (samples["distance"] == 0) | (samples["distance"] < reaches[nearest])
    chosen = samples[is_near].sort_values("distance", kind="stable").drop_duplicates(["subject", "visit"])
    for time, visit in planned.items():
        if (seen := int((chosen["visit"] == time).sum())) < _LEAST_ATTENDANCE * everyone:
            raise DataError(
                f"--visits names {visit!r}, but {seen} of the pilot's {everyone} subjects were sampled then. A pilot "
                f"tells nothing of other times, so choose among its own: {_times_in_words(cohort)}."
            )
    return chosen["visit"].sort_index()


def _time_of(visit: str, cohort: Cohort) -> float:
    """A number, or else a cell of the time column, such as 'Day 7' or a date."""
    if not cohort.times.are_dates and np.isfinite(number := parse_number(visit, ".")):
        return number
    is_named = (cohort.cells[cohort.roles.time].str.casefold() == visit.casefold()).to_numpy()
    if len(times := np.unique(cohort.times.values[is_named])) != 1:
        raise DataError(
            f"--visits names {visit!r}, which is not one time of column {cohort.roles.time!r}. Choose among the "
            f"pilot's: {_times_in_words(cohort)}."
        )
    return float(times[0])


def _times_in_words(cohort: Cohort) -> str:
    times, firsts = np.unique(cohort.times.values, return_index=True)
    words = list(cohort.cells[cohort.roles.time].iloc[firsts] if cohort.times.are_dates else map(time_words, times))
    return ", ".join(words) if len(words) <= 20 else f"from {words[0]} to {words[-1]}"
