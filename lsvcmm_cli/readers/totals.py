"""Rows that add up others, where no lineage says so."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.matrices import column_sums
from lsvcmm_cli.readers.profile import Profile, only_rows, with_only_rows

_ADVICE = "Keep the rows of one rank, or add a column of lineages or ranks."
_LEAST_SAMPLES = 4
_LEAST_TELLING_SHARE = 1e-4


def without_named_total(profile: Profile, log: Log) -> Profile:
    row = next((row for row in _named_totals(profile.table) if _is_total(profile.table, row)), None)
    return profile if row is None else with_only_rows(profile, _all_but_total(profile.table, row, log))


def warn_of_named_totals(table: FeatureTable, log: Log) -> None:
    for row in _named_totals(table):
        log.warn(
            "total-row",
            f"{table.features[row]!r} in {table.source} is not the sum of the other features, so it was kept as a "
            "feature. If it is not one, give --drop-features.",
        )


def _named_totals(table: FeatureTable) -> list[int]:
    words = ((row, name) for row, name in enumerate(table.features) if len(name) <= 20 and not name[-1].isdigit())
    return [row for row, name in words if headings.key(name) in headings.TOTAL and len(table.features) > 1]


def without_unnamed_total(table: FeatureTable, log: Log) -> FeatureTable:
    row = int(table.values.sum(axis=1).argmax())
    is_telling = len(table.features) > 2 and np.diff(table.values.indptr)[row] >= _LEAST_SAMPLES
    return only_rows(table, _all_but_total(table, row, log)) if is_telling and _is_total(table, row) else table


def _is_total(table: FeatureTable, row: int) -> bool:
    counts = table.values[[row]].toarray()[0]
    return np.allclose(counts, column_sums(table.values) - counts, rtol=1e-3)


def _all_but_total(table: FeatureTable, row: int, log: Log) -> np.ndarray:
    log.warn("total-row", f"Set aside {table.features[row]!r} in {table.source}: it is the sum of the other features.")
    return np.arange(len(table.features)) != row


def without_subtotals(table: FeatureTable, log: Log) -> FeatureTable:
    """Without rows that are the sum of the run of rows just after or just before them, as in a report."""
    values, kept = table.values, np.ones(len(table.features), dtype=bool)
    marks, is_telling = _marks(values)
    finds, has_twins = {1: 0, -1: 0}, False
    while True:
        rows, found = np.flatnonzero(kept), []
        # Once sums are known to lie on one side, a row that repeats its neighbour there is a parent with one child.
        usual = max(finds, key=finds.__getitem__) if any(finds.values()) else 0
        for step in finds:
            for row, run in _runs(marks, rows[::step], is_telling, 1 if step == usual else 2):
                # Numbered genes and OTUs are features, even where one happens to equal two others.
                if _shape(table.features[row]) != _shape(table.features[run[0]]) and _is_sum(values, row, run):
                    found.append(row)
                    finds[step] += 1
                    has_twins |= len(run) == 1
        if not found:
            break
        kept[found] = False
    if kept.all():
        return table
    names = [table.features[row] for row in np.flatnonzero(~kept)]
    log.warn(
        "total-row",
        f"Set aside {counted(len(names), 'row')} of {table.source}, each the sum of the rows next to it: "
        f"{listing(names)}.",
    )
    times = marks.sum() / marks[kept].sum()
    if has_twins and abs(times - round(times)) > 1e-4:
        log.warn("mixed-ranks", f"{table.source} may hold more such sums, which would count twice. {_ADVICE}")
    return only_rows(table, kept)


def refuse_hidden_ranks(table: FeatureTable, log: Log) -> None:
    """Ranks in no order and with no lineages cannot be told apart, but they show in the totals or as repeated rows."""
    values = table.values
    marks, is_telling = _marks(values)
    top = int(marks.argmax())
    counts, totals = values[[top]].toarray()[0], column_sums(values)
    times = round(totals.sum() / counts.sum()) if is_telling[top] else 0
    if times > 2 and np.allclose(totals, times * counts, rtol=1e-4):
        parts = np.flatnonzero(is_telling & (marks < 0.999 * marks[top]))
        if len(parts) and _are_varied(counts, values[[parts[marks[parts].argmax()]]].toarray()[0]):
            raise DataError(
                f"Every sample of {table.source} totals {times} times {table.features[top]!r}, so it holds several "
                f"ranks, each with all the reads. {_ADVICE}"
            )
    rows = np.flatnonzero(is_telling & (marks >= _LEAST_TELLING_SHARE * marks.sum()))
    firsts: dict[float, str] = {}
    pairs = [(firsts.setdefault(marks[row], table.features[row]), table.features[row]) for row in rows]
    twins = [pair for pair in pairs if _shape(pair[0]) != _shape(pair[1])]
    if len(twins) >= max(3, len(rows) / 5):
        log.warn(
            "mixed-ranks",
            f"{counted(len(twins), 'row')} of {table.source} repeat another, as {twins[0][1]!r} does {twins[0][0]!r}. "
            f"If it holds several ranks, reads count more than once. {_ADVICE}",
        )


def _marks(values: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """One number for each row, so that few rows need be compared in full, and whether a match would mean anything."""
    marks = values @ np.random.default_rng(0).uniform(1, 2, values.shape[1])
    return marks, (np.diff(values.indptr) >= _LEAST_SAMPLES) & (marks > 0)


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _runs(
    marks: np.ndarray, order: np.ndarray, is_telling: np.ndarray, shortest: int
) -> Iterator[tuple[int, np.ndarray]]:
    running = marks[order].cumsum()
    slack = 1e-9 * marks[order] + 1e-14 * running[-1]
    ends = np.minimum(np.searchsorted(running, running + marks[order] - slack), len(order) - 1)
    fits = (abs(running[ends] - running - marks[order]) <= slack) & (ends >= np.arange(len(order)) + shortest)
    for place in np.flatnonzero(fits & is_telling[order]):
        yield order[place], order[place + 1 : ends[place] + 1]


def _is_sum(values: sparse.csr_array, row: int, run: np.ndarray) -> bool:
    """Rows in proportion to each other, and a few single reads, add up by chance."""
    counts, parts = values[[row]].toarray()[0], values[run]
    largest = parts[[int(parts.sum(axis=1).argmax())]].toarray()[0]
    is_varied = len(set(counts)) >= _LEAST_SAMPLES if len(run) == 1 else _are_varied(counts, largest)
    return is_varied and np.allclose(counts, parts.sum(axis=0), rtol=1e-6, atol=0)


def _are_varied(whole: np.ndarray, part: np.ndarray) -> bool:
    return len(set(whole)) >= _LEAST_SAMPLES and not np.allclose(part * whole.sum(), whole * part.sum(), atol=0)
