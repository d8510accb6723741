"""A change between randomised arms, with the baseline as a covariate: Vickers and Altman (2001), BMJ 323, 1123-1124.

Such arms differ at the baseline by chance alone, so any multiple of that gap can be added to the difference of their
changes. The multiple with the least variance is the units' regression of the one on the other.
Shapes: m rows, B bins, U units, K responses.
"""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.magnitude.contrasts import BinScores, Contrasts
from lsvcmm_cli.inference.magnitude.rows import Rows
from lsvcmm_cli.model.layout import Array, Layout


class BaselineAdjusted(Contrasts):
    def __init__(self, layout: Layout, effect: Effect, rows: Rows, bins: int) -> None:
        super().__init__(layout, effect, rows, bins)
        first = rows.of(rows.is_baseline)
        first = first._replace(x=effect.columns(layout)[first.sample, 0], centred_within=[first.period])
        self._gaps = Contrasts(layout, replace(effect, since=None), first, bins)
        self._units = np.searchsorted(np.unique(rows.unit), np.unique(first.unit))

    def scores(self, values: Array, presence: Array | None = None) -> BinScores:
        changes, rows = super().scores(values, presence), self.rows.is_baseline
        gaps = self._gaps.scores(values[rows], None if presence is None else presence[rows])
        # In the units of the changes' scores.
        scale = np.divide(changes.slope, gaps.slope, out=np.zeros(gaps.total.shape), where=gaps.slope > 1e-9)
        parts = np.zeros(changes.parts.shape)
        parts[:, self._units] = gaps.parts * scale[:, None]
        variance = np.maximum(np.square(parts).sum(axis=1), gaps.modelled * scale**2) + 1e-300
        # From 0, which subtracts the whole baseline, to 1, which ignores it.
        share = np.clip(-np.sum(changes.parts * parts, axis=1) / variance, 0, 1)
        # The share was fitted to these units, which costs one of their degrees of freedom.
        widening = np.sqrt(1 + 1 / max(len(self._units) - 3, 1))
        return changes._replace(
            total=changes.total + share * scale * gaps.total,
            parts=(changes.parts + share[:, None] * parts) * widening,
            modelled=changes.modelled * (1 + (1 - share) ** 2) / 2,
        )
