"""The vertical axes that the figures and the page share: of relative abundance, and of fold changes."""

import math
from typing import NamedTuple, Self

import numpy as np
from matplotlib.ticker import MaxNLocator

_MOST_TICKS = 6
# Between the ticks of fold changes.
_RATIOS = (1.02, 1.1, 1.5, 2, 4, 10, 100, 10_000)
_KEY_RATIOS = (1.01, 1.1, 1.2, 1.5, 2, 3, 5, 10, 30, 100, 300, 1000)
# Its multiples fill the unit interval evenly, whichever of them are taken.
_GOLDEN = (math.sqrt(5) - 1) / 2


class ShareAxis(NamedTuple):
    """A log axis with a strip for the zeros. Heights are powers of ten, from `low` to `high`."""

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


class SizeAxis(NamedTuple):
    """Heights are log fold changes, whose ticks read as '10× lower'; or else differences."""

    limits: tuple[float, float]
    ticks: dict[float, str]

    @classmethod
    def holding(cls, estimates: np.ndarray, ends: np.ndarray, *, is_ratio: bool) -> Self:
        """With no change and the estimates. The intervals' `ends` may double its range, and run off it beyond that."""
        estimates = np.append(estimates[np.isfinite(estimates)], 0)
        low, high, ends = estimates.min(), estimates.max(), ends[np.isfinite(ends)]
        reach = (high - low) / 2 or 1.0
        low, high = max(ends.min(initial=low), low - reach), min(ends.max(initial=high), high + reach)
        margin = (high - low) * 0.08 or 1.0
        return cls.between(low - margin, high + margin, is_ratio=is_ratio)

    @classmethod
    def key(cls, size: float, *, is_ratio: bool) -> Self:
        """For colours: a round number near that size, with a tick at each end and at no change."""
        if not is_ratio:
            limit = float(f"{size:.1g}")
            return cls((-limit, limit), {-limit: f"{-limit:g}", 0.0: "0", limit: f"{limit:g}"})
        ratio = min(_KEY_RATIOS, key=lambda ratio: abs(math.log(math.log(ratio) / size)))
        limit = math.log(ratio)
        return cls((-limit, limit), {step * limit: _times(ratio, step) for step in (-1, 0, 1)})

    @classmethod
    def between(cls, low: float, high: float, *, is_ratio: bool, most: int = _MOST_TICKS) -> Self:
        if is_ratio:
            base = next((ratio for ratio in _RATIOS if (high - low) / math.log(ratio) <= most), _RATIOS[-1])
            steps = range(math.ceil(low / math.log(base)), math.floor(high / math.log(base)) + 1)
            ratios = {step: float(f"{base ** abs(step):.{2 if base > 1.2 else 3}g}") for step in steps}
            ticks = {math.copysign(math.log(ratio), step): _times(ratio, step) for step, ratio in ratios.items()}
        else:
            ticks = {
                float(tick): f"{tick:.6g}" for tick in MaxNLocator(most).tick_values(low, high) if low <= tick <= high
            }
        return cls((float(low), float(high)), ticks)


def _times(ratio: float, step: int) -> str:
    return f"{ratio:,.12g}× {'higher' if step > 0 else 'lower'}" if step else "same"
