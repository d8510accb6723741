"""A size and its interval: the log fold changes δ that a test of one window does not reject.

For each trial δ, the size factors are multiplied by exp(δ·x) and equalised again, which thins the higher side, and the
two channels of log-ratios are scored. The estimate is the δ at which the score is zero: Hodges and Lehmann (1963),
Annals of Mathematical Statistics 34, 598-611. That of a finding is then lowered for the part that chance played in
finding it (`Choice`), so it can differ from fold_changes.tsv. docs/specification.md says how this test differs from
the p-value's.

Shapes: F features, G trials, B bins, U units, W windows for each feature, m rows.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lsvcmm_cli.inference.magnitude.contrasts import BinScores, Contrasts
from lsvcmm_cli.inference.reference.log_ratios import Scale
from lsvcmm_cli.inference.reference.size_factors import equalizing_retentions
from lsvcmm_cli.inference.reference.thinning import Thinning
from lsvcmm_cli.inference.significance.channels import WherePresent
from lsvcmm_cli.model.layout import Array

# The statistic is nearly straight between these, and between the whole numbers that follow them.
_FIRST_TRIALS = (0.0, 0.5, 1.2)
# A ratio of 7·10¹⁰, beyond any sequencing depth.
_LARGEST_TRIAL = 25
# Findings begin at about this t, as the best of many windows and features. One near it owes much to chance.
_FINDING_T = 3.9
_HALF_READ = 0.5
# Of plain values, as a share of their range. Without it, groups with no spread at all would have an infinite t.
_PRECISION = 1e-7


class ChannelScores(NamedTuple):
    """Scores (F x G x B) and the units' parts of them (F x G x B x U).

    `least` (F x G x B) is the least variance that a score can have, and `resolution` the square of one read's worth.
    """

    total: Array
    parts: Array
    least: Array
    resolution: Array


class ScoreProfile(NamedTuple):
    """The channels at each of the `trials` (F x G, with 0 in the middle), and the reads that each bin then keeps."""

    trials: Array
    channels: list[ChannelScores]
    reads: Array
    # F x channels: how much each counts.
    weights: Array

    def of(self, features: Array | slice, trials: slice = slice(None)) -> "ScoreProfile":
        channels = [ChannelScores(*(part[features, trials] for part in channel)) for channel in self.channels]
        return ScoreProfile(
            self.trials[features, trials], channels, self.reads[features, trials], self.weights[features]
        )

    @property
    def at_zero(self) -> "ScoreProfile":
        return self.of(slice(None), slice(middle := self.trials.shape[1] // 2, middle + 1))


class Statistic(NamedTuple):
    """Student's t (F x G x W), the units' parts of it (F x G x W x U), and each channel's own t.

    `error` is the standard error on the scale of the scores, which unlike t are straight in δ.
    """

    t: Array
    error: Array
    parts: Array
    by_channel: list[Array]


class Sizes(NamedTuple):
    """Each is F x W. An end of the interval that no trial reaches is infinite."""

    estimate: Array
    lower: Array
    upper: Array


class Choice(NamedTuple):
    """How to allow for the part that chance played in making a finding, and in choosing its window.

    The interval's near end gives way by `allowance` standard errors. If it `shrinks`, the estimate moves too.
    """

    allowance: float = 0.0
    shrinks: bool = False


class CountProfiler:
    """Profiles counts. Unless it `equalizes`, the two sides differ in sensitivity as much as they do at δ = 0."""

    # Chosen on planted real counts.
    choice = Choice(0.6, shrinks=True)

    def __init__(self, contrasts: Contrasts, scale: Scale, most_reads: float, *, equalizes: bool) -> None:
        self._contrasts, self._scale, rows = contrasts, scale, contrasts.rows
        assert scale.adjustment is not None
        groups = [rows.group == group for group in np.unique(rows.group)]
        # Far enough to thin the most abundant feature away, from whichever side is the less sensitive.
        gap = np.ptp([scale.log_size_factors[rows.sample[members]].mean() for members in groups])
        far = np.arange(2, min(np.log(most_reads / _HALF_READ) + gap, _LARGEST_TRIAL) + 2)
        trials = np.concatenate([_FIRST_TRIALS, far]) / (np.ptp([rows.x[members].mean() for members in groups]) or 1.0)
        self._trials = np.concatenate([-trials[:0:-1], trials])
        logs = scale.log_size_factors[rows.sample]
        shifts = np.outer(self._trials, scale.adjustment.tested[rows.sample, 0] * ~rows.is_baseline)
        of_others, thinned = (part[rows.sample] for part in scale.adjustment.of_size_factors(scale.log_size_factors))
        matched = equalizing_retentions((logs - of_others) * equalizes + shifts, rows.bin, rows.cell)
        matched += thinned * equalizes
        logs = logs + shifts + matched
        # Each bin keeps its mean size factor, so that the floor stays near one read whichever side is the reference.
        untried = logs[len(shifts) // 2].copy()
        for members in (rows.bin == index for index in np.unique(rows.bin)):
            logs[:, members] -= np.mean(logs[:, members] - untried[members], axis=1, keepdims=True)
        self._retentions = np.exp(matched).T
        self._thinning = Thinning(self._retentions, np.exp((logs + scale.log_floor(untried)).clip(-100, 100)).T)
        self._centres = (logs + np.broadcast_to(scale.centres, scale.log_size_factors.shape)[rows.sample]).T
        self._untried = Thinning(self._retentions[:, len(shifts) // 2], 1.0)
        self._in_bin = np.asarray(rows.bin == np.arange(len(contrasts.estimable))[:, None], float)

    def where_present(self, values: Array) -> WherePresent:
        """F x m, at δ = 0."""
        thinned = self._untried(*self._by_row(values))
        return WherePresent(thinned.log_if_present - self._centres[:, len(self._trials) // 2], thinned.chance)

    def _by_row(self, values: Array) -> tuple[Array, Array | None]:
        """The rows' counts, and the share of each to keep so that the other terms' effects are gone."""
        samples, further = self._contrasts.rows.sample, self._scale.further_retentions(values)
        return values[:, samples], None if further is None else further[:, samples]

    def __call__(self, values: Array) -> ScoreProfile:
        """`values` is F x all the samples."""
        contrasts, (counts, further) = self._contrasts, self._by_row(values)
        shape, thinned = (len(values), len(self._trials)), self._thinning.by_trial(counts, further)
        kept = counts if further is None else counts * further
        reads = ((self._in_bin[:, None] * kept) @ self._retentions).reshape(len(self._in_bin), -1)
        # Half the square of what one more read would add to one sample's score.
        rows = np.maximum(self._in_bin.sum(axis=1, keepdims=True), 1)
        resolution = _HALF_READ * contrasts.sample_information[:, None] / (1 + reads / rows) ** 2
        every = contrasts.scores(thinned.log)._replace(modelled=contrasts.squares @ thinned.variance)
        present = contrasts.scores(thinned.log_if_present - np.tile(self._centres, len(values)), thinned.chance)
        channels = [_channel(scores, resolution, shape) for scores in (every, present)]
        weights = np.ones((len(values), len(channels)))
        return ScoreProfile(np.broadcast_to(self._trials, shape), channels, reads.T.reshape(*shape, -1), weights)


class ValueProfiler:
    """Profiles values that are taken as they are. The statistic is straight in δ, so two far trials suffice."""

    # The estimate stays the plain difference of means, so the interval has more to allow for.
    choice = Choice(0.75)

    def __init__(self, contrasts: Contrasts) -> None:
        self._contrasts = contrasts

    def __call__(self, values: Array) -> ScoreProfile:
        rows = self._contrasts.rows
        values = values[:, rows.sample]
        trials = np.outer(np.ptp(values, axis=1) / np.abs(rows.x).max(), [-1000, 0, 1000])
        scores = self._contrasts.scores(
            (values.T[:, :, None] - rows.x[:, None, None] * trials).reshape(len(rows.x), -1)
        )
        resolution = scores.modelled + np.repeat(_PRECISION * np.ptp(values, axis=1), trials.shape[1]) ** 2
        channel = _channel(scores, resolution, trials.shape)
        return ScoreProfile(trials, [channel], np.ones(channel.total.shape), np.ones((len(values), 1)))


def _channel(scores: BinScores, resolution: Array, shape: tuple[int, ...]) -> ChannelScores:
    by_bin = (scores.total, scores.parts, scores.modelled, resolution)
    return ChannelScores(
        *(np.ascontiguousarray(np.moveaxis(part, -1, 0)).reshape(*shape, *part.shape[:-1]) for part in by_bin)
    )


def statistic(profile: ScoreProfile, windows: Array) -> Statistic:
    """t = Σ_c weight_c·t_c over its sandwich standard error, for each feature's windows (F x W x B, 0 or 1).

    t_c is channel c's score, summed over the window's bins, over the root of its units' squared parts.
    """
    windows = windows[:, None]

    def summed(by_bin: Array) -> Array:
        return np.asarray((windows @ by_bin[..., None])[..., 0])

    by_channel, total, parts, unseen, scale = [], 0.0, 0.0, 0.0, 0.0
    for channel, weight in zip(profile.channels, profile.weights.T[:, :, None, None], strict=True):
        by_unit = windows @ channel.parts
        seen = np.vecdot(by_unit, by_unit)
        # The units' own variance collapses where few of them hold the taxon.
        noise = np.maximum(summed(channel.least) - seen, 0)
        resolution = summed(channel.resolution) / np.maximum(windows.sum(axis=-1), 1)
        error = np.sqrt(seen + noise + resolution + 1e-300)
        by_channel.append(summed(channel.total) / error)
        total, parts = total + weight * by_channel[-1], parts + (weight / error)[..., None] * by_unit
        scale = scale + weight / error
        unseen = unseen + (weight / error) ** 2 * (noise + resolution * (len(by_channel) == 1))
    error = np.sqrt(np.maximum(np.vecdot(parts, parts) + unseen, 1e-300))
    return Statistic(total / error, error / scale, parts / error[..., None], by_channel)


def invert(profile: ScoreProfile, windows: Array, tried: Statistic, df: Array, level: float, choice: Choice) -> Sizes:
    """`tried` is the windows' statistic, on `df` (F x W) degrees of freedom.

    The score may near zero and never reach it: where one side has no reads, or a change's baseline has hardly any.
    The estimate is then the δ that leaves the thinned side half a read.
    """
    middle, errors = profile.trials.shape[1] // 2, tried.error.transpose(0, 2, 1)
    scores, reads = tried.t.transpose(0, 2, 1) * errors, windows @ profile.reads.transpose(0, 2, 1)
    # Mirrored, so that every estimate is positive. The trials are symmetric.
    sign = np.where(scores[:, :, middle] < 0, -1.0, 1.0)
    scores, errors, reads = (np.where(sign[..., None] < 0, part[..., ::-1], part) for part in (scores, errors, reads))
    scores *= sign[..., None]
    trials, start = np.broadcast_to(profile.trials[:, None], scores.shape), np.zeros(sign.shape)
    margins = errors * -special.stdtrit(df, (1 - level) / 2)[..., None]
    shrunk = _crossing(trials, scores - choice.shrinks * errors * _excess((scores / errors)[..., middle, None]), start)
    # The last trial leaves only the reads that no δ thins.
    last_read, last_thinned = (
        _crossing(trials, np.log(np.maximum(left, 1e-300) / _HALF_READ), start)
        for left in (reads, reads - reads[..., -1:])
    )
    estimate = np.minimum(shrunk, last_read)
    only_nears_zero = np.isinf(estimate) & (_crossing(trials, scores - margins, start) < last_thinned)
    estimate = np.where(only_nears_zero, last_thinned, estimate)
    far = _crossing(trials, scores + margins, estimate)
    # At most half-way to no change, which the test has already rejected.
    near, allowing = (
        -_crossing(trials, (margins + allowance * errors - scores)[..., ::-1], -estimate)
        for allowance in (0, choice.allowance)
    )
    near = np.clip(near / 2, allowing, near)
    sizes = sign * estimate, np.where(sign > 0, near, -far), np.where(sign > 0, far, -near)
    is_known = (reads[:, :, middle] > 0) & np.isfinite(estimate)
    return Sizes(*(np.where(is_known, part, np.nan) for part in sizes))


def _excess(t: Array) -> Array:
    """What a normal t with that mean gains, on average, by having to pass _FINDING_T; but at most half of it."""
    return np.asarray(np.minimum(np.sqrt(2 / np.pi) / special.erfcx((_FINDING_T - t) / np.sqrt(2)), t / 2))


def _crossing(trials: Array, values: Array, start: Array) -> Array:
    """The least δ from `start` on at which the values, joined by straight lines, are 0 or less. Else infinity."""
    reached = (values <= 0) & (trials >= start[..., None])
    after = np.maximum(reached.argmax(axis=-1, keepdims=True), 1)
    (left, right), (high, low) = (
        [np.take_along_axis(part, index, -1)[..., 0] for index in (after - 1, after)] for part in (trials, values)
    )
    root = left + (right - left) * np.maximum(high, 0) / np.maximum(np.maximum(high, 0) - low, 1e-300)
    return np.where(reached.any(axis=-1), np.maximum(root, start), np.inf)
