"""Find the planned visits behind times that scatter around them, as days 28, 30 and 33 do around day 30."""

import numpy as np
import pandas as pd

from lsvcmm_cli.options.plan import (
    DEFAULT_GRID_SIZE,
    MOST_OBSERVED_GRID_TIMES,
)

# How far a sample may lie from its visit, as a share of the way to the next. Evenly spread times reach 0.5.
REACH = 0.3
# Times that could each be on the grid, with enough subjects at each, are joined only if this close.
_NARROW_REACH, _ENOUGH_SUBJECTS = 0.1, 4
_STRAY_SHARE = 0.1
_USUAL_STEPS = (30, 28, 14, 10, 7, 5)


def planned_visits(times: np.ndarray, subjects: np.ndarray, *, are_dates: bool) -> np.ndarray | None:
    """The visits' times; None if the samples do not gather around a few, or already lie exactly on them."""
    seen = pd.DataFrame({"time": times, "subject": pd.factorize(subjects)[0]}).drop_duplicates()
    times, subjects = seen["time"].to_numpy(), seen["subject"].to_numpy()
    everyone, attendance = subjects.max() + 1, np.unique(times, return_counts=True)[1]
    # Few times can all be on the grid, so nothing is gained by overlooking a sample that fits no visit.
    are_few = len(attendance) <= MOST_OBSERVED_GRID_TIMES
    strays = 0 if are_few else _STRAY_SHARE
    window = _windows(times, subjects, int(strays * everyone))
    if window.max() + 1 == len(attendance):
        return None

    sizes = np.bincount(window)
    is_visit = are_few | (sizes > min(2, strays * everyone))
    is_visit[[0, -1]] = True
    centres = seen["time"].groupby(window).quantile(0.5, interpolation="nearest").to_numpy()[is_visit]
    if not 2 <= len(centres) <= MOST_OBSERVED_GRID_TIMES or len(times) < everyone * len(centres) / 2:
        return None
    nearest, distance = distances(times, centres)
    near = distance <= (_NARROW_REACH if are_few and attendance.min() >= _ENOUGH_SUBJECTS else REACH)
    beyond = (times < centres[0]) | (times > centres[-1])
    if (
        (~near).mean() > strays
        or (np.bincount(nearest, ~near) / np.bincount(nearest)).max() > 3 * strays
        or (distance[beyond] > 0.5).any()
    ):
        return None
    if len(centres) > DEFAULT_GRID_SIZE and not distance[near].any():
        # A long run of whole weeks or months, some of them thinly sampled: nothing scatters.
        return None
    if are_dates or (times % 1).any():
        return centres
    return _rounded(centres, pd.Series(times[near]).groupby(nearest[near]).agg(["mean", "sem", "min", "max"]))


def distinct_visits(times: np.ndarray, subjects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of any visits that half of the subjects attended and that stand apart; and which samples are at one."""
    subjects = pd.factorize(subjects)[0]
    everyone = subjects.max() + 1
    window = _windows(times, subjects, int(_STRAY_SHARE * everyone))
    samples = pd.DataFrame({"time": times, "subject": subjects}).groupby(window)
    first, last = samples["time"].min().to_numpy(), samples["time"].max().to_numpy()
    gaps = np.concatenate([[np.inf], first[1:] - last[:-1], [np.inf]])
    is_visit = samples["subject"].nunique().to_numpy() >= max(everyone / 2, _ENOUGH_SUBJECTS)
    is_visit &= last - first <= 2 * np.minimum(gaps[:-1], gaps[1:])
    return samples["time"].quantile(0.5, interpolation="nearest").to_numpy()[is_visit], is_visit[window]


def distances(times: np.ndarray, visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each time's nearest visit, and its distance as a share of the gap that it lies in, or else of the end one."""
    nearest = np.abs(times[:, None] - visits).argmin(axis=1)
    gaps = np.diff(visits)[np.clip(np.searchsorted(visits, times) - 1, 0, len(visits) - 2)]
    return nearest, np.abs(times - visits[nearest]) / gaps


def _windows(times: np.ndarray, subjects: np.ndarray, most_repeats: int) -> np.ndarray:
    """Each sample's window. Neighbours are joined, the closest first, unless subjects then come twice."""
    distinct, position, counts = np.unique(times, return_inverse=True, return_counts=True)
    ordered = subjects[np.argsort(position, kind="stable")]
    bounds = np.concatenate([[0], np.cumsum(counts)])
    # At a window's first and last time, the position of its other end.
    other_end, is_start = np.arange(len(distinct)), np.ones(len(distinct), bool)
    for gap in np.argsort(np.diff(distinct), kind="stable"):
        first, last = other_end[gap], other_end[gap + 1]
        members = ordered[bounds[first] : bounds[last + 1]]
        if len(members) - np.count_nonzero(np.bincount(members)) <= most_repeats:
            other_end[first], other_end[last], is_start[gap + 1] = last, first, False
    return np.asarray(np.cumsum(is_start)[position] - 1)


def _rounded(centres: np.ndarray, windows: pd.DataFrame) -> np.ndarray:
    """The multiples of the usual step that best explains the windows' means, if one does."""
    mean, error = windows["mean"].to_numpy(), np.maximum(windows["sem"].fillna(0).to_numpy(), 1e-9)
    scattered = (windows["min"] < windows["max"]).to_numpy()
    best, least = centres, np.inf
    for step in _USUAL_STEPS:
        planned = np.where(scattered, np.round(mean / step) * step + 0.0, centres)
        scores = ((planned - mean) / error)[scattered]
        # A small step comes close to any mean, so it must come closer.
        cost = np.sum(scores**2 / 2 - np.log(step))
        inside = ((windows["min"] <= planned) & (planned <= windows["max"])).all()
        if inside and (np.abs(scores) <= 4).all() and cost < least:
            best, least = planned, cost
    return best
