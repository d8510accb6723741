"""What the raw counts show on the two sides of an effect, with no model.

Shapes: F features, W windows for each, B bins, m rows. Counts are F x m, and windows F x W x B.
"""

import numpy as np

from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.magnitude.rows import Rows
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.study.groups import effect_sides
from lsvcmm_cli.study.study import Study


class PlainShares:
    def __init__(self, study: Study, effect: Effect, rows: Rows, bins: int) -> None:
        self._has_reads = study.scale.gives_ratios
        self._depths = np.nan if study.kept.depths is None else study.kept.depths[rows.sample]
        sides = np.where(rows.is_baseline, -1 if effect.is_level else 0, effect_sides(study, effect)[rows.sample])
        in_bin = rows.bin == np.arange(bins)[:, None]
        self._by_side = [np.asarray(in_bin & (sides == side), float) for side in (-1, 1)]
        # Whether the effect is one side less the other, and not a slope or a difference of differences.
        self.compares_sides = bool(sides.all() and np.ptp(rows.x - sides / 2) < 1e-9)
        # m x groups.
        self.in_group = np.asarray(rows.group[:, None] == np.unique(rows.group), float)
        self._is_baseline = rows.is_baseline @ self.in_group > 0
        self._in_cell = in_bin.T[:, :, None] * self.in_group[:, None]

    def shares(self, counts: Array, windows: Array) -> list[Array]:
        """The mean share of the reads (F x W) on the reference side, and on the other."""
        return self.side_means(counts / self._depths, windows)

    def presence(self, counts: Array, windows: Array) -> list[Array]:
        """Likewise, the share of the samples that hold the taxon."""
        return self.side_means(np.where(self._has_reads, counts > 0, np.nan), windows)

    def visibility(self, counts: Array) -> Array:
        """F x B: the share of the samples that hold the taxon, on the side where more do. Only they can show a change.

        The other side's zeros may be the effect itself.
        """
        bins = len(self._in_cell[0])
        if not self._has_reads:
            return np.ones((len(counts), bins))
        return np.asarray(np.nan_to_num(np.fmax(*self.presence(counts, np.eye(bins)[None]))))

    def baseline_presence(self, counts: Array, windows: Array) -> Array:
        """F x W: the share of a change's baseline samples that hold the taxon, in the group where most do."""
        holding = windows @ np.tensordot(counts > 0, self._in_cell[:, :, self._is_baseline], 1)
        samples = windows @ self._in_cell[:, :, self._is_baseline].sum(axis=0)
        return np.asarray((holding / np.maximum(samples, 1)).max(axis=2, initial=0))

    def unknown_groups(self, counts: Array, windows: Array) -> Array:
        """As `empty_groups`. But where no group has a read at the baseline, they start level, as in the test."""
        is_empty = self.empty_groups(counts, windows)
        return np.asarray(is_empty & ~(self._is_baseline & is_empty[..., self._is_baseline].all(axis=2, keepdims=True)))

    def empty_groups(self, counts: Array, windows: Array) -> Array:
        """F x W x groups: whether the group has samples in the window, and no reads."""
        is_empty = (windows @ np.tensordot(counts, self._in_cell, 1) == 0) & (windows @ self._in_cell.sum(axis=0) > 0)
        return np.asarray(is_empty & self._has_reads)

    def side_means(self, values: Array, windows: Array) -> list[Array]:
        return [
            (windows @ (side @ values[:, :, None]))[:, :, 0] / (windows @ side.sum(axis=1)) for side in self._by_side
        ]
