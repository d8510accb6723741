"""The samples and contrasts from which one effect's fold changes over time are read."""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.inference.effect import Effect, nearest_grid_time
from lsvcmm_cli.inference.magnitude.baseline import BaselineAdjusted
from lsvcmm_cli.inference.magnitude.contrasts import Contrasts
from lsvcmm_cli.inference.magnitude.location import Span
from lsvcmm_cli.inference.magnitude.rows import rows_of
from lsvcmm_cli.inference.windows import effect_bins
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.study.groups import effect_cells, effect_groups
from lsvcmm_cli.study.study import Study


class EffectOverTime:
    """The bins, rows and contrasts of an effect that is no joint test.

    `within` is what its test compares within: subjects, clusters, or None. A change is measured from its baseline, or
    else from the `stretch` between two of its bins.
    """

    def __init__(
        self, study: Study, effect: Effect, within: str | None, stretch: tuple[int, int] | None = None
    ) -> None:
        groups = effect_groups(study, effect)
        is_informed = study.estimable_at(effect)[nearest_grid_time(study.layout) * (not effect.is_constant)]
        self.meaning, self.bins = effect.meaning, effect_bins(study.layout, effect)
        if stretch:
            self.bins = self.bins.from_stretch(*stretch)
        codes = np.where(is_informed, groups.codes, -1)
        self.rows = rows_of(study.layout, effect, self.bins, codes, effect_cells(study, effect), within)
        kind = BaselineAdjusted if effect.is_randomized and not stretch else Contrasts
        self.contrasts = kind(study.layout, effect, self.rows, self.bins.count)
        self._chosen = study.during
        self._known_times: dict[tuple[Span, tuple[Span, ...]], tuple[float, ...]] = {}
        self._times = study.timeline.times[self.rows.sample]
        # With the times at which one side has no samples, which inform nothing.
        self._every_bin, self._every_time = self.bins.of_sample[effect.compared], study.timeline.times[effect.compared]
        baseline = self._times[self.rows.is_baseline]
        # The first and the last time that a change is measured from.
        self.origin = (baseline.min(), baseline.max()) if len(baseline) else (np.nan, np.nan)
        if stretch and len(baseline):
            self.meaning = replace(effect.meaning, baseline=study.timeline.baseline(*self.origin, is_planned=False))

    def window(self, span: Span) -> Array:
        """For each bin, 1 if it is in the span."""
        bins = np.arange(self.bins.count)
        return np.asarray((span.first <= bins) & (bins <= span.last), float)

    def ends(self, first: int, last: int) -> tuple[float, float]:
        """The first and the last time that was sampled in those bins; or the span's, if one was chosen."""
        if self._chosen:
            return self._chosen
        times = self._times[(first <= self.rows.bin) & (self.rows.bin <= last) & ~self.rows.is_baseline]
        return (times.min(), times.max()) if len(times) else (np.nan, np.nan)

    def times(self, span: Span, spans: tuple[Span, ...]) -> tuple[float, ...]:
        """The ends of one of a feature's `spans`, of its outer window, and of the origin. Many features share them."""
        if (key := (span, spans)) not in self._known_times:
            self._known_times[key] = *self.ends(span.first, span.last), *self._outer_ends(span, spans), *self.origin
        return self._known_times[key]

    def _outer_ends(self, span: Span, spans: tuple[Span, ...]) -> tuple[float, float]:
        """A bin that is less than half inside passes for outside, so the outer window takes half of each neighbour.

        A bin of one time has no half. A baseline's is never inside, and one in another of the `spans` is spoken for.
        """
        if self._chosen:
            return self._chosen
        bins, times = self._every_bin, self._every_time
        inside = times[(span.earliest <= bins) & (bins <= span.latest)]
        is_free = (bins != self.bins.baseline) & ~np.any([self.window(other) for other in spans], axis=0)[bins]
        before, after = (times[is_free & (bins == neighbour)] for neighbour in (span.earliest - 1, span.latest + 1))
        start = before[before > np.median(before)] if len(before) else []
        end = after[after < np.median(after)] if len(after) else []
        return min([*start, inside.min()]), max([*end, inside.max()])
