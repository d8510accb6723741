"""Rows that add up others, where no lineage says so."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lsvcmm_cli.errors import counted, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.matrices import column_sums
from lsvcmm_cli.readers.profile import only_rows

_LEAST_SAMPLES = 4


def without_named_total(table: FeatureTable, log: Log) -> FeatureTable:
    for row, feature in enumerate(table.features):
        if (
            len(feature) > 20
            or feature[-1].isdigit()
            or headings.key(feature) not in headings.TOTAL
            or len(table.features) == 1
        ):
            continue
        if _is_total(table, row):
            return _without_total(table, row, log)
        log.warn(
            "total-row",
            f"{feature!r} in {table.source} is not the sum of the other features, so it was kept as a feature. "
            "If it is not one, give --drop-features.",
        )
    return table


def without_unnamed_total(table: FeatureTable, log: Log) -> FeatureTable:
    row = int(table.values.sum(axis=1).argmax())
    is_telling = len(table.features) > 2 and np.diff(table.values.indptr)[row] >= _LEAST_SAMPLES
    return _without_total(table, row, log) if is_telling and _is_total(table, row) else table


def _is_total(table: FeatureTable, row: int) -> bool:
    own = table.values[[row]].toarray()[0]
    return np.allclose(own, column_sums(table.values) - own, rtol=1e-3)


def _without_total(table: FeatureTable, row: int, log: Log) -> FeatureTable:
    log.warn("total-row", f"Set aside {table.features[row]!r} in {table.source}: it is the sum of the other features.")
    return only_rows(table, np.arange(len(table.features)) != row)


def without_subtotals(table: FeatureTable, log: Log) -> FeatureTable:
    """Without rows that are the sum of the run of rows just after or just before them, as in a report."""
    values, kept = table.values, np.ones(len(table.features), dtype=bool)
    # One number stands for each row, so that runs are found by bisection and only those are compared in full.
    marks = values @ np.random.default_rng(0).uniform(1, 2, values.shape[1])
    is_telling = (np.diff(values.indptr) >= _LEAST_SAMPLES) & (marks > 0)
    while True:
        rows = np.flatnonzero(kept)
        found = [
            row
            for order in (rows, rows[::-1])
            for row, run in _runs(marks, order, is_telling)
            # Numbered genes and OTUs are features, even where one happens to equal two others.
            if _shape(table.features[row]) != _shape(table.features[run[0]]) and _is_sum(values, row, run)
        ]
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
    return only_rows(table, kept)


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _runs(marks: np.ndarray, order: np.ndarray, is_telling: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    running = marks[order].cumsum()
    slack = 1e-9 * marks[order] + 1e-14 * running[-1]
    ends = np.minimum(np.searchsorted(running, running + marks[order] - slack), len(order) - 1)
    fits = (abs(running[ends] - running - marks[order]) <= slack) & (ends > np.arange(len(order)) + 1)
    for place in np.flatnonzero(fits & is_telling[order]):
        yield order[place], order[place + 1 : ends[place] + 1]


def _is_sum(values: sparse.csr_array, row: int, run: np.ndarray) -> bool:
    """Rows in proportion to each other, and a few single reads, add up by chance."""
    own, parts = values[[row]].toarray()[0], values[run]
    largest = parts[[int(parts.sum(axis=1).argmax())]].toarray()[0]
    is_varied = len(set(own)) >= _LEAST_SAMPLES and not np.allclose(largest * own.sum(), own * largest.sum(), atol=0)
    return is_varied and np.allclose(own, parts.sum(axis=0), rtol=1e-6, atol=0)
