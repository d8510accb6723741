"""The inner loops of the pooled test. All numbers are single precision."""

import numpy as np

from lsvcmm_cli.model.compiled import inlined, kernel, subroutine
from lsvcmm_cli.model.layout import Array

_ONE, _TINY = np.float32(1), np.float32(1e-12)
_STEP, _LARGEST_EXPONENT = np.float32(1 / 256), np.float32(70)
_LEAST_LEFT = np.float32(0.25)
_EM_STEPS = 16
_FIRST_SHARE = 0.2


@subroutine
def _exp(exponent: np.float32) -> np.float32:
    """(1 + x/256)^256, which vectorises, and is capped short of overflow. Any rising function gives a valid test."""
    value = _ONE + _STEP * (exponent if exponent < _LARGEST_EXPONENT else _LARGEST_EXPONENT)
    for _ in range(8):
        value *= value
    return value


@inlined
def _bent(square: np.float32, variance: np.float32, bend: np.float32) -> np.float32:
    left, least = variance - bend * square, _LEAST_LEFT * variance
    return square / ((left if left > least else least) + _TINY)


@kernel
def add_mixtures(
    sums: Array, variances: Array, weights: Array, ends: Array, curve: Array, room: Array, out: Array
) -> None:
    """Add Σ_w weight_w·exp(rate·T_w/(1 - bend·T_w)) for B arrangements to out (F x B). `curve` is rate and bend.

    sums is F x bins x columns x B, with the channels' bins one after another. variances is F x windows x B, or x 1
    where all arrangements share them. weights is F x windows, and ends (2 x windows) holds their first and last
    bins: a window either starts anew, or is the one before with one more bin. room is columns + 1 x B.
    """
    (columns, count), rate, bend = sums.shape[2:], curve[0], curve[1]
    running, squares = room, room[columns]
    for f in range(len(sums)):
        for window in range(weights.shape[1]):
            last, weight = ends[1, window], weights[f, window]
            carry = np.float32(last != ends[0, window])
            for column in range(columns):
                earlier = np.float32(column > 0)
                for b in range(count):
                    total = sums[f, last, column, b] + (running[column, b] if carry else carry)
                    running[column, b] = total
                    squares[b] = total * total + (squares[b] if earlier else earlier)
            if variances.shape[2] == count:
                for b in range(count):
                    out[f, b] += weight * _exp(rate * _bent(squares[b], variances[f, window, b], bend))
            else:
                variance = variances[f, window, 0]
                for b in range(count):
                    out[f, b] += weight * _exp(rate * _bent(squares[b], variance, bend))


@kernel
def add_expected_counts(exponents: Array, floor: float, own: Array, room: Array, out: Array) -> None:
    """Add the expected number of panel features with an effect in each window to out (F x windows), by EM.

    exponents (F x panel x windows) is overwritten by the likelihood ratios floor·exp(exponent). `own` gives each
    feature's place in the panel, which is left out, or -1. room is 2 x windows.
    """
    panel, windows = exponents.shape[1:]
    shares, pulls = room[0], room[1]
    for f in range(len(exponents)):
        ratios = exponents[f]
        for other in range(panel):
            for window in range(windows):
                ratios[other, window] = floor * _exp(ratios[other, window])
        null, others = np.float32(1 - _FIRST_SHARE), panel - (own[f] >= 0)
        for window in range(windows):
            shares[window] = _FIRST_SHARE / windows
        for _ in range(_EM_STEPS if others else 0):
            for window in range(windows):
                pulls[window] = 0
            for other in range(panel):
                likelihood = null
                for window in range(windows):
                    likelihood += shares[window] * ratios[other, window]
                inverse = np.float32(other != own[f]) / likelihood
                for window in range(windows):
                    pulls[window] += inverse * ratios[other, window]
            null = np.float32(1.001)
            for window in range(windows):
                # The trace keeps shares clear of denormal numbers, which processors handle slowly.
                shares[window] = shares[window] * pulls[window] / others + _TINY
                null -= shares[window]
        for window in range(windows):
            out[f, window] += shares[window] * others
