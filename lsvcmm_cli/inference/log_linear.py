"""Quasi-Poisson fits of many rows of counts to one small design."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model.layout import Array

_NEWTON_STEPS, _LARGEST_STEP, _TOLERANCE = 60, 3.0, 1e-6


class LogLinearFit(NamedTuple):
    """Per row: the coefficients (R x k), the inverse of their information (R x k x k), and the rates (R x n)."""

    solution: Array
    inverse: Array
    rates: Array


def half_reads(design: Array, sizes: Array) -> Array:
    """Half a read for each group that the design's columns form, shared among its samples by their sizes."""
    scaled = design * np.sqrt(sizes)[:, None]
    return np.asarray(np.vecdot(scaled @ np.linalg.pinv(scaled.T @ scaled, 1e-10, hermitian=True), scaled) / 2)


def fit_log_linear(design: Array, counts: Array, sizes: Array) -> LogLinearFit:
    """The mean of counts (R x n, positive) is sizes·exp(design·b). The design (n x k) has full rank."""
    cells, position = np.unique(design, axis=0, return_inverse=True)
    order = np.argsort(position.ravel(), kind="stable")
    starts = np.searchsorted(position.ravel()[order], np.arange(len(cells)))
    totals, exposures = (
        np.add.reduceat(np.broadcast_to(part, counts.shape)[:, order], starts, axis=1) for part in (counts, sizes)
    )
    outer, size = (cells[:, :, None] * cells[:, None, :]).reshape(len(cells), -1), design.shape[1]

    def information(means: Array) -> Array:
        matrices = (means @ outer).reshape(-1, size, size)
        return np.asarray(matrices * (1 + 1e-10 * np.eye(size)))

    start = (totals * np.log(totals / exposures)) @ cells
    solution, moving = np.linalg.solve(information(totals), start[:, :, None])[:, :, 0], np.arange(len(counts))
    for _ in range(_NEWTON_STEPS):
        means = exposures[moving] * np.exp((solution[moving] @ cells.T).clip(-200, 200))
        step = np.linalg.solve(information(means), ((totals[moving] - means) @ cells)[:, :, None])[:, :, 0]
        largest = np.abs(step @ cells.T).max(axis=1)
        solution[moving] += step * np.minimum(1, _LARGEST_STEP / np.maximum(largest, 1e-300))[:, None]
        if not len(moving := moving[largest > _TOLERANCE]):
            break
    rates = np.exp((solution @ cells.T).clip(-200, 200))
    inverse = np.linalg.inv(information(exposures * rates))
    solution[moving] = np.nan
    return LogLinearFit(solution, inverse, rates[:, position.ravel()])


def independent_columns(columns: Array) -> Array:
    """Marks each column that those before it do not determine."""
    basis, kept = np.zeros((len(columns), 0)), np.zeros(columns.shape[1], bool)
    for index, column in enumerate(columns.T):
        leftover = column - basis @ (basis.T @ column)
        if (norm := np.linalg.norm(leftover)) > 1e-7 * np.linalg.norm(column):
            basis, kept[index] = np.column_stack([basis, leftover / norm]), True
    return kept
