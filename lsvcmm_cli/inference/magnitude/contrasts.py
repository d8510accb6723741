"""An effect's contrast in each bin of time, given the other terms: the design behind its effect sizes.

Shapes: m rows (samples; a change repeats the baseline's for each bin), B bins, U units, K responses.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsvcmm_cli.inference.effect import Effect, orthonormal_basis, split_columns
from lsvcmm_cli.inference.magnitude.rows import Rows
from lsvcmm_cli.inference.unit_sums import unit_sums
from lsvcmm_cli.model.layout import Array, Layout

# A unit that is alone in its group leaves no residual to scale up.
_LARGEST_LEVERAGE = 0.75
# Log abundances usually vary by about this much, which counts as so many samples.
_PRIOR_VARIANCE, _PRIOR_SAMPLES = 1.0, 2
# A sample that is less likely than this to hold the taxon says little of its variance.
_LEAST_PRESENCE = 0.5
# On this few degrees of freedom, Student's t rejects nothing. On none, it is undefined.
_NO_FREEDOM = 1e-6


class BinScores(NamedTuple):
    """Each bin's score (B x K), and the units' residual parts of it (B x U x K), whose squares sum to its variance.

    `slope` is the score of an effect of 1. `modelled` (B x K) is the variance if the samples that hold the taxon were
    independent; 0 if all are scored.
    """

    total: Array
    parts: Array
    slope: Array
    modelled: Array


class Contrasts:
    """The score of bin b is c_b·y, where c_b is the tested column in that bin, made orthogonal to all other columns.

    Variances are the sandwich's, with each unit's residual scaled for its leverage: Bell and McCaffrey (2002), Survey
    Methodology 28, 169-181.
    """

    def __init__(self, layout: Layout, effect: Effect, rows: Rows, bins: int) -> None:
        self.rows, self._weights = rows, layout.weights[rows.sample]
        self._groupings = [_Grouping(codes) for codes in rows.centred_within]
        absorbed, roots = self._groupings[-1], np.sqrt(self._weights)[:, None]
        in_bin = rows.bin[:, None] == np.arange(bins)
        null = _basis(absorbed, _null_columns(layout, effect, rows), self._weights)
        tested = roots * absorbed.centred(in_bin * rows.x[:, None], self._weights[:, None])
        tested -= null @ (null.T @ tested)
        tested[:, np.linalg.norm(tested, axis=0) < 1e-7 * np.linalg.norm(rows.x)] = 0
        gram = tested.T @ tested
        inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
        self.estimable = np.diagonal(inverse @ gram) > 1 - 1e-6
        self.information = self.estimable / np.maximum(np.diagonal(inverse), 1e-300)
        whitened = tested @ inverse * self.information
        whitened[np.abs(whitened) < 1e-10 * np.abs(whitened).max(initial=0)] = 0
        self._contrasts = sparse.csr_array((whitened / roots).T)
        self.squares = sparse.csr_array(((whitened * roots) ** 2).T)
        self.sample_information = self.information / np.maximum(in_bin.sum(axis=0), 1)
        self._null, self._roots = null, roots

        units, of_row = np.unique(rows.unit, return_inverse=True)
        by_unit = unit_sums(whitened.T, of_row, len(units))
        squares = np.asarray((by_unit**2).sum(axis=1))
        fitted = np.sum((by_unit @ np.hstack([null, orthonormal_basis(tested)])) ** 2, axis=1)
        fitted += (by_unit @ (absorbed.members * roots.T).T) ** 2 @ (1 / (absorbed.members @ self._weights))
        leverages = np.minimum(fitted / np.maximum(squares, 1e-300), 1)
        self._by_unit = sparse.csr_array(by_unit / np.sqrt(1 - np.minimum(leverages, _LARGEST_LEVERAGE))[:, None])
        self._unit_squares, self._leverages = squares.reshape(bins, -1), leverages.reshape(bins, -1)

    def degrees_of_freedom(self, windows: Array) -> Array:
        """For each window (... x B): Σq·Σq(1 - leverage)/Σq², where q is a unit's sum of squared contrasts there.

        Satterthwaite (1946), Biometrics Bulletin 2, 110-114. One unit against one leaves no residual, and so has none.
        """
        squares, left = windows @ self._unit_squares, windows @ (self._unit_squares * (1 - self._leverages))
        df = np.maximum(squares.sum(-1) * left.sum(-1) / np.maximum(np.sum(squares**2, -1), 1e-300), 1)
        return np.where(left.sum(-1) > 1e-9 * squares.sum(-1), df, _NO_FREEDOM)

    def group_weights(self, members: Array) -> Array:
        """B x groups: each group's weight in each bin's contrast. `members` is m x groups."""
        return np.asarray(self._contrasts @ (self._weights[:, None] * members))

    def scores(self, values: Array, presence: Array | None = None) -> BinScores:
        """`values` is m x K. `presence`, if given, weighs each one."""
        weights = self._weights[:, None] * (1.0 if presence is None else presence)
        x = self._centred(self.rows.x[:, None], weights)
        total, slope = self._contrasts @ self._centred(values, weights), self._contrasts @ x
        effects = np.divide(total, slope, out=np.zeros(total.shape), where=slope > 1e-9 * self.information[:, None])
        residuals = self._centred(values - self.rows.x[:, None] * effects[self.rows.bin], weights) / self._roots
        residuals -= self._null @ (self._null.T @ residuals)
        parts = (self._by_unit @ residuals).reshape(len(total), -1, values.shape[1])
        if presence is None:
            return BinScores(total, parts, slope, np.zeros(total.shape))
        variances = self._variances(residuals, presence, np.maximum(slope, 0))
        return BinScores(total, parts, slope, self._squared_lengths(weights) * variances)

    def _squared_lengths(self, weights: Array) -> Array:
        """B x K: each score's variance for independent samples of variance 1, once centring has reshaped its contrast.

        Where only one side holds the taxon, a bin has no score, and this is 0.
        """
        lengths = []
        for contrast, bins in self._layers:
            for grouping in reversed(self._groupings):
                contrast = grouping.centred(contrast, weights)
            lengths.append(bins @ (weights * contrast**2))
        return np.vstack(lengths)

    @cached_property
    def _layers(self) -> list[tuple[Array, Array]]:
        """Contrasts (m x 1), each with the rows of the bins that it holds. Bins that share no row can go as one."""
        contrasts = self._contrasts.toarray()
        in_bin = self.rows.bin == np.arange(len(contrasts))[:, None]
        if not contrasts[~in_bin].any():
            return [(contrasts.sum(axis=0)[:, None], in_bin * 1.0)]
        return [(contrast[:, None], np.ones((1, len(contrast)))) for contrast in contrasts]

    def products(self, left: Array, right: Array) -> tuple[Array, Array]:
        """For two sets of K responses (m x K), each bin's sum of products: what the effect explains, and the total.

        The total is around each time's mean, or for a change around that of the two times. Equal sets give squares.
        """
        rows, weights = self.rows, self._weights[:, None]
        scores = (self._contrasts @ self._centred(values, weights) for values in (left, right))
        explained = np.vecdot(next(scores), next(scores)) / np.maximum(self.information, 1e-300)
        times = _Grouping(rows.bin if rows.is_baseline.any() else rows.period)
        total = np.bincount(
            rows.bin, np.vecdot(times.centred(left, weights), weights * times.centred(right, weights)), len(explained)
        )
        return explained * self.estimable, total * self.estimable

    def _variances(self, residuals: Array, presence: Array, slope: Array) -> Array:
        """Of one sample, pooled over the bins. Where a taxon is in few samples, a typical one's fills in."""
        members = self._groupings[-1].members
        means = np.sum((members @ presence**2) / np.maximum(members @ presence, 1e-300), axis=0)
        effects = np.minimum(slope / np.maximum(self.sample_information, 1e-300)[:, None], 1).sum(axis=0)
        squares = np.sum(residuals**2 / np.maximum(presence, _LEAST_PRESENCE), axis=0)
        freedom = np.maximum(presence.sum(axis=0) - means - effects, 0)
        return np.asarray((squares + _PRIOR_SAMPLES * _PRIOR_VARIANCE) / (freedom + _PRIOR_SAMPLES))

    def _centred(self, values: Array, weights: Array) -> Array:
        """Less the weighted means of each grouping in turn, and times the weights."""
        for grouping in self._groupings:
            values = grouping.centred(values, weights)
        return np.asarray(weights * values)


class _Grouping:
    def __init__(self, codes: Array) -> None:
        self.codes = np.unique(codes, return_inverse=True)[1]
        self.members = sparse.csr_array((np.ones(len(codes)), (self.codes, np.arange(len(codes)))))

    def centred(self, values: Array, weights: Array) -> Array:
        means = (self.members @ (weights * values)) / np.maximum(self.members @ weights, 1e-300)
        return np.asarray(values - means[self.codes])


def _null_columns(layout: Layout, effect: Effect, rows: Rows) -> Array:
    """The other varying terms in each period, and the other constant ones. A change keeps its term's level."""
    varying, constant = layout.varying, layout.constant
    if effect.is_constant:
        constant = split_columns(constant, effect.contrast)[0]
    else:
        varying = split_columns(varying, effect.contrast)[0]
    varying, constant = (np.where(np.abs(columns) < 1e-10, 0, columns)[rows.sample] for columns in (varying, constant))
    varying = orthonormal_basis(varying)
    columns = [constant, *(varying * (rows.period == period)[:, None] for period in np.unique(rows.period))]
    if effect.since is not None:
        columns.append(effect.columns(layout)[rows.sample] * (rows.bin[:, None] == np.unique(rows.bin)))
    return np.hstack(columns)


def _basis(absorbed: _Grouping, columns: Array, weights: Array) -> Array:
    """Of what the weighted columns add to the groups' means."""
    centred = absorbed.centred(columns, weights[:, None])
    varies = np.linalg.norm(centred, axis=0) > 1e-8 * np.linalg.norm(columns, axis=0)
    return orthonormal_basis(centred[:, varies] * np.sqrt(weights)[:, None])
