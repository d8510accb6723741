"""When and by how much features differ in one effect that is not a joint test."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
from scipy import special

from lsvcmm_cli.analysis.estimates import ABUNDANCE, OTHER_BASELINE, PATTERNS, PRESENCE, Finding, FoldChangeRow
from lsvcmm_cli.analysis.normalization import Normalization
from lsvcmm_cli.analysis.over_time import EffectOverTime
from lsvcmm_cli.analysis.plain_shares import PlainShares
from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.magnitude.inversion import (
    Choice,
    CountProfiler,
    ScoreProfile,
    Sizes,
    Statistic,
    ValueProfiler,
    invert,
    statistic,
)
from lsvcmm_cli.inference.magnitude.location import Evidence, Span, locate
from lsvcmm_cli.inference.magnitude.presence import two_parts
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.study.study import Study

# By judgement, a finding rests on one unit if leaving it out takes away more than this share of the score.
_ONE_UNIT = 2 / 3
# In the best of dozens of windows, a channel says little below this t.
_CONVINCING = 3.3
# A finding may be of presence if, before any thinning, its lower side holds the taxon less than this as often.
_OFTEN_ABSENT = 0.75
# Where a smaller share of every group's baseline samples hold a taxon, they can miss a large standing gap.
_WELL_SEEN = 0.5
_CLEAR, _MEMBERS_AT_ONCE = 2, 32
_NUMBERS = ("log_fold_change", "lower", "upper", "share_from", "share_to", "present_from", "present_to")
_TIMES = ("start", "end", "earliest_start", "latest_end", "from_start", "from_end")


class Sizer:
    """Finds features' windows and sizes for one effect. `within` and `stretch` are as in `EffectOverTime`."""

    def __init__(
        self,
        study: Study,
        effect: Effect,
        normalization: Normalization,
        within: str | None,
        level: float,
        stretch: tuple[int, int] | None = None,
    ) -> None:
        self._study, self.effect, self.normalization = study, effect, normalization
        self._level, self._has_other_baseline = level, stretch is not None
        self._over_time = over_time = EffectOverTime(study, effect, within, stretch)
        self._bins, self._rows, self._contrasts = over_time.bins, over_time.rows, over_time.contrasts
        self._profiler: ValueProfiler | CountProfiler = ValueProfiler(self._contrasts)
        if study.scale.counts_reads:
            self._profiler = CountProfiler(
                self._contrasts, normalization.scale, study.kept.most_reads, equalizes=study.scale.equalizes
            )
        self._plain = PlainShares(study, effect, over_time.rows, over_time.bins.count)
        self._compares_changes = effect.may_start_apart and not effect.is_level and study.scale.counts_reads

    def __call__(
        self, features: Array, are_findings: Array, band_sides: Array | None
    ) -> tuple[list[list[Finding]], list[list[FoldChangeRow]]]:
        """Each feature's findings, if it is marked as one, and its sizes in each bin.

        `band_sides` (F x grid times) is 1 or -1 where the effect's band excludes zero.
        """
        counts = self._study.kept.counts[features]
        profile, by_row = self._profiler(self.normalization.values(counts)), counts[:, self._rows.sample]
        located = locate(self._evidence(profile.at_zero, by_row), self._bins, self._level)
        spans = [found if is_finding else [] for found, is_finding in zip(located, are_findings, strict=True)]
        profile = self._weighed(profile, spans)
        findings: list[list[Finding]] = [[] for _ in features]
        for row, finding in self._findings(profile, counts, spans, band_sides) if any(spans) else ():
            if features[row] in self._study.kept.clades and not findings[row]:
                finding = finding._replace(leads=self._members_agree(features[row], spans[row][0], finding.direction))
            findings[row].append(finding)
        return findings, self._sizes_by_bin(profile, by_row)

    def findings_in(self, feature: Array, span: Span) -> Iterator[Finding]:
        """For one feature, in a span that was chosen already, if any of its bins has samples to compare."""
        if len(bins := np.flatnonzero(self._over_time.window(span) * self._contrasts.estimable)):
            counts, spans = self._study.kept.counts[feature], [[span._replace(first=bins[0], last=bins[-1])]]
            profile = self._weighed(self._profiler(self.normalization.values(counts)), spans)
            yield from (finding for _, finding in self._findings(profile, counts, spans, None))

    def _members_agree(self, clade: int, span: Span, direction: str) -> bool:
        """Whether the taxa just below it go its way in its window, as in treeclimbR (Huang et al. 2021).

        Each one's t counts up to 2, and without the strongest, their sum must reach their number. So two members must
        both be clear, and of many, half.
        """
        members, t = np.flatnonzero(self._study.kept.parents == clade), []
        window = (self._over_time.window(span) * self._contrasts.estimable)[None, None]
        for some in (
            np.split(members, range(_MEMBERS_AT_ONCE, len(members), _MEMBERS_AT_ONCE)) if len(members) > 1 else ()
        ):
            profile = self._profiler(self.normalization.values(self._study.kept.counts[some]))
            t += statistic(profile.at_zero, window).t.ravel().tolist()
        counted = np.sort(np.clip(np.nan_to_num(t) * (1 if direction == "up" else -1), -_CLEAR, _CLEAR))
        return bool(counted[:-1].sum() >= max(len(members), 2))

    def _pattern(self, span: Span) -> str:
        """A span that was chosen in advance says nothing of other times. A change is nothing at its baseline."""
        if self.effect.span:
            return ""
        judged = np.flatnonzero(self._contrasts.estimable)
        ends = [*judged[[0, -1]], *([] if self._bins.baseline is None else [self._bins.baseline])]
        return PATTERNS[bool(span.first <= min(ends)), bool(span.last >= max(ends))]

    def _evidence(self, untried: ScoreProfile, counts: Array) -> Evidence:
        each = np.eye(self._bins.count)
        t, _, parts, _ = statistic(untried, each[None])
        tails = special.stdtr(self._contrasts.degrees_of_freedom(each), -np.abs(t[:, 0]))
        z = -np.sign(t[:, 0]) * special.ndtri(np.maximum(tails, 1e-300))
        precision = self._contrasts.information * self._plain.visibility(counts)
        seen, count = np.where(precision[:, :, None] > 0, parts[:, 0], 0), np.count_nonzero(precision > 0, axis=1)
        products = np.square(seen.sum(axis=1)).sum(axis=1) - np.square(seen).sum(axis=(1, 2))
        return Evidence(z, precision, products / np.maximum(count * (count - 1), 1))

    def _weighed(self, profile: ScoreProfile, spans: list[list[Span]]) -> ScoreProfile:
        """Each channel counts by the root of its t at δ = 0 in the main window; the weights are then taken as fixed.

        A larger power would let chance inflate the size. One that points the other way has no say, or a tenth
        of real findings' intervals would include no change.
        """
        usable = self._contrasts.estimable
        windows = np.array([[usable * (self._over_time.window(found[0]) if found else 0.0)] for found in spans])
        t = np.hstack([each[:, 0] for each in statistic(profile.at_zero, windows).by_channel])
        agreeing = np.sqrt(np.maximum(t * np.sign(t.sum(axis=1, keepdims=True)), 0))
        return profile._replace(weights=np.where(agreeing.any(axis=1, keepdims=True), agreeing, 1.0))

    def _sizes_by_bin(self, profile: ScoreProfile, counts: Array) -> list[list[FoldChangeRow]]:
        """Each bin alone, and then all of time. A constant term has only the latter."""
        bins = np.unique(self._rows.bin[:0] if self.effect.is_constant else self._rows.bin)
        windows = np.vstack([np.eye(self._bins.count)[bins], np.ones(self._bins.count)])
        times = [*self._study.bin_times(self._bins)[bins].tolist(), np.nan]
        used = (windows * self._contrasts.estimable)[None]
        sizes = self._sizes(profile, used, statistic(profile, used), counts, chosen=False)
        shares = self._plain.shares(counts, windows[None])
        numbers = np.stack([*sizes, *shares], axis=2).tolist()
        ends = [*(self._over_time.ends(index, index) for index in bins), self._over_time.ends(0, self._bins.count)]
        return [
            [FoldChangeRow._make([time, *row, *end]) for time, row, end in zip(times, rows, ends, strict=True)]
            for rows in numbers
        ]

    def _findings(
        self, profile: ScoreProfile, counts: Array, spans: list[list[Span]], band_sides: Array | None
    ) -> Iterator[tuple[int, Finding]]:
        rows = np.repeat(np.arange(len(spans)), list(map(len, spans)))
        every, over_time = [span for found in spans for span in found], self._over_time
        windows = np.array([over_time.window(span) for span in every])[:, None]
        columns = self._columns(
            profile.of(rows), counts[rows], windows, None if band_sides is None else band_sides[rows]
        )
        for row, span, *values in zip(rows.tolist(), every, *columns.values(), strict=True):
            values += over_time.times(span, tuple(spans[row]))
            finding = Finding(over_time.meaning, **dict(zip([*columns, *_TIMES], values, strict=True)))
            # A turn stands only if its size bears it out.
            if span is spans[row][0] or finding.is_sure:
                yield row, finding._replace(pattern=self._pattern(span))

    def _columns(
        self, profile: ScoreProfile, counts: Array, windows: Array, band_sides: Array | None
    ) -> dict[str, list[Any]]:
        """A finding's fields besides its times, for F features with one window each."""
        used, by_row = windows * self._contrasts.estimable, counts[:, self._rows.sample]
        tried = statistic(profile, used)
        sizes = self._sizes(profile, used, tried, by_row, chosen=self._bins.count > 1 and not self.effect.span)
        numbers = *sizes, *self._plain.shares(by_row, windows), *self._plain.presence(by_row, windows)
        columns = {name: part[:, 0] for name, part in zip(_NUMBERS, numbers, strict=True)}
        columns |= self._presence(counts, used)
        middle = tried.t.shape[1] // 2
        t, present_from, present_to = tried.t[:, middle, 0], columns["present_from"], columns["present_to"]
        sign = np.where(t < 0, -1, 1)
        by_channel = sign * np.array([each[:, middle, 0] for each in tried.by_channel])
        inside = windows[:, 0, self._bins.of_grid_time] > 0
        with_band = np.zeros((len(t), 0)) if band_sides is None else sign[:, None] * band_sides * inside
        caveats = {
            "baseline": (with_band < 0).any(axis=1),
            "absent": self._plain.empty_groups(by_row, windows)[:, 0].any(axis=1),
            "one subject": (sign[:, None] * tried.parts[:, middle, 0]).max(axis=1) > _ONE_UNIT * np.abs(t),
            "where present": (by_channel[0] < np.minimum(_CONVINCING, by_channel.max(axis=0) - 1))
            & (np.minimum(present_from, present_to) < 1),
            "unsure size": ~((columns["lower"] > 0) | (columns["upper"] < 0)),
            "opposite shares": sign * (columns["share_to"] - columns["share_from"]) < 0,
            "sparse baseline": self._compares_changes
            & (self._plain.baseline_presence(by_row, windows)[:, 0] < _WELL_SEEN),
            OTHER_BASELINE: np.full(len(t), self._has_other_baseline),
        }
        columns["caveat"] = np.array([";".join(compress(caveats, row)) for row in zip(*caveats.values(), strict=True)])
        columns["direction"] = np.where(sign > 0, "up", "down")
        if band_sides is not None:
            columns["confirmed"] = np.asarray((with_band > 0).any(axis=1))
        if "present_lower" in columns:
            is_found_more = np.where(sign > 0, columns["present_lower"] > 0, columns["present_upper"] < 0)
            is_of_presence = is_found_more & ((present_from / present_to) ** sign < _OFTEN_ABSENT)
            columns["kind"] = np.where(is_of_presence, PRESENCE, ABUNDANCE)
        return {name: column.tolist() for name, column in columns.items()}

    def _presence(self, counts: Array, windows: Array) -> dict[str, Array]:
        """The findings' columns about presence. Values that are not reads have none."""
        if not isinstance(self._profiler, CountProfiler):
            return {}
        held = self._profiler.where_present(self.normalization.values(counts))
        presence, where_present = two_parts(self._contrasts, held, windows[:, 0], self._level)
        columns = dict(zip(("present_difference", "present_lower", "present_upper"), presence, strict=True))
        if self._plain.compares_sides:
            columns = {name: column.clip(-1, 1) for name, column in columns.items()}
            sides = self._plain.side_means(held.weights, windows)
            columns |= {"equalized_present_from": sides[0][:, 0], "equalized_present_to": sides[1][:, 0]}
        names = (f"{name}_where_present" for name in ("log_fold_change", "lower", "upper"))
        return columns | dict(zip(names, where_present, strict=True))

    def _sizes(self, profile: ScoreProfile, windows: Array, tried: Statistic, counts: Array, *, chosen: bool) -> Sizes:
        """With empty groups on both sides of the contrast, as where one arm never has the taxon, it is 0/0."""
        df, choice = self._contrasts.degrees_of_freedom(windows), self._profiler.choice if chosen else Choice()
        sizes = invert(profile, windows, tried, df, self._level, choice)
        empty = self._plain.unknown_groups(counts, windows) * (
            windows @ self._contrasts.group_weights(self._plain.in_group)
        )
        is_open = (empty > 1e-9).any(axis=2) & (empty < -1e-9).any(axis=2) & np.isfinite(sizes.estimate)
        return sizes._replace(
            lower=np.where(is_open, -np.inf, sizes.lower), upper=np.where(is_open, np.inf, sizes.upper)
        )
