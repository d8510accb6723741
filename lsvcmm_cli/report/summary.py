"""The findings of a run in plain words, and in the order to tell them. The summary, report and figures share these."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lsvcmm_cli.analysis.estimates import OTHER_BASELINE
from lsvcmm_cli.labels import span_words
from lsvcmm_cli.report.comparisons import name_comparisons
from lsvcmm_cli.report.findings import ReportedFinding, Window, band_windows, sized_windows, why_unsized
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.wording import Sized, presence_words, size_words, visible, when_words

CAVEATS = {
    "baseline": "Its curve in bands.tsv points the other way. The curve has its own scale, which other taxa shift.",
    "absent": "One side has no reads in that window, or at a change's baseline, so the size is only a bound.",
    "one subject": "Leaving out one subject, or one cluster, removes most of the difference.",
    "where present": "The evidence is from the samples that hold the taxon, not from how many do.",
    "unsure size": "The test finds a difference, but its size is unknown, or has an interval that includes no change.",
    "opposite shares": (
        "Its plain share of the reads goes the other way. A share also moves with the other taxa, follows the few "
        "richest samples, and allows for no other term."
    ),
    "contaminant": "The blanks are richer in it than the samples are, so it may come from the reagents.",
    "sparse baseline": "Few samples held it at the baseline, so a gap that was there all along could look the same.",
    OTHER_BASELINE: "No window differs clearly from the baseline. Its row names two other times, which do differ.",
    "no window": "No time has samples that tell the terms apart, so it has no direction, time or size.",
    "not seen": "The taxon is in none of the compared samples at those times: the baseline moved, not the taxon.",
}
# Where the tests were of the CLR, this caveat puts the finding itself in doubt.
_CLR_CAVEATS = {
    "baseline": "It moves with the typical taxon, not against it: the rise or fall of other taxa may explain it."
}
_KINDS = ("higher", "lower", "each in turn", "at no single time", "with no size", "with the baseline")
# An interval that includes no change, and spans more than this, rests on a sample or two and is not worth telling.
_WIDEST_TOLD = math.log(1000)
# Up to this many taxa that move at least this share of the reads are always among the leading findings.
_MAIN_EVENTS, MAIN_SHARE = 3, 0.05


class Clause(NamedTuple):
    """A window in words: how much, when, and for a finding of presence its size where present."""

    size: str
    when: str = ""
    where_present: str = ""

    def __str__(self) -> str:
        return "; ".join(filter(None, [", ".join(filter(None, [self.size, self.when])), self.where_present]))


def sentence_of(clauses: list[Clause]) -> str:
    return "; ".join(map(str, clauses))


class Summary:
    """`findings` leaves out those that another term or rank tells. Old results with no sizes are told by intervals."""

    def __init__(self, results: Results) -> None:
        self._record = record = results.record
        self._scale, self._design, self.effects = record.plan.scale, record.design, record.effects
        self.comparisons = name_comparisons(record)
        self.repeats = {term for term, effect in self.effects.items() if effect.repeats}
        self.has_sizes = record.methods.sizes != "bands" and len(results.findings) >= len(results.significant)
        self.gives_ratios, is_of_clr = self._scale.gives_ratios, record.methods.tests_curves
        self.caveats = CAVEATS | (_CLR_CAVEATS if is_of_clr else {})
        windows = sized_windows(results) if self.has_sizes else band_windows(results)
        # The times that each term can be judged at. A change's leave out its baseline.
        sized = results.upgraded("fold_changes")[["term", "start", "end"]].dropna().groupby("term")
        self._spans = {term: (rows["start"].min(), rows["end"].max()) for term, rows in sized}
        self._bin_starts = {term: sorted(set(rows["start"])) for term, rows in sized}
        place = {key: index for index, key in enumerate(windows)}
        rows = results.upgraded("findings").set_index(["feature", "term"])
        pairs, originals = rows.dropna(subset="direction")["comparison"].to_dict(), rows["repeats"].dropna().to_dict()
        explained = set(rows.index[~rows["leads"].fillna(True).to_numpy(bool)])
        found = []
        for feature, term, p, q in results.significant[["feature", "term", "pvalue", "qvalue"]].to_numpy().tolist():
            spans = sorted(windows[feature, term], key=lambda window: window.start)
            words, meaning = self.comparisons[term], self.effects[term].meaning
            if (feature, term) in pairs and (self.is_joint(term) or any(window.origin for window in spans)):
                words, meaning = visible(pairs[feature, term]), record.meaning_of(term, pairs[feature, term])
            is_shift = is_of_clr and bool(spans) and all({"baseline", "not seen"} & set(one.caveats) for one in spans)
            unsized = "" if is_of_clr else why_unsized(spans)
            found.append(
                ReportedFinding(
                    feature,
                    term,
                    words,
                    meaning,
                    p,
                    q,
                    spans,
                    is_shift,
                    originals.get((feature, term)),
                    unsized,
                    (feature, term) not in explained,
                )
            )
        self._ranked = sorted(
            found,
            key=lambda each: (each.tier, -each.weight, each.qvalue, each.pvalue, place.get(each[:2], len(place))),
        )
        self.findings = [
            finding
            for finding in self._ranked
            if finding.leads and not finding.repeats and finding.term not in self.repeats
        ]

    @property
    def tells_presence(self) -> bool:
        return any(window.of_presence for finding in self._ranked for window in finding.windows)

    @property
    def presence_note(self) -> str:
        if not self._scale.equalizes:
            return "How often a taxon is found is not adjusted for depth. Points are percentage points."
        return (
            "How often a taxon is found is counted at equal sensitivity, as if both sides had been sequenced equally "
            "well. Points are percentage points."
        )

    def of_term(self, term: str) -> list[ReportedFinding]:
        return [finding for finding in self._ranked if finding.term == term]

    def is_joint(self, term: str) -> bool:
        return self.effects[term].joint

    def leading(self, most: int, terms: Iterable[str] | None = None) -> list[ReportedFinding]:
        """The comparisons take turns, so that one with many findings does not hide the rest.

        But the taxa that move most of the community have their places first, whatever their caveats.
        """
        wanted = set(self.comparisons.keys() - self.repeats if terms is None else terms)
        listed = [
            finding
            for finding in self._ranked
            if finding.leads and finding.term in wanted and finding.repeats not in wanted
        ]
        turns, taken = {}, Counter[tuple[int, str]]()
        for index, finding in enumerate(listed):
            taken[finding.tier, finding.term] += 1
            turns[index] = finding.tier, taken[finding.tier, finding.term]
        main: dict[str, int] = {}
        for index in sorted(turns, key=lambda index: -listed[index].moved):
            if listed[index].moved >= MAIN_SHARE and not listed[index].is_baseline and len(main) < _MAIN_EVENTS:
                main.setdefault(listed[index].feature, index)
        chosen = list(dict.fromkeys([*main.values(), *sorted(turns, key=turns.__getitem__)]))[:most]
        return [listed[index] for index in sorted(chosen, key=lambda index: (index not in main.values(), index))]

    def window_words(self, term: str, window: Window) -> str:
        """'12 times higher (5 to 30), days 2 to 9'."""
        return f"{self.size(window)}, {self.when(term, window)}"

    def where_present(self, window: Window) -> str:
        """What follows a finding of presence: 'where present, 3.1 times higher (1.2 to 8)'."""
        if not window.of_presence:
            return ""
        estimate, lower, upper = window.of_presence.where_present
        says_much = lower * upper > 0 or upper - lower < _WIDEST_TOLD
        return f"where present, {size_words(estimate, lower, upper, is_ratio=True)}" if says_much else ""

    def clauses(self, finding: ReportedFinding) -> list[Clause]:
        """One for each window. The first names the comparison, where that is not the term's own."""
        if not finding.windows:
            return [
                Clause(
                    "a joint test, with no window or size" if self.is_joint(finding.term) else "no single time located"
                )
            ]
        opening = f"{finding.comparison}, " if self.is_joint(finding.term) or finding.has_own_words else ""
        return [
            Clause(
                ("then " if index else opening) + self.size(window),
                self.when(finding.term, window),
                self.where_present(window),
            )
            for index, window in enumerate(finding.windows)
        ]

    def size(self, window: Window, *, with_interval: bool = True) -> str:
        if not self.has_sizes:
            words = Sized(window.side, f"peak effect {window.estimate:+.3g}")
        elif window.of_presence:
            words = presence_words(*window.of_presence.difference, window.of_presence.sides)
        elif math.isnan(window.estimate):
            words = Sized(f"{window.side} by an unknown amount")
        else:
            is_bound = "absent" in window.caveats
            words = size_words(
                window.estimate, window.lower, window.upper, is_ratio=self.gives_ratios, is_bound=is_bound
            )
        return str(words) if with_interval else words.size

    def halves(self, term: str) -> str:
        """For a slope, the two sides that its plain shares are of: ' (dose ≤ 2 → dose > 2)'."""
        halves = self.effects[term].halves
        return f" ({visible('; '.join(halves))})" if halves else ""

    def when(self, term: str, window: Window) -> str:
        if self.effects[term].constant and not self._design.during:
            return "over the whole study"
        return self.time_words(window.start, window.end)

    def span(self, term: str, start: Any, end: Any) -> str:
        """'from day 1 to day 6', or 'at day 3'."""
        if self.effects[term].constant and not self._design.during:
            return "over the whole study"
        first, last = (self.time_words(time, time) for time in (start, end))
        return f"at {first}" if start == end else f"from {first} to {last}"

    def time_words(self, start: Any, end: Any) -> str:
        return when_words(start, end, visible(self._record.time_column), self._design.unit)

    def outer(self, term: str, window: Window) -> str:
        """'at most 0 to 9', where the outer window is wider. One that is the whole study says nothing."""
        first, last = self._spans.get(term, self._design.range)
        if not (window.outer and window.has_outer) or (window.outer[0] <= first and last <= window.outer[1]):
            return ""
        return f"at most {span_words(*window.outer)}"

    def came_back(self, finding: ReportedFinding) -> str:
        """'back by day 9': the first time past the outer window, at which the data speak against the effect."""
        if not finding.windows or not (last := finding.windows[-1]).pattern or last.origin or not last.outer:
            return ""
        if not (later := [start for start in self._bin_starts.get(finding.term, []) if start > last.outer[1]]):
            return ""
        effect = self.effects[finding.term]
        verb = "back" if effect.is_change and not effect.compares_groups else "over"
        return f"{verb} by {self.time_words(later[0], later[0])}"

    def reach(self, finding: ReportedFinding, window: Window) -> str:
        """'at most 0 to 8; over by day 9', or either part, or ''."""
        end = self.came_back(finding) if window is finding.windows[-1] else ""
        return "; ".join(filter(None, [self.outer(finding.term, window), end]))

    def other_ranks(self) -> Iterator[str]:
        if number := sum(not (each.leads or each.repeats or each.term in self.repeats) for each in self._ranked):
            yield (
                f"Each signal is told at the rank where it lives. A clade is listed where its members move together, "
                f"and a member where it stands out. findings.tsv has {number:,} more that these explain."
            )

    def tallies(self) -> dict[str, str]:
        """For each tested term, its findings counted by kind: '5 (3 higher, 2 lower)'."""
        kinds: dict[str, Counter[str]] = {
            name: Counter() for name, effect in self.effects.items() if effect.tested and name not in self.repeats
        }
        for finding in self.findings:
            kinds[finding.term][_kind(finding)] += 1
        tallies = {}
        for term, counts in kinds.items():
            parts = [f"{counts[kind]:,} {kind}" for kind in _KINDS if counts[kind] and not self.is_joint(term)]
            total = f"{counts.total():,}" if counts else "none"
            tallies[term] = f"{total} ({', '.join(parts)})" if len(parts) > 1 else parts[0] if parts else total
            if repeated := sum(
                finding.term == term and finding.leads and bool(finding.repeats) for finding in self._ranked
            ):
                tallies[term] += f", besides {repeated:,} counted under a pair of its levels"
        return tallies

    def quiet_measurements(self) -> list[str]:
        """The screened terms with no finding. They are too many to tell one by one."""
        found = {finding.term for finding in self.findings}
        return [term for term, effect in self.effects.items() if effect.screened and term not in found]

    def explanations(self, findings: Iterable[ReportedFinding]) -> dict[str, str]:
        used = {word for finding in findings for word in finding.caveats}
        return {word: text for word, text in self.caveats.items() if word in used}

    def baseline_advice(self) -> Iterator[str]:
        if number := sum(finding.is_baseline for finding in self.findings):
            verb = "moves" if number == 1 else "move"
            yield (
                f"{number:,} of the {len(self.findings):,} findings {verb} with the baseline: it may be other taxa "
                "that rose or fell. Such findings are listed last."
                + (" Compare with --baseline typical." if not self._scale.centres_on_typical else "")
            )


def _kind(finding: ReportedFinding) -> str:
    sides = {window.side for window in finding.windows}
    if finding.is_baseline:
        return "with the baseline"
    if finding.unsized:
        return "with no size"
    return "each in turn" if len(sides) > 1 else sides.pop() if sides else "at no single time"
