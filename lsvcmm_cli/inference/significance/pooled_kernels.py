"""The inner loops of the pooled test. All numbers are single precision."""

import numpy as np

from lsvcmm_cli.inference.windows import Bins
from lsvcmm_cli.model.compiled import inlined, kernel, subroutine
from lsvcmm_cli.model.layout import Array

_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-12)
_STEPS_PER_UNIT, _LARGEST_EXPONENT = np.float32(2**23 / np.log(2)), np.float32(70)
# Less Schraudolph's correction, which centres the errors.
_BITS_OF_ONE = np.int32((127 - 0.058) * 2**23)
# The bend at most quadruples T.
_LEAST_LEFT = np.float32(0.25)
# Beforehand, a fifth of the features are changed.
_FIRST_SHARE, _EM_STEPS = np.float32(0.2), 16


def window_ends(bins: Bins, channels: int) -> Array:
    """2 x windows: their first and last bins, with the channels' bins one after another.

    A window either starts anew, or is the one before with one more bin.
    """
    return np.asarray(np.array(bins.ends)[:, None, :] + bins.count * np.arange(channels)[:, None]).reshape(2, -1)


@subroutine
def _exp(exponent: np.float32) -> np.float32:
    """exp(x) to within 4%, capped short of overflow. Any rising function gives a valid test.

    x/log 2 is written into a float's exponent bits: Schraudolph (1999), Neural Computation 11, 853-862. That
    vectorises, as the true exponential does not: see benchmarks/numerics.py.
    """
    steps = np.int32(_STEPS_PER_UNIT * (exponent if exponent < _LARGEST_EXPONENT else _LARGEST_EXPONENT))
    return np.int32(steps + _BITS_OF_ONE).view(np.float32)


@inlined
def _bent(square: np.float32, variance: np.float32, bend: np.float32) -> np.float32:
    """T/(1 - bend·T), where T is square/variance."""
    left, least = variance - bend * square, _LEAST_LEFT * variance
    return square / ((left if left > least else least) + _TINY)


@subroutine
def _set_squares(sums: Array, first: int, last: int, scratch: Array) -> None:
    """Carry a window's running sums (columns x B) on to its `last` bin, and put their squares in scratch's last row."""
    columns, count = sums.shape[1:]
    squares = scratch[columns]
    for column in range(columns):
        running, added = scratch[column], sums[last, column]
        for b in range(count):
            total = added[b] + (running[b] if last != first else _ZERO)
            running[b] = total
            squares[b] = total * total + (squares[b] if column else _ZERO)


@kernel
def add_mixtures(
    sums: Array, variances: Array, weights: Array, ends: Array, curve: Array, scratch: Array, out: Array
) -> None:
    """Add Σ_w weight_w·exp(rate·T_w/(1 - bend·T_w)) for B resamples to out (F x B). `curve` is rate and bend.

    sums is F x bins x columns x B, and variances F x windows x B, or x 1 where all resamples share them. weights is
    F x windows. scratch is columns + 1 x B.
    """
    count, rate, bend, squares = sums.shape[3], curve[0], curve[1], scratch[len(scratch) - 1]
    for f in range(len(sums)):
        total = out[f]
        for window in range(weights.shape[1]):
            _set_squares(sums[f], ends[0, window], ends[1, window], scratch)
            weight, varying = weights[f, window], variances[f, window]
            if len(varying) == count:
                for b in range(count):
                    total[b] += weight * _exp(rate * _bent(squares[b], varying[b], bend))
            else:
                shared = varying[0]
                for b in range(count):
                    total[b] += weight * _exp(rate * _bent(squares[b], shared, bend))


@kernel
def set_likelihood_ratios(sums: Array, variances: Array, ends: Array, curve: Array, scratch: Array, out: Array) -> None:
    """factor·exp(rate·T) for P panel features, into out (windows x P). `curve` is factor and rate.

    sums is bins x columns x P, variances windows x P, and scratch columns + 1 x P.
    """
    factor, rate, squares = curve[0], curve[1], scratch[len(scratch) - 1]
    for window in range(len(out)):
        _set_squares(sums, ends[0, window], ends[1, window], scratch)
        ratios, variance = out[window], variances[window]
        for other in range(len(ratios)):
            ratios[other] = factor * _exp(rate * squares[other] / variance[other])


@kernel
def set_shares(ratios: Array, left_out: int, prior: Array, scratch: Array, shares: Array) -> None:
    """The shares of the panel with an effect in each window, by EM (Dempster, Laird and Rubin 1977).

    A feature's likelihood is null + Σ_w share_w·ratio_w, and a step multiplies each share by its mean ratio over that.
    ratios is windows x P, and scratch P. `left_out` is the tested feature's place in the panel, or -1. `prior` counts
    the notional features that each window starts with.
    """
    windows, panel = ratios.shape
    notional = _ZERO
    for window in range(windows):
        notional += prior[window] / _FIRST_SHARE
    null, features = _ONE - _FIRST_SHARE, np.float32(panel - (left_out >= 0)) + notional
    for window in range(windows):
        shares[window] = prior[window] / notional
    for _ in range(_EM_STEPS):
        for other in range(panel):
            scratch[other] = null
        for window in range(windows):
            share, row = shares[window], ratios[window]
            for other in range(panel):
                scratch[other] += share * row[other]
        for other in range(panel):
            scratch[other] = np.float32(other != left_out) / scratch[other]
        null = _ONE
        for window in range(windows):
            total, row = _ZERO, ratios[window]
            for other in range(panel):
                total += scratch[other] * row[other]
            shares[window] = (shares[window] * total + prior[window]) / features
            null -= shares[window]
