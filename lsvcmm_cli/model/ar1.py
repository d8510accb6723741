"""Kalman recursions for V = I + r·ρ^|t - t'|: O(n) work, and visits may share a time.

`gaps` holds each sample's time since its subject's previous one, and -1 for a subject's first.
"""

import math

import numpy as np

from lsvcmm_cli.model.compiled import kernel, subroutine
from lsvcmm_cli.model.layout import Array


def carries(gaps: Array, rho: Array) -> Array:
    """Correlation of each sample's random effect with the previous one's: the shape of rho, then n."""
    distinct, position = np.unique(gaps, return_inverse=True)
    powers = np.where(distinct < 0, 0.0, rho[..., None] ** np.abs(distinct))
    return np.ascontiguousarray(powers[..., position])


@subroutine
def _deviance(residuals: Array, carry: Array, ratio: float) -> float:
    mean = gain = squares = log_det = 0.0
    product = 1.0
    for m in range(len(residuals)):
        variance = ratio + carry[m] ** 2 * (gain - ratio)
        innovation = residuals[m] - carry[m] * mean
        precision = 1 / (1 + variance)
        gain = variance * precision
        mean = carry[m] * mean + gain * innovation
        squares += innovation**2 * precision
        # One logarithm serves many samples.
        product *= 1 + variance
        if product > 1e200:
            log_det += math.log(product)
            product = 1.0
    return len(residuals) * math.log(squares + 1e-300) + log_det + math.log(product)


@kernel
def deviances(residuals: Array, carry: Array, ratios: Array, out: Array) -> None:
    """Profile -2 log-likelihood, up to a constant, of each row of residuals at each of that row's ratios."""
    for f in range(len(residuals)):
        for k in range(ratios.shape[1]):
            out[f, k] = _deviance(residuals[f], carry[f], ratios[f, k])


@kernel
def filter_gains(carry: Array, ratio: Array, gains: Array, diagonal: Array) -> None:
    """The Kalman gains and the diagonal of P, features x samples."""
    for f in range(len(carry)):
        gain = 0.0
        for m in range(carry.shape[1]):
            variance = ratio[f] + carry[f, m] ** 2 * (gain - ratio[f])
            gain = gains[f, m] = variance / (1 + variance)
        information = 0.0
        for m in range(carry.shape[1] - 1, -1, -1):
            gain = gains[f, m]
            diagonal[f, m] = 1 - gain + gain**2 * information
            information = carry[f, m] ** 2 * (1 - gain + (1 - gain) ** 2 * information)


@kernel
def apply_precision(carry: Array, gains: Array, state: Array, values: Array) -> None:
    """Replace each column of values (features x samples x columns) by P times it. `state` (columns) is scratch."""
    for f in range(len(values)):
        for k in range(len(state)):
            state[k] = 0.0
        for m in range(values.shape[1]):
            for k in range(len(state)):
                innovation = values[f, m, k] - carry[f, m] * state[k]
                state[k] = carry[f, m] * state[k] + gains[f, m] * innovation
                values[f, m, k] = innovation * (1 - gains[f, m])
        for k in range(len(state)):
            state[k] = 0.0
        for m in range(values.shape[1] - 1, -1, -1):
            for k in range(len(state)):
                values[f, m, k] -= gains[f, m] * state[k]
                state[k] = carry[f, m] * (values[f, m, k] + state[k])
