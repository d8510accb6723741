"""When and by how much features differ in one effect that is not a joint test."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from lsvcmm_cli.analysis.estimates import OTHER_BASELINE, PATTERNS, PRESENCE, Finding, FoldChangeRow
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
        spans = [
            locate(evidence, self._bins, self._level) if is_finding else []
            for is_finding, evidence in zip(are_findings, self._evidence(profile.at_zero, by_row), strict=True)
        ]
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

    def _evidence(self, untried: ScoreProfile, counts: Array) -> Iterator[Evidence]:
        each = np.eye(self._bins.count)
        t, _, parts, _ = statistic(untried, each[None])
        tails = special.stdtr(self._contrasts.degrees_of_freedom(each), -np.abs(t[:, 0]))
        z = -np.sign(t[:, 0]) * special.ndtri(np.maximum(tails, 1e-300))
        precisions = self._contrasts.information * self._plain.visibility(counts)
        for by_bin, precision, units in zip(z, precisions, parts[:, 0], strict=True):
            seen = units[precision > 0]
            products = np.sum(seen.sum(axis=0) ** 2) - np.sum(seen**2)
            yield Evidence(by_bin, precision, float(products / max(len(seen) * (len(seen) - 1), 1)))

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
        every = [span for found in spans for span in found]
        windows = np.array([self._over_time.window(span) for span in every])[:, None]
        profile, counts, used = profile.of(rows), counts[rows], windows * self._contrasts.estimable
        of_presence, counts = self._presence(counts, used), counts[:, self._rows.sample]
        tried = statistic(profile, used)
        sizes = self._sizes(profile, used, tried, counts, chosen=self._bins.count > 1 and not self.effect.span)
        is_absent = np.asarray(self._plain.empty_groups(counts, windows)[:, 0].any(axis=1))
        plain = *self._plain.shares(counts, windows), *self._plain.presence(counts, windows)
        may_hide_gap = self._compares_changes & (self._plain.baseline_presence(counts, windows)[:, 0] < _WELL_SEEN)
        middle = tried.t.shape[1] // 2
        for index, (row, span) in enumerate(zip(rows.tolist(), every, strict=True)):
            estimate, lower, upper = (float(part[index, 0]) for part in sizes)
            share_from, share_to, present_from, present_to = (float(part[index, 0]) for part in plain)
            t, is_sure = tried.t[index, middle, 0], lower > 0 or upper < 0
            # A turn stands only if its size bears it out.
            if span is not spans[row][0] and not is_sure:
                continue
            sign, inside = -1 if t < 0 else 1, windows[index, 0] > 0
            band = np.zeros(0) if band_sides is None else band_sides[row, inside[self._bins.of_grid_time]]
            by_channel = [sign * each[index, middle, 0] for each in tried.by_channel]
            caveats = {
                "baseline": (band == -sign).any(),
                "absent": is_absent[index],
                "one subject": (sign * tried.parts[index, middle, 0]).max() > _ONE_UNIT * abs(t),
                "where present": by_channel[0] < min(_CONVINCING, max(by_channel) - 1)
                and min(present_from, present_to) < 1,
                "unsure size": not is_sure,
                "opposite shares": sign * (share_to - share_from) < 0,
                "sparse baseline": may_hide_gap[index],
                OTHER_BASELINE: self._has_other_baseline,
            }
            finding = Finding(
                self._over_time.meaning,
                "up" if sign > 0 else "down",
                *self._over_time.ends(span.first, span.last),
                estimate,
                lower,
                upper,
                None if band_sides is None else bool((band == sign).any()),
                ";".join(word for word, holds in caveats.items() if holds),
                share_from,
                share_to,
                present_from,
                present_to,
                *self._over_time.outer_ends(span, spans[row]),
                *self._over_time.origin,
            )
            finding = finding._replace(
                pattern=self._pattern(span), **{name: column[index].item() for name, column in of_presence.items()}
            )
            is_found_more = finding.present_lower > 0 if sign > 0 else finding.present_upper < 0
            is_of_presence = is_found_more and np.divide(present_from, present_to) ** sign < _OFTEN_ABSENT
            yield row, finding._replace(kind=PRESENCE) if is_of_presence else finding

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
            columns |= {"equalized_present_from": sides[0], "equalized_present_to": sides[1]}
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
