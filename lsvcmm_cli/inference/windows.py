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

    @cached_property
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


def time_bins(layout: Layout, since: tuple[float, float] | None = None) -> Bins:
    """A bin for each grid time that has samples. Past MOST_BINS, neighbours share one, but a baseline never does."""
    if since is not None and since[0] < since[1]:
        return _bins_around(layout, *since)
    occupied, position = np.unique(nearest_grid_time(layout), return_inverse=True)
    labels = _shared_labels(len(occupied), MOST_BINS)
    start = None if since is None else int(np.abs(layout.grid[occupied] - since[0]).argmin())
    if start is not None:
        labels = np.unique(3 * labels + np.sign(np.arange(len(occupied)) - start), return_inverse=True)[1]
    closest = np.abs(layout.grid[:, None] - layout.grid[occupied]).argmin(axis=1)
    return Bins(labels[position], labels[closest], None if start is None else int(labels[start]))


def effect_bins(layout: Layout, effect: Effect) -> Bins:
    if effect.is_constant or (effect.span and effect.since is None):
        return Bins(np.zeros(layout.samples, int), np.zeros(1 if effect.is_constant else len(layout.grid), int))
    if effect.span is None or effect.since is None:
        return time_bins(layout, effect.since)
    # The layout holds only the span's samples and the baseline's.
    (start, end), baseline = effect.span, int(effect.since[0] > effect.span[1])
    of_sample = np.where((start <= layout.time) & (layout.time <= end), 1 - baseline, baseline)
    return Bins(of_sample, _of_nearest_sample(layout, of_sample), baseline, effect.since[0] < effect.since[1])


def _bins_around(layout: Layout, start: float, end: float) -> Bins:
    """The samples from `start` to `end` are the baseline's bin, and the others have the usual ones."""
    side = np.sign(layout.time - layout.time.clip(start, end)).astype(int)
    outside, position = np.unique((nearest_grid_time(layout) + len(layout.grid) * side)[side != 0], return_inverse=True)
    labels = np.zeros(layout.samples, int)
    labels[side != 0] = _shared_labels(len(outside), MOST_BINS)[position]
    of_sample = np.unique(labels + MOST_BINS * side, return_inverse=True)[1]
    return Bins(of_sample, _of_nearest_sample(layout, of_sample), int(of_sample[side == 0][0]), is_stretch=True)


def _shared_labels(count: int, most: int) -> Array:
    """From 0 on, for `count` times of which neighbours share one if there are more than `most`."""
    return np.arange(count) * min(most, count) // max(count, 1)


def _of_nearest_sample(layout: Layout, of_sample: Array) -> Array:
    return np.asarray(of_sample[np.abs(layout.time[:, None] - layout.grid).argmin(axis=0)])
