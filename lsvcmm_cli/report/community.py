"""What the community as a whole does, in a sentence for each comparison."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from lsvcmm_cli.analysis.estimates import OTHER_BASELINE
from lsvcmm_cli.report.summary import Summary
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.wording import difference_words, percent_words, size_words, visible

DIVERSITIES = {"richness": "richness", "shannon": "Shannon's index", "faith": "Faith's diversity"}
# Those that have a value for each sample.
BY_SAMPLE = DIVERSITIES | {"load": "the load"}
DISTANCES = {
    "bray-curtis": "Bray-Curtis",
    "aitchison": "Aitchison",
    "unweighted-unifrac": "unweighted UniFrac",
    "weighted-unifrac": "weighted UniFrac",
}


_MOST_QUIET = 20


class Verdict(NamedTuple):
    comparison: str
    sentences: list[str]


def verdicts(results: Results, summary: Summary) -> Iterator[Verdict]:
    """Joint tests come first, and the comparisons in which no measure passes come last, together."""
    record = results.record
    if results.community is None or record.community is None:
        return
    every = results.upgraded("community")
    tested, level, quiet = every.dropna(subset="pvalue"), record.plan.inference.fdr, []
    tested = tested.assign(meaning=list(map(record.meaning_of, tested["term"], tested["comparison"])))
    for term in sorted(tested["term"].unique(), key=lambda name: not summary.is_joint(name)):
        rows: list[Any] = [] if term in summary.repeats else list(tested[tested["term"] == term].itertuples())
        if any(row.pvalue <= level for row in rows):
            yield Verdict(summary.comparisons[term], list(_sentences(rows, level, summary)))
        elif rows:
            floor = record.community.floors[term]
            reason = f"the design is too small, since no p can be below {floor:.2g}" if floor > level else ""
            quiet.append(
                f"{summary.comparisons[term]} ({reason or f'the smallest p is {min(row.pvalue for row in rows):.2g}'})"
            )
    if len(quiet) > _MOST_QUIET:
        quiet[_MOST_QUIET - 1 :] = [f"{len(quiet) - _MOST_QUIET + 1:,} more, which community.tsv has"]
    if quiet:
        yield Verdict("No measure shows a difference in", quiet)
    untested = every[every["pvalue"].isna() & ~every["term"].isin(list(summary.repeats))]
    if sentences := [
        _untested(measure, list(rows["term"]), summary, is_all=measure not in set(tested["measure"]))
        for measure, rows in untested.groupby("measure", sort=False)
    ]:
        yield Verdict("Could not be tested", sentences)


def _untested(measure: str, terms: list[str], summary: Summary, *, is_all: bool) -> str:
    name = (BY_SAMPLE | DISTANCES)[measure]
    where = "" if is_all else f", for {'; '.join(summary.comparisons[term] for term in terms)}"
    return f"{name[0].upper()}{name[1:]}{where}: it varies too little among the samples"


def _sentences(rows: list[Any], level: float, summary: Summary) -> Iterator[str]:
    if distances := [row for row in rows if row.measure in DISTANCES]:
        yield _of_distances(distances, level, summary)
    for measure, name in BY_SAMPLE.items():
        if spans := sorted(
            (row for row in rows if row.measure == measure and row.pvalue <= level), key=lambda row: row.start
        ):
            sizes = (
                f"{_size(row)}{_pair(row, summary)} {_when(row, summary)}" + _origin(row, summary) for row in spans
            )
            yield f"{name[0].upper()}{name[1:]} is {'; then '.join(sizes)}, p = {spans[0].pvalue:.2g}"
    others = [row for row in rows if row.measure in BY_SAMPLE and row.pvalue > level]
    if others:
        yield "No difference is shown in " + " or ".join(
            f"{BY_SAMPLE[row.measure]} (p = {row.pvalue:.2g})" for row in others
        )


def _size(row: Any) -> str:
    if row.measure == "load" and not math.isnan(row.effect):
        return str(size_words(row.effect, row.lower, row.upper, is_ratio=True))
    return difference_words(row.effect, row.lower, row.upper, " taxa" if row.measure == "richness" else "")


def _of_distances(rows: list[Any], level: float, summary: Summary) -> str:
    """The first that passes leads. Another that passes has its own window said too, where that differs."""
    tests = {row.measure: f"{DISTANCES[row.measure]}, p = {row.pvalue:.2g}" for row in rows}
    if not (passing := [row for row in rows if row.pvalue <= level]):
        return f"The distances show no difference ({'; '.join(tests.values())})"
    lead = passing[0]
    tests[lead.measure] += f", {percent_words(lead.effect)} of the variance" if math.isfinite(lead.effect) else ""
    for row in passing[1:]:
        if (row.start, row.end) != (lead.start, lead.end):
            tests[row.measure] += f",{_pair(row, summary) * (row.comparison != lead.comparison)} {_when(row, summary)}"
    listed = "; ".join([tests.pop(lead.measure), *tests.values()])
    return f"{_claim(lead.term, summary)}{_pair(lead, summary, ', most clearly')} {_when(lead, summary)} ({listed})"


def _claim(term: str, summary: Summary) -> str:
    if not summary.effects[term].is_change:
        return "The communities differ"
    return (
        "The communities change differently" if summary.effects[term].compares_groups else "The community has changed"
    )


def _pair(row: Any, summary: Summary, opening: str = "") -> str:
    """A joint test's two levels, without what the comparison's own words have said."""
    effect, pair = summary.effects[row.term], row.meaning
    if not effect.joint or row.comparison == effect.comparison:
        return ""
    unsaid = replace(pair, baseline=None) if pair.baseline == effect.meaning.baseline else pair
    return f"{opening} in {visible(unsaid.words())},"


def _origin(row: Any, summary: Summary) -> str:
    if row.caveat != OTHER_BASELINE:
        return ""
    return f", measured from {summary.time_words(row.from_start, row.from_end)} and not from the baseline"


def _when(row: Any, summary: Summary) -> str:
    return summary.span(row.term, row.start, row.end)
