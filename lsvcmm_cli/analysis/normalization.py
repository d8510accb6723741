"""What each effect's test compares a taxon with, and so how it sees the counts."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from lsvcmm_cli.analysis.other_terms import other_columns
from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.reference.adjustment import Adjustment
from lsvcmm_cli.inference.reference.log_ratios import Channels, Scale
from lsvcmm_cli.inference.reference.size_factors import equalizing_retentions, log_size_factors_of
from lsvcmm_cli.inference.significance.channels import AllSamples, Channel, Reads
from lsvcmm_cli.inference.windows import effect_bins
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.options.plan import (
    CLR,
    InferencePlan,
)
from lsvcmm_cli.study.groups import effect_cells, effect_groups
from lsvcmm_cli.study.study import Study

# About the square of what one read adds to a zero's log.
_ONE_READ = 0.5
# A visit needs a quarter of the fullest one's samples, within these limits, to set the level for all of time. Fewer
# than five can make no finding, however shallow they are, but would cost every other sample its reads.
_FEWEST_SAMPLES = (3, 5)


class Normalization:
    """One effect's view of the counts, which are F x n and in the table's units. `stable` lists its reference taxa.

    This is the default: log-ratios to a size factor, at equal sensitivity. Without `more_channels` a test scores the
    first channel alone.
    """

    def __init__(
        self, study: Study, effect: Effect, stable: Array | None = None, *, more_channels: bool = True
    ) -> None:
        self.study, self.effect, self.stable, self._more_channels = study, effect, stable, more_channels

    def of_effect(self, effect: Effect) -> Self:
        """The same view for another effect."""
        return type(self)(self.study, effect, self.stable, more_channels=self._more_channels)

    def channels(self, counts: Array) -> list[Channel]:
        """What the test scores."""
        channels = self.scale.channels(self.values(counts))
        return [channels.all_samples, *self._further(channels)]

    def _further(self, channels: Channels) -> list[Channel]:
        if self.scores_presence:
            return [channels.where_present, channels.presence]
        return [channels.where_present] if self._more_channels else []

    def channels_of(self, features: Array) -> Iterator[list[Channel]]:
        """A few features at a time."""
        step = self.study.layout.features_at_once
        for start in range(0, len(features), step):
            yield self.channels(self.study.kept.counts[features[start : start + step]])

    def values(self, counts: Array) -> Array:
        """What effect sizes are made from: whole reads, or else the response."""
        study = self.study
        return np.rint(counts / study.kept.read) if study.scale.counts_reads else study.response.of(counts)

    @property
    def log_size_factors(self) -> Array:
        """Those that the test divides the counts by."""
        return self._log_size_factors() if self.stable is None else self.scale.log_size_factors

    @property
    def scores_presence(self) -> bool:
        """Not within subjects, as in a change: there it found hardly more, and dilutes the other channels."""
        is_between = self.effect.since is None and not self.effect.within_subjects
        return is_between and self.study.reference is not None and self._more_channels

    @property
    def thins_other_terms(self) -> bool:
        return self.study.scale.counts_reads and self._adjustment.thins

    @cached_property
    def scale(self) -> Scale:
        study = self.study
        scale = self._scale(self._log_size_factors())
        if self.stable is not None:
            # The stable taxa hold still under this effect, but the other terms may move them, and so the size factors.
            reads = study.kept.in_reads(self.stable)
            if (retentions := scale.further_retentions(np.rint(reads))) is not None:
                assert study.kept.depths is not None
                scale = self._scale(log_size_factors_of(reads * retentions, study.kept.depths) + study.response.offsets)
        if (taxa := self._centring_taxa()) is None:
            return scale
        return scale.centred_on(self.values(study.kept.counts[taxa]), study.response.offsets)

    def _centring_taxa(self) -> Array | None:
        """The taxa whose mean the second channel is centred on."""
        return self.stable

    def _scale(self, logs: Array) -> Scale:
        return Scale(logs, self._log_retentions(logs), self.study.kept.detection_limit, self._adjustment)

    @cached_property
    def _adjustment(self) -> Adjustment:
        study, effect = self.study, self.effect
        groups = effect_groups(study, effect).codes
        return Adjustment(study.layout, study.unsmoothed, effect, other_columns(study, effect), groups)

    def _log_size_factors(self) -> Array:
        study, response = self.study, self.study.response
        if self.stable is not None:
            return np.asarray(stable_log_size_factors(study, self.stable) + response.offsets)
        return response.log_exposures

    def _log_retentions(self, log_size_factors: Array) -> Array:
        """The groups are matched in each bin of time, given the other terms. A group's own change matches its bins."""
        study, effect = self.study, self.effect
        if not study.scale.equalizes:
            return np.zeros(len(log_size_factors))
        cells, bins = effect_cells(study, effect), effect_bins(study.layout, effect).of_sample
        of_others, thinned = self._adjustment.of_size_factors(log_size_factors)
        logs = log_size_factors - of_others
        if not effect.is_level:
            return np.asarray(thinned + equalizing_retentions(logs, bins, cells))
        fewest = int(np.clip(np.bincount(bins[cells >= 0]).max() // 4, *_FEWEST_SAMPLES))
        return np.asarray(thinned + equalizing_retentions(logs, cells, np.where(cells < 0, -1, bins), fewest))


class GroupsMatched(Normalization):
    """As released, so that `--test separate` keeps its p-values: the groups are matched, and nothing else."""

    def channels(self, counts: Array) -> list[Channel]:
        return [self._matched.channels(self.values(counts)).all_samples]

    @property
    def log_size_factors(self) -> Array:
        return self._log_size_factors()

    @cached_property
    def _matched(self) -> Scale:
        study, logs = self.study, self._log_size_factors()
        groups, bins = effect_groups(study, self.effect).codes, effect_bins(study.layout, self.effect).of_sample
        if self.effect.since is not None:
            groups, bins = np.where(groups < 0, -1, groups * (bins.max() + 1) + bins), 0 * bins
        return Scale(
            logs, equalizing_retentions(logs, bins, groups) * study.scale.equalizes, study.kept.detection_limit
        )


class OfResponse(Normalization):
    """For values that are no parts of a whole. The test scores what the curves are fitted to."""

    def channels(self, counts: Array) -> list[Channel]:
        response = self.study.response
        if response.fits_counts:
            return [Reads(counts / self.study.kept.read, response.log_exposures)]
        return [self._transformed(counts)]

    def _transformed(self, counts: Array) -> AllSamples:
        response = self.study.response
        return AllSamples(response.transformed(counts), tolerance=_ONE_READ * response.is_equalized)


class OfClr(OfResponse):
    """`--relative-to clr`: the curves' own response comes first, and the size factor is the CLR's centre."""

    def channels(self, counts: Array) -> list[Channel]:
        channels = super().channels(counts)
        if not self._more_channels:
            return channels
        if self.study.response.fits_counts:
            channels.append(self._transformed(counts))
        return [*channels, *self._further(self.scale.channels(self.values(counts)))]

    def _centring_taxa(self) -> Array | None:
        return None if self.study.scale.centres_on_typical else self.study.kept.common_panel

    def _log_size_factors(self) -> Array:
        response = self.study.response
        if response.log_ratios and not response.fits_counts:
            return np.asarray(response.log_ratios.log_size_factors + response.offsets)
        return response.log_exposures


def normalization_of(study: Study, effect: Effect, stable: Array | None, plan: InferencePlan) -> Normalization:
    usual = Normalization if plan.pools else GroupsMatched
    kind = {None: OfResponse, CLR: OfClr}.get(study.reference, usual)
    return kind(study, effect, stable, more_channels=plan.has_more_channels)


def stable_log_size_factors(study: Study, stable: Array) -> Array:
    """In the table's units."""
    assert study.kept.depths is not None
    return log_size_factors_of(study.kept.in_reads(stable), study.kept.depths)
