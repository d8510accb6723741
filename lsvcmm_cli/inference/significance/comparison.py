"""What every test of one effect starts from: its null model, its bins of time, and how its units are resampled."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.significance.channels import (
    AllSamples,
    Channel,
    Coordinates,
    Presence,
    Reads,
    WherePresent,
    some_features,
)
from lsvcmm_cli.inference.significance.null_fits import CountNull, GaussianNull, NullFit, null_layout
from lsvcmm_cli.inference.significance.resampling import SignFlips
from lsvcmm_cli.inference.significance.schemes import flipping, permuting
from lsvcmm_cli.inference.significance.scores import Scorer, Scores
from lsvcmm_cli.inference.significance.where_present import WherePresentNull
from lsvcmm_cli.inference.significance.within import (
    CLUSTERS,
    FIXED_LEVELS,
    SUBJECTS,
    differs_between,
    follows_subjects,
    group_means,
    members_of,
    with_means,
    within_level,
)
from lsvcmm_cli.inference.windows import effect_bins
from lsvcmm_cli.model.covariance import CovarianceModel
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.options.plan import (
    CurvePlan,
    InferencePlan,
)


class Route(IntEnum):
    """How a p-value was reached."""

    PERMUTATION = 0
    SIGN_FLIP = 1
    WELCH = 2
    MODERATED = 3
    BOOTSTRAP = 4

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


class Outcome(NamedTuple):
    """Each feature's p-value, how many resamples it took, and its `Route`."""

    pvalues: Array
    resamples: Array
    routes: Array


class Test(Protocol):
    def __call__(self, channels: Sequence[Channel], features: Array, most: int) -> Outcome:
        """With at most `most` resamples."""


class Comparison:
    """`fixed` marks the varying and then the constant columns that never change within a subject.

    `memory` is the bytes that it may spend on keeping resamples.
    """

    def __init__(
        self, layout: Layout, effect: Effect, fixed: Array, plan: InferencePlan, curves: CurvePlan, memory: int
    ) -> None:
        self.layout, self.effect, self.bins = layout, effect, effect_bins(layout, effect)
        self._coarse_null, tested = null_layout(layout, effect)
        mixes = plan.within == "off"
        # Otherwise, that the subjects who came late were unlike the rest would pass for a change.
        is_paired = effect.is_level and not mixes and follows_subjects(layout, self.bins.of_sample, effect.compared)
        self._ratio, self._power = FIXED_LEVELS if is_paired else None, curves.power
        self._covariance_model = CovarianceModel(curves.covariance, self._ratio or curves.variance_ratio, curves.rho)
        self.within = None if mixes else within_level(layout, effect, always=plan.within == "on")
        permutations = permuting(layout, effect, fixed, plan.seed, memory, self.within == CLUSTERS)
        if self.within and not permutations:
            self._coarse_null = with_means(self._coarse_null, np.hstack([layout.varying, layout.constant]), self.within)
        self.scheme = permutations or flipping(self._null, effect, tested, plan.seed, memory)
        self.ignores_between = self.within is not None and differs_between(layout, effect, self.within)
        # Whether the test draws on differences between subjects, although it could have kept within them.
        self.mixes_levels = (
            plan.within == "auto" and within_level(layout, effect, always=True) == SUBJECTS != self.within
        )
        if self.scheme.inside_clusters:
            self.within = CLUSTERS
        # For features that vary more in a small group. Made here so that all of the tests share their resamples.
        self.flips = SignFlips(self.scheme.units, plan.seed, memory // 4)

    @property
    def route(self) -> Route:
        """That of the scheme's own resamples."""
        return Route.SIGN_FLIP if self.scheme.flips else Route.PERMUTATION

    @property
    def informative_units(self) -> int:
        """The units that have samples on two sides of an effect that is told within them; else all of them."""
        layout, effect = self.layout, self.effect
        if effect.since is None and self.within is None:
            return self.scheme.units
        values = effect.columns(layout) if effect.since is None else self.bins.of_sample[:, None] * 1.0
        members = members_of(layout, SUBJECTS if effect.since is not None else str(self.within))[effect.compared]
        differs = np.abs(values[effect.compared] - group_means(values[effect.compared], members)).max(axis=1) > 1e-9
        return len(np.unique(self.scheme.of_sample[effect.compared][differs]))

    @cached_property
    def scorer(self) -> Scorer:
        """Over the bins."""
        whole = np.ones(self.bins.count) if self.effect.may_start_apart else None
        return Scorer(self.scheme, self.bins.members, self.bins.windows, whole, self.layout.subjects)

    def scores(self, channels: Sequence[Channel], scorer: Scorer | None = None, *, modelled: bool = False) -> Scores:
        """A few features at a time, since each one's null fit holds matrices of d x d."""
        step, scorer = self.layout.features_at_once, scorer or self.scorer
        chunks = (some_features(channels, slice(at, at + step)) for at in range(0, len(channels[0].values), step))
        return Scores.joined([scorer(list(map(self._null_fit, chunk)), modelled=modelled) for chunk in chunks])

    def directions(self, contrasts: Array) -> Array:
        """For contrasts of a joint test's columns (J x k), the unit vectors that read them from its scores."""
        scheme, columns = self.scheme, self.effect.columns(self.layout)
        if scheme.flips:
            slopes = scheme.inside @ columns
        else:
            units, firsts = np.unique(scheme.of_sample, return_index=True)
            slopes = scheme.resampling.observed.tested.T @ columns[firsts[units >= 0]]
        directions = contrasts @ np.linalg.pinv(slopes)
        return np.asarray(directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300))

    def unit_parts(self, scores: Scores, contrast: Array) -> Array:
        """F x C x J x U: the units' parts of the observed scores, for one contrast of the tested columns."""
        tested = self.scheme.resampling.observed.tested
        direction = self.directions(contrast[None])[0].reshape(scores.parts.shape[3], tested.shape[1])
        return np.asarray(np.einsum("fcjku,ku->fcju", scores.parts, direction @ tested.T))

    def _null_fit(self, channel: Channel) -> NullFit:
        match channel:
            case AllSamples():
                return self._gaussian(channel)
            case WherePresent():
                return self._where_present(channel)
            case Presence():
                return self._gaussian(channel.as_values)
            case Reads():
                return self._counts(channel)
            case Coordinates():
                model = CovarianceModel(ratio=self._ratio or channel.variance_ratio)
                null = GaussianNull(self._null, model, inside_clusters=self.scheme.inside_clusters)
                return null(AllSamples(channel.values))

    @cached_property
    def _null(self) -> Layout:
        # The mean's fast changes are part of a level's change.
        return self._coarse_null if self.effect.is_level else self._coarse_null.with_free_intercept()

    @cached_property
    def _gaussian(self) -> GaussianNull:
        return GaussianNull(self._null, self._covariance_model, inside_clusters=self.scheme.inside_clusters)

    @cached_property
    def _where_present(self) -> WherePresentNull:
        return WherePresentNull(self._coarse_null, self._ratio)

    @cached_property
    def _counts(self) -> CountNull:
        return CountNull(self._null, self._covariance_model, self._power)
