"""A sample's size factor is what its counts are divided by. The larger it is, the rarer a taxon that it can detect."""

import numpy as np

from lsvcmm_cli.model.layout import Array

# With power 0, one dominant taxon rules the sum; with 1, the rare ones' noise does. Chosen on planted real counts.
_SHARE_POWER = 0.75
# By judgement: enough to steady a sample that holds hardly any taxa, and too little to move one that holds dozens.
_PRIOR_TAXA = 3
_ALTERNATIONS = 5


def log_size_factors_of(counts: Array, depths: Array) -> Array:
    """log Σ count/(the taxon's mean share)^0.75, with half a read of a middling taxon. Counts are taxa x samples.

    The result is scaled to have the depths' mean log. Like DESeq's median of ratios (Anders and Huber 2010, Genome
    Biology 11, R106) it weighs taxa about alike, but a sum needs no taxon to be in every sample.
    """
    weights = (counts / depths).mean(axis=1) ** -_SHARE_POWER
    logs = np.log(weights @ counts + np.median(weights) / 2)
    return np.asarray(logs + np.mean(np.log(depths) - logs))


def mean_logs_where_present(logs: Array, weights: Array, expected: Array) -> Array:
    """The CLR's centre without the zeros: the c of log count = the taxon's level + c, by alternating least squares.

    `logs` and `weights` are taxa x samples. Each sample's `expected` centre counts as a few more taxa.
    """
    centres, sums = expected, np.einsum("ij,ij->j", weights, logs)
    for _ in range(_ALTERNATIONS):
        levels = (np.vecdot(weights, logs) - weights @ centres) / np.maximum(weights.sum(axis=1), 1e-300)
        totals = sums - levels @ weights + _PRIOR_TAXA * expected
        centres = totals / (weights.sum(axis=0) + _PRIOR_TAXA)
    return centres


def equalizing_retentions(log_size_factors: Array, strata: Array, groups: Array, fewest: int = 1) -> Array:
    """The log of the share of its reads that each sample keeps, so that a stratum's groups are equally sensitive.

    A sample comes down to the least of the groups' size factors at its quantile. Group -1 keeps all its reads, and
    one of under `fewest` samples comes down with the rest, but sets no level.
    `log_size_factors` has the samples on its last axis, and may have a row for each of several trials.
    """
    trials = np.atleast_2d(log_size_factors)
    matched = trials.copy()
    for stratum in np.unique(strata[groups >= 0]):
        rows = np.flatnonzero((strata == stratum) & (groups >= 0))
        members = [rows[groups[rows] == group] for group in np.unique(groups[rows])]
        quantiles = np.hstack([_quantiles(trials[:, group]) for group in members])
        large = [group for group in members if len(group) >= fewest] or members
        matched[:, np.concatenate(members)] = np.min([_at(trials[:, group], quantiles) for group in large], axis=0)
    return np.asarray(np.minimum(matched - trials, 0).reshape(log_size_factors.shape))


def _quantiles(values: Array) -> Array:
    """Each value's, in its row. Ties share their middle one, so that the order of the samples does not matter."""
    rows = np.arange(len(values))[:, None]
    # Lifted clear of one another, the rows can be searched as one.
    lifted = values + rows * (np.ptp(values) + 1)
    ordered = np.sort(lifted, axis=None)
    return np.asarray(
        (ordered.searchsorted(lifted) + ordered.searchsorted(lifted, "right")) / 2 / values.shape[1] - rows
    )


def _at(values: Array, quantiles: Array) -> Array:
    """Each row's values at its quantiles, by linear interpolation."""
    count = values.shape[1]
    places = (quantiles * count - 0.5).clip(0, count - 1) + count * np.arange(len(values))[:, None]
    return np.asarray(np.interp(places, np.arange(values.size), np.sort(values, axis=1).ravel()))
