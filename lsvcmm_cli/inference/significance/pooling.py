"""How likely an effect is in each window and channel: beforehand, and as a panel of other features shows it.

The latter is empirical Bayes over a grid of patterns, as in Urbut et al. (2019), Nature Genetics 51, 187-195.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import special

from lsvcmm_cli.inference.significance.channels import AllSamples, Channel, Presence, Reads, WherePresent
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inference.significance.pooled_kernels import set_likelihood_ratios, set_shares, window_ends
from lsvcmm_cli.inference.significance.schemes import Scheme
from lsvcmm_cli.inference.significance.scores import Scores, over_units
from lsvcmm_cli.inference.windows import Bins
from lsvcmm_cli.model.layout import Array

# A true effect's variance over the noise's, for one tested column: a z-score of about 3, where findings begin.
_SIGNAL = 9.0
# Real differences mostly last, and these are the odds that one shows best in each channel. Chosen on real labels.
_LASTING_ODDS = {AllSamples: 3, Reads: 3, Presence: 2, WherePresent: 1}
# That expectation counts as this many changed features, so that a panel with few effects leaves it as it is.
_PRIOR_FEATURES = 3
# The share of the weights that stays even over the windows, so that a taxon with a time of its own is not hidden.
_EVEN_SHARE = 0.3
# Among fewer, too little of the units' space is left to keep correlated features from vouching for one another.
_FEWEST_UNITS = 16
# A feature's leading directions hold this share of its scores' variance, and number at most a quarter of the units.
_EXPLAINED, _UNITS_PER_DIRECTION = 0.9, 4


def likelihood_ratio(columns: int) -> tuple[np.float32, np.float32]:
    """`factor` and `rate` in factor·exp(rate·T), the ratio of the densities N(0, 1 + signal) and N(0, 1).

    T has mean 1 without an effect. For one column they are √0.1 and 0.45.
    """
    signal = _SIGNAL / np.sqrt(columns)
    return np.float32((1 + signal) ** (-columns / 2)), np.float32(columns * signal / (1 + signal) / 2)


def _shares_beforehand(bins: Bins, channels: Sequence[type]) -> tuple[Array, Array]:
    """Each is C x W, and sums to 1: where effects are expected before the panel is seen, and an even spread.

    Presence is scored over all of time alone: in shorter windows it found no more on real labels. A change has no
    such window, and one that lasts from the baseline on is just what a standing gap can pass for.
    """
    lasting = np.outer([_LASTING_ODDS[channel] for channel in channels], bins.windows.all(axis=1))
    even = np.outer([channel is not Presence for channel in channels], np.ones(len(bins.windows)))
    even = np.asarray(even / even.sum(), np.float32)
    return _mixed((lasting / lasting.sum()).astype(np.float32), even) if lasting.any() else even, even


def _mixed(weights: Array, even: Array) -> Array:
    return np.asarray((1 - _EVEN_SHARE) * weights + _EVEN_SHARE * even)


def log_evidence(standardized: Array, bins: Bins) -> Array:
    """log Σ weight·exp(rate·T), from z-scores (F x C x W x columns), with no panel and the channels alike."""
    rate, weights = likelihood_ratio(standardized.shape[3])[1], _mixed(*_shares_beforehand(bins, [AllSamples]))
    return np.asarray(special.logsumexp(rate * np.square(standardized).sum(axis=3), axis=(1, 2), b=weights))


def learns_weights(scheme: Scheme) -> bool:
    return scheme.units >= _FEWEST_UNITS


class WindowsInUse:
    """The `windows` that have any weight, among all the channels'. Their `ends` count along the rows of `rows_of`.

    A channel that is scored over all of time alone takes one row, and any other a row for each bin.
    """

    def __init__(self, bins: Bins, weights: Array) -> None:
        self.windows = np.flatnonzero(weights)
        self._is_whole = np.count_nonzero(weights[:, ~bins.windows.all(axis=1)], axis=1) == 0
        firsts = np.cumsum([0, *np.where(self._is_whole, 1, bins.count)])
        channel, window = np.nonzero(weights)
        self.ends = np.ascontiguousarray(firsts[channel] + np.array(bins.ends)[:, window] * ~self._is_whole[channel])

    def rows_of(self, parts: Array) -> Array:
        """From F x C x bins x k x U to F x rows x k x U."""
        channels = zip(parts.swapaxes(0, 1), self._is_whole, strict=True)
        return np.concatenate(
            [bins.sum(axis=1, keepdims=True) if is_whole else bins for bins, is_whole in channels], axis=1
        )


class WindowWeights:
    """`panel` lists the P features whose channels are given. The K windows are the channels', up to the last in use."""

    def __init__(self, comparison: Comparison, panel: Array, of_panel: Iterable[Sequence[Channel]]) -> None:
        scheme, chunks = comparison.scheme, iter(of_panel)
        self._places = {feature: place for place, feature in enumerate(panel.tolist())}
        self._tested, first = scheme.resampling.observed.tested, next(chunks)
        prior, even = _shares_beforehand(comparison.bins, list(map(type, first)))
        # That differences last was measured on tables of taxa, and not on a lone series such as a diversity.
        prior = prior if len(panel) > 1 else even
        self._prior, self.in_use = np.trim_zeros(prior.ravel(), "b"), WindowsInUse(comparison.bins, prior)
        self._even = even.ravel()[: len(self._prior)]
        self._learns, used = learns_weights(scheme), len(self._prior)
        if not self._learns:
            return
        # Each chunk is U x C x bins x k x features, with its windows x features.
        scored = (
            (scores.parts.transpose(4, 1, 2, 3, 0), over_units(scores.observed_squares[:, :used])[:, :, 0].T)
            for scores in map(comparison.scores, itertools.chain([first], chunks))
        )
        parts, variances = (np.concatenate(field, axis=-1) for field in zip(*scored, strict=True))
        self._windows = np.kron(np.eye(len(first), dtype=np.float32), comparison.scorer.windows)[:used]
        self._ends = window_ends(comparison.bins, len(first))
        self._parts = np.ascontiguousarray(parts).reshape(scheme.units, -1)
        self._variances = np.ascontiguousarray(variances) / scheme.units + np.float32(1e-9)

    def __call__(self, scores: Scores, features: Array) -> Array:
        """F x K, each row summing to 1."""
        shares = self._shares_of_panel(scores, features) if self._learns else np.tile(self._prior, (len(features), 1))
        return _mixed(shares / shares.sum(axis=1, keepdims=True), self._even)

    def _shares_of_panel(self, scores: Scores, features: Array) -> Array:
        """F x K: the share of the panel's other features that have an effect in each."""
        tested = self._tested_apart_from(scores)
        count, outside, units = tested.shape
        panel, bins = len(self._places), self._windows.shape[1]
        sums = (tested.reshape(-1, units) @ self._parts).reshape(count, outside, bins, -1, panel)
        columns = outside * sums.shape[3]
        factor, rate = likelihood_ratio(columns)
        shares, ratios = np.empty((count, len(self._windows)), np.float32), np.empty_like(self._variances)
        scratch = np.empty((columns + 1, panel), np.float32)
        rates = rate / (np.square(tested).sum(axis=(1, 2)) + np.float32(1e-9))
        notional = _PRIOR_FEATURES * self._prior
        for row, feature in enumerate(features.tolist()):
            by_bin = np.ascontiguousarray(sums[row].swapaxes(0, 1)).reshape(bins, columns, panel)
            set_likelihood_ratios(by_bin, self._variances, self._ends, np.array([factor, rates[row]]), scratch, ratios)
            set_shares(ratios, self._places.get(feature, -1), notional, scratch[0], shares[row])
        return shares

    def _tested_apart_from(self, scores: Scores) -> Array:
        """The tested columns (F x columns x U) without each feature's leading directions.

        This keeps the test valid. A feature's statistic depends on the labels through those directions, and its weights
        through the rest, so that correlated null features cannot vouch for one another.
        """
        count, _, _, inside, units = scores.parts.shape
        # Every window counts alike, since the panel may favour any of them.
        precisions = 1 / (over_units(scores.squares[:, : len(self._prior)])[:, :, 0] + np.float64(1e-6))
        mixing = (self._windows.T * precisions[:, None]) @ self._windows
        mixing += 1e-9 * mixing.max(axis=(1, 2), keepdims=True) * np.eye(mixing.shape[1])
        rows = (np.linalg.cholesky(mixing).mT @ scores.parts.reshape(count, -1, inside * units)).reshape(
            count, -1, units
        )
        variances, directions = _principal_directions(rows)
        variances, directions = variances[:, ::-1], directions[:, :, ::-1]
        leading = variances.cumsum(axis=1) - variances < _EXPLAINED * variances.sum(axis=1, keepdims=True) - 1e-6
        leading[:, max(units // _UNITS_PER_DIRECTION, 1) :] = False
        tested = self._tested.T - (self._tested.T @ directions * leading[:, None]) @ directions.mT
        return np.asarray(tested, np.float32)


def _principal_directions(rows: Array) -> tuple[Array, Array]:
    """Of F x rows x U: the variances in rising order, and their directions as columns. From the smaller Gram matrix."""
    if rows.shape[2] <= rows.shape[1]:
        return np.linalg.eigh(rows.mT @ rows)
    variances, vectors = np.linalg.eigh(rows @ rows.mT)
    return variances, rows.mT @ vectors / np.sqrt(np.maximum(variances, 1e-9))[:, None]
