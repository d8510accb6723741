"""The findings of a run in plain words, and in the order to tell them. The summary, report and figures share these."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lsvcmm_cli.report.comparisons import name_comparisons
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.wording import size_words, visible, when_words

CAVEATS = {
    "baseline": "It moves with the typical taxon, not against it: the rise or fall of other taxa may explain it.",
    "absent": "One side has no reads in that window, so the size is only a bound.",
    "one subject": "Leaving out one subject, or one cluster, removes most of the difference.",
    "where present": "The evidence is from the samples that hold the taxon; the size is over all samples.",
    "unsure size": "The test finds a difference, but the interval of its size includes no change.",
    "not seen": "The taxon is in none of the compared samples at those times: the baseline moved, not the taxon.",
}
_KINDS = ("higher", "lower", "each in turn", "at no single time", "with the baseline")


class Window(NamedTuple):
    """A row of findings.tsv; or else of intervals.tsv, whose `estimate` is the peak effect, with no interval."""

    start: Any
    end: Any
    side: str
    estimate: float
    lower: float
    upper: float
    caveats: tuple[str, ...]


class Finding(NamedTuple):
    """A feature and a term whose q-value passes. A joint test has no windows, and a turn has several."""

    feature: str
    term: str
    pvalue: float
    qvalue: float
    windows: list[Window]

    @property
    def is_baseline(self) -> bool:
        """Whether nothing is left of it but a shift of what the taxon is measured against."""
        return bool(self.windows) and all({"baseline", "not seen"} & set(own.caveats) for own in self.windows)

    @property
    def tier(self) -> int:
        """Those that say when and how much come first, and shifts of the baseline last."""
        return 2 if self.is_baseline else int(not self.windows)

    @property
    def caveats(self) -> list[str]:
        return list(dict.fromkeys(word for window in self.windows for word in window.caveats))


class Story:
    """`findings` leaves out the terms that repeat another. Results with no findings table are told by intervals."""

    def __init__(self, results: Results) -> None:
        self._settings, self._design = results.run["settings"], results.run["design"]
        self._effects = {effect["name"]: effect for effect in self._design["effects"]}
        self.comparisons, self.repeats = name_comparisons(results)
        self.has_sizes = results.has_findings_table and len(results.findings) >= len(results.significant)
        self.gives_ratios = self._settings["transform"] == "clr" or self._settings.get("family") == "tweedie"
        windows = _sized_windows(results) if self.has_sizes else _band_windows(results)
        place = {key: index for index, key in enumerate(windows)}
        rows = results.significant[["feature", "term", "pvalue", "qvalue"]].to_numpy().tolist()
        found = (
            Finding(feature, term, p, q, sorted(windows[feature, term], key=lambda own: own.start))
            for feature, term, p, q in rows
        )
        self._ranked = sorted(found, key=lambda own: (own.tier, own.qvalue, own.pvalue, place.get(own[:2], len(place))))
        self.findings = [finding for finding in self._ranked if finding.term not in self.repeats]

    def of_term(self, term: str) -> list[Finding]:
        return [finding for finding in self._ranked if finding.term == term]

    def is_joint(self, term: str) -> bool:
        return bool(self._effects[term]["joint"])

    def leading(self, most: int, terms: Iterable[str] | None = None) -> list[Finding]:
        """The comparisons take turns, so that one with many findings does not hide the rest."""
        wanted = set(self.comparisons.keys() - self.repeats if terms is None else terms)
        turns, taken = {}, Counter[tuple[int, str]]()
        for index, finding in enumerate(self._ranked):
            if finding.term in wanted:
                taken[finding.tier, finding.term] += 1
                turns[index] = finding.tier, taken[finding.tier, finding.term]
        return [self._ranked[index] for index in sorted(sorted(turns, key=turns.__getitem__)[:most])]

    def window_words(self, term: str, window: Window) -> str:
        """'12 times higher (5 to 30), days 2 to 9'."""
        return f"{self.size(window)}, {self.when(term, window)}"

    def sentence(self, finding: Finding) -> str:
        if not finding.windows:
            return "a joint test, with no window or size" if self.is_joint(finding.term) else "no single time located"
        return "; then ".join(self.window_words(finding.term, window) for window in finding.windows)

    def size(self, window: Window) -> str:
        if not self.has_sizes:
            return f"{window.side} (peak effect {window.estimate:+.3g})"
        if math.isnan(window.estimate):
            return f"{window.side} by an unknown amount"
        return size_words(
            window.estimate, window.lower, window.upper, is_ratio=self.gives_ratios, is_bound="absent" in window.caveats
        )

    def when(self, term: str, window: Window) -> str:
        if self._effects[term]["constant"]:
            return "over the whole study"
        return when_words(window.start, window.end, visible(self._settings["time"]), self._design["unit"])

    def tallies(self) -> dict[str, str]:
        """For each tested term, its findings counted by kind: '5 (3 higher, 2 lower)'."""
        kinds: dict[str, Counter[str]] = {
            name: Counter() for name, effect in self._effects.items() if effect["tested"] and name not in self.repeats
        }
        for finding in self.findings:
            kinds[finding.term][_kind(finding)] += 1
        tallies = {}
        for term, counts in kinds.items():
            parts = [f"{counts[kind]:,} {kind}" for kind in _KINDS if counts[kind] and not self.is_joint(term)]
            total = f"{counts.total():,}" if counts else "none"
            tallies[term] = f"{total} ({', '.join(parts)})" if len(parts) > 1 else parts[0] if parts else total
        return tallies

    def explanations(self, findings: Iterable[Finding]) -> dict[str, str]:
        used = {word for finding in findings for word in finding.caveats}
        return {word: text for word, text in CAVEATS.items() if word in used}

    def baseline_advice(self) -> Iterator[str]:
        if number := sum(finding.is_baseline for finding in self.findings):
            verb = "moves" if number == 1 else "move"
            yield (
                f"{number:,} of the {len(self.findings):,} findings {verb} with the baseline: it may be other taxa "
                "that rose or fell. Such findings are listed last."
                + " Compare with --baseline typical."
                * (self._settings["baseline"] != "typical")
            )


def _kind(finding: Finding) -> str:
    sides = {window.side for window in finding.windows}
    if finding.is_baseline:
        return "with the baseline"
    return "each in turn" if len(sides) > 1 else sides.pop() if sides else "at no single time"


def _side(direction: str) -> str:
    return "higher" if direction == "up" else "lower"


def _sized_windows(results: Results) -> dict[tuple[str, str], list[Window]]:
    windows = defaultdict(list)
    columns = ["feature", "term", "direction", "start", "end", "log_fold_change", "lower", "upper", "caveat"]
    located = results.findings.dropna(subset="direction")[columns].to_numpy().tolist()
    for feature, term, direction, start, end, estimate, lower, upper, caveat in located:
        caveats = tuple(filter(None, caveat.split(";")))
        if lower < 0 < upper and not {"baseline", "absent"} & set(caveats):
            caveats += ("unsure size",)
        windows[feature, term].append(Window(start, end, _side(direction), estimate, lower, upper, caveats))
    return windows


def _band_windows(results: Results) -> dict[tuple[str, str], list[Window]]:
    windows = defaultdict(list)
    columns = ["feature", "term", "direction", "start", "end", "peak_effect", "detected"]
    for feature, term, direction, start, end, peak, detected in results.intervals[columns].to_numpy().tolist():
        caveats = ("not seen",) * bool(detected == 0)
        windows[feature, term].append(Window(start, end, _side(direction), peak, np.nan, np.nan, caveats))
    return windows
