"""How counts depend on their log mean η. A family knows nothing of designs, penalties or solvers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model.layout import Array


class Working(NamedTuple):
    """A family at one mean. Each part has the shape of the counts."""

    # dμ/dη over the standard deviation, and its logarithm's derivative in η.
    scales: Array
    scale_growth: Array | float
    # (y - μ) over the standard deviation, and how fast it falls with η.
    residuals: Array
    residual_slopes: Array


@dataclass(frozen=True)
class Tweedie:
    """The mean is μ = exp(η), and the variance φμ^power."""

    power: float

    def working(self, counts: Array, log_means: Array) -> Working:
        half = self.power / 2
        scales, standardised = np.exp((1 - half) * log_means), counts * np.exp(-half * log_means)
        return Working(scales, 1 - half, standardised - scales, (1 - half) * scales + half * standardised)

    def chord_scales(self, log_means: Array, change: Array) -> Array:
        """Scales s for which (s·change)² is the deviance of that change in the log means, however large it is."""
        change = np.where(np.abs(change) < 1e-5, 1e-5, change)
        deviance = 2 * (_box_cox(change, 2 - self.power) - _box_cox(change, 1 - self.power))
        return np.sqrt(deviance * np.exp((2 - self.power) * log_means)) / np.abs(change)

    def log_variances(self, log_means: Array) -> Array:
        """At φ = 1."""
        return self.power * log_means


def _box_cox(logs: Array, exponent: float) -> Array:
    return logs if exponent == 0 else np.expm1(exponent * logs) / exponent
