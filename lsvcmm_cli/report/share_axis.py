"""A log axis for relative abundance, with a strip below it for the zeros."""

import math
from typing import NamedTuple, Self

import numpy as np

_MOST_TICKS = 6
# Its multiples fill the unit interval evenly, whichever of them are taken.
_GOLDEN = (math.sqrt(5) - 1) / 2


class ShareAxis(NamedTuple):
    """Heights are powers of ten, of which `low` and `high` hold every positive share."""

    low: float
    high: float

    @classmethod
    def holding(cls, shares: np.ndarray) -> Self:
        """Wide enough for two ticks."""
        logs = np.log10(shares[shares > 0].astype(float)) if (shares > 0).any() else np.array([-3.0])
        low, high = float(logs.min()), float(logs.max())
        if math.floor(high) - math.ceil(low) < 1:
            low, high = min(math.floor(low), math.ceil(high) - 1), math.ceil(high)
        return cls(low, high)

    @property
    def divider(self) -> float:
        return self._below(0.05)

    @property
    def limits(self) -> tuple[float, float]:
        return self._below(0.21), self._below(-1.04)

    @property
    def ticks(self) -> dict[float, str]:
        powers = range(math.floor(self.high), math.ceil(self.low) - 1, -1)
        chosen = powers[:: math.ceil(len(powers) / _MOST_TICKS)]
        return {self._below(0.13): "0", **{power: f"{10.0 ** (power + 2):g}%" for power in chosen}}

    def heights(self, shares: np.ndarray, *, spread: bool = False) -> np.ndarray:
        """`spread` scatters the zeros over their strip, so that many do not look like one. NaN stays."""
        zeros = self._below(0.13) + np.zeros(shares.shape)
        if spread:
            zeros += (np.arange(len(shares)) * _GOLDEN % 1 - 0.5) * 0.12 * (self.high - self.low)
        return np.where(shares == 0, zeros, np.log10(np.where(shares == 0, 1, shares)))

    def _below(self, share_of_axis: float) -> float:
        return self.low - share_of_axis * (self.high - self.low)
