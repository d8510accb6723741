"""Time cut into bins. A window is a run of consecutive bins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsvcmm_cli.inference.effect import Effect, nearest_grid_time
from lsvcmm_cli.model.layout import Array, Layout

# As many as the default grid has times. They make 78 windows, and the work grows with the square.
MOST_BINS = 12


@dataclass(frozen=True)
class Bins:
    """The bin of each sample and of each grid time. No window of a change holds its `baseline` bin."""

    of_sample: Array
    of_grid_time: Array
    baseline: int | None = None
    # Whether all of the baseline bin's samples count, and not only those nearest to one time.
    is_stretch: bool = False

    @property
    def count(self) -> int:
        return int(self.of_sample.max()) + 1

    @cached_property
    def members(self) -> Array:
        """Bins x samples, as 0 and 1."""
        return np.asarray(self.of_sample == np.arange(self.count)[:, None], float)

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """Each window's first and last bin, in the order of the first and then the last."""
        first, last = np.triu_indices(self.count)
        allowed = slice(None) if self.baseline is None else (last < self.baseline) | (first > self.baseline)
        return first[allowed], last[allowed]

    @cached_property
    def windows(self) -> Array:
        """Windows x bins, as 0 and 1."""
        first, last = self.ends
        return np.asarray((first[:, None] <= np.arange(self.count)) & (np.arange(self.count) <= last[:, None]), float)

    def from_stretch(self, first: int, last: int) -> "Bins":
        """With those bins as one, which is the baseline."""
        labels = np.arange(self.count) - np.clip(np.arange(self.count) - first, 0, last - first)
        return Bins(labels[self.of_sample], labels[self.of_grid_time], first, is_stretch=True)


def time_bins(layout: Layout, since: float | None = None) -> Bins:
    """A bin for each grid time that has samples. Past MOST_BINS, neighbours share one, but a baseline never does."""
    nearest = nearest_grid_time(layout)
    occupied, position = np.unique(nearest, return_inverse=True)
    labels = np.arange(len(occupied)) * min(MOST_BINS, len(occupied)) // len(occupied)
    start = None if since is None else int(np.abs(layout.grid[occupied] - since).argmin())
    if start is not None:
        labels = np.unique(3 * labels + np.sign(np.arange(len(occupied)) - start), return_inverse=True)[1]
    closest = np.abs(layout.grid[:, None] - layout.grid[occupied]).argmin(axis=1)
    return Bins(labels[position], labels[closest], None if start is None else int(labels[start]))


def effect_bins(layout: Layout, effect: Effect) -> Bins:
    if effect.is_constant:
        return Bins(np.zeros(layout.samples, int), np.zeros(1, int))
    return time_bins(layout, effect.since)
