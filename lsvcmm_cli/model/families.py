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

    def log_variances(self, log_means: Array) -> Array:
        """At φ = 1."""
        return self.power * log_means
