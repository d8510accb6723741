"""When, by how much, and with what caveats a feature differs, for those whose p-value could make a finding."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.estimates import Finding
from lsvcmm_cli.inference.effect import nearest_grid_time
from lsvcmm_cli.inference.magnitude.fold_change import Sizes, WindowModel
from lsvcmm_cli.inference.magnitude.location import Evidence, Span, fitted_evidence, locate
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inference.significance.null_fits import LOG_RATIOS, PRESENT, Block
from lsvcmm_cli.inference.significance.scores import WindowScores
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.study.description import effect_groups
from lsvcmm_cli.study.study import Study

# The typical taxon explains a finding if it moves this share as far, and the feature is this many margins near it.
_SHARED, _NEAR_TYPICAL = 1 / 3, 1.4
# Without its most favourable subject, less than this share of the log fold change is left.
_LEFT = 1 / 3


class Candidates(NamedTuple):
    """F features whose p-value passes, with their unsmoothed fits (F x d) and those fits' variances (F x d x d).

    `sides` (F x grid times) is 1 or -1 where the band excludes zero. `windows` are the test's, if it has any.
    """

    features: Array
    block: Block
    solutions: Array
    variances: Array
    sides: Array
    windows: WindowScores | None


class _Located(NamedTuple):
    """A span of the block's `row`, with the response's mean effect over it. `is_turn` marks all but the main span."""

    row: int
    feature: int
    span: Span
    effect: float
    is_turn: bool


class Finder:
    """For one effect that is not a joint test. `fitted` is the layout of the unsmoothed fits."""

    def __init__(self, study: Study, comparison: Comparison, fitted: Layout) -> None:
        self._study, self._comparison = study, comparison
        self._effect, self._bins = effect, bins = comparison.effect, comparison.bins
        self._groups = effect_groups(study, effect).codes
        estimable = study.estimable[effect.name]
        nearest = nearest_grid_time(study.layout) * (not effect.is_constant)
        self._informed = effect.compared & estimable[nearest]
        weights = bins.windows[:, bins.of_grid_time] * np.bincount(nearest[self._informed], minlength=len(estimable))
        # Windows x coefficients: reads the mean effect. Zero where no sample informs it.
        self._readers = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1) @ effect.reader(fitted)
        self._models: dict[int, WindowModel] = {}

    def __call__(self, candidates: Candidates) -> Iterator[tuple[int, Finding]]:
        """Each finding, with its feature's row."""
        by_window, sides = defaultdict(list), candidates.sides
        for located in self._locate(candidates):
            by_window[located.span.window].append(located)
        every_read = self._study.response.in_reads(candidates.features)
        for window, group in sorted(by_window.items()):
            rows = [located.row for located in group]
            reads, model = every_read[rows], self._window_model(window)
            sizes = self._sizes(model, candidates.features[rows], reads)
            for index, located in enumerate(group):
                size = Sizes(*(float(part[index]) for part in sizes))  # type: ignore[arg-type]
                # A turn stands only if the counts bear it out.
                if not located.is_turn or min(size.lower * located.effect, size.upper * located.effect) > 0:
                    yield located.row, self._finding(located, model, size, reads[index], sides[located.row])

    def _locate(self, candidates: Candidates) -> Iterator[_Located]:
        scorer, features, block = self._comparison.scorer, candidates.features, candidates.block
        roots, weights = candidates.windows or scorer.observed(self._comparison.scores(block))
        effects = candidates.solutions @ self._readers.T
        marginal, alone = fitted_evidence(candidates.solutions, candidates.variances, self._readers, self._bins)
        for row in range(len(features)):
            evidence = Evidence(block.channels, roots[row], weights[row], marginal[row], alone[row])
            for index, span in enumerate(locate(evidence, self._bins, self._comparison.scheme.units)):
                yield _Located(row, features[row], span, effects[row, span.window], index > 0)

    def _window_model(self, window: int) -> WindowModel:
        if window not in self._models:
            log_sizes = self._study.response.typical_log_sizes
            self._models[window] = WindowModel(self._study.layout, self._effect, self._bins, window, log_sizes)
        return self._models[window]

    def _sizes(self, model: WindowModel, features: Array, reads: Array) -> Sizes:
        response, level = self._study.response, self._study.settings.level
        if not model.is_estimable:
            return Sizes(*np.full((len(Sizes._fields), len(features)), np.nan))
        if self._study.settings.gives_ratios:
            return model.log_fold_changes(reads, level)
        return model.mean_differences(response[features], level)

    def _finding(self, located: _Located, model: WindowModel, size: Sizes, reads: Array, sides: Array) -> Finding:
        bins = self._bins.windows[located.span.window] > 0
        times = self._study.timeline.times[bins[self._bins.of_sample] & self._informed]
        sign = np.sign(np.nan_to_num(size.estimate) or located.effect) or 1
        return Finding(
            term=self._effect.name,
            direction="up" if sign > 0 else "down",
            start=times.min(),
            end=times.max(),
            log_fold_change=float(size.estimate),
            lower=float(size.lower),
            upper=float(size.upper),
            confirmed=bool((sides[bins[self._bins.of_grid_time]] == sign).any()),
            caveat=";".join(self._caveats(located, model, size, reads)),
        )

    def _caveats(self, located: _Located, model: WindowModel, size: Sizes, reads: Array) -> Iterator[str]:
        follows_typical = self._follows_typical(located, model, size)
        if follows_typical:
            yield "baseline"
        if self._study.settings.gives_ratios and self._has_empty_side(model, reads):
            yield "absent"
        if not follows_typical and size.weakest * size.estimate < _LEFT * size.estimate**2:
            yield "one subject"
        if located.span.channel == PRESENT and not reads[model.rows & self._effect.compared].all():
            yield "where present"

    def _follows_typical(self, located: _Located, model: WindowModel, size: Sizes) -> bool:
        """Whether the test saw, in good part, a shift of its baseline against the typical taxon."""
        response, margin = self._study.response, min(size.estimate - size.lower, size.upper - size.estimate)
        if response.reads is None or not abs(size.estimate) < _NEAR_TYPICAL * margin:
            return False
        channel, seen = located.span.channel, located.effect
        shifts = model.effects_on(response.of_typical_taxon[channel])
        if channel == PRESENT:
            seen = shifts[0] + size.estimate
        elif channel == LOG_RATIOS:
            seen = model.effects_on(response.transformed(np.array([located.feature])))[0]
        return bool((shifts * seen).max() > _SHARED * seen**2)

    def _has_empty_side(self, model: WindowModel, reads: Array) -> bool:
        groups = self._groups[model.rows]
        sides = (2 * groups + model.inside)[groups >= 0]
        return bool((np.bincount(sides, reads[model.rows][groups >= 0])[np.unique(sides)] == 0).any())
