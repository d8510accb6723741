"""Samples' sizes, from the counts of a panel of taxa: by the typical taxon, and by the taxa that each one holds."""

import numpy as np

from lsvcmm_cli.inference.magnitude.log_linear import LogLinear, half_reads, independent_columns
from lsvcmm_cli.inference.magnitude.modes import modes
from lsvcmm_cli.inference.windows import time_bins
from lsvcmm_cli.model.layout import Array, Layout

FEWEST_TAXA, _FEWEST_READS = 5, 20
# A mode is about half as precise as a mean.
_MODE_INEFFICIENCY, _STANDARD_ERRORS = 2.0, 2.0
_TAXA_FOR_DEPTH, _ALTERNATIONS = 3, 5


def sizes_where_present(logs: Array, weights: Array, log_depths: Array) -> Array:
    """The CLR's centre without the zeros: each sample's mean log over the taxa that it holds, less their usual levels.

    `logs` and `weights` are taxa x samples. Depth counts as a few more taxa, for the samples that hold hardly any.
    """
    sizes = log_depths
    for _ in range(_ALTERNATIONS):
        levels = np.vecdot(weights, logs - sizes) / np.maximum(weights.sum(axis=1), 1e-300)
        totals = (weights * (logs - levels[:, None])).sum(axis=0) + _TAXA_FOR_DEPTH * log_depths
        sizes = totals / (weights.sum(axis=0) + _TAXA_FOR_DEPTH)
    return sizes


def typical_shifts(counts: Array, log_depths: Array, layout: Layout) -> Array:
    """Per sample, the typical taxon's log share less its usual one. `counts` is a panel of taxa x samples, in reads."""
    depths, shifts = np.exp(log_depths - log_depths.mean()), np.zeros(layout.samples)
    columns = np.hstack([layout.varying, layout.constant])
    usual = np.log(np.maximum(counts.sum(axis=1), 1) / depths.sum())
    for members in time_bins(layout).members.astype(bool):
        seen = counts[:, members].sum(axis=1) >= _FEWEST_READS
        if np.count_nonzero(seen) < FEWEST_TAXA:
            continue
        design = columns[members][:, independent_columns(columns[members])]
        design[:, 1:] -= design[:, 1:].mean(axis=0)
        reads = counts[seen][:, members] + half_reads(design, depths[members])
        solution = LogLinear(design).solve(reads, depths[members])
        solution[:, 0] -= usual[seen]
        shifts[members] = design @ _clear_modes(solution[np.isfinite(solution).all(axis=1)])
    return shifts


def _clear_modes(values: Array) -> Array:
    """Each column's mode, drawn to zero unless it stands clear of its own noise."""
    if len(values) < FEWEST_TAXA:
        return np.zeros(values.shape[1])
    centres = modes(values)
    spreads = np.median(np.abs(values - centres), axis=0) / 0.6745
    noise = (_STANDARD_ERRORS * _MODE_INEFFICIENCY * spreads) ** 2 / len(values)
    return np.asarray(centres * np.maximum(1 - noise / np.maximum(centres**2, 1e-300), 0))
