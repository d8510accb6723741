"""What a study and its results come to, in a few lines."""

from collections.abc import Iterator

import pandas as pd

from lsvcmm_cli.errors import counted
from lsvcmm_cli.labels import time_words
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.report.community import verdicts
from lsvcmm_cli.report.findings import ReportedFinding, Window
from lsvcmm_cli.report.near_miss import near_miss_lines
from lsvcmm_cli.report.reference import reference_lines, wide_shift_lines
from lsvcmm_cli.report.summary import Summary, sentence_of
from lsvcmm_cli.results.record import DesignRecord, EffectRecord
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import FITTED
from lsvcmm_cli.wording import visible, when_words

_TOP_FINDINGS, _TOP_UNSIZED = 12, 3
_JOINT = (
    "(joint test) The q-value is for any difference among the levels, not for the pair shown, which differs most. "
    "A taxon that is a finding in a pair of those levels is listed only there."
)


def aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield ("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width)).rstrip()


def tally(noun: str, verb: str, reasons: pd.Series) -> str:
    """`reasons` is empty or missing for each one that was used."""
    left_out = reasons[reasons.notna() & (reasons != "")].value_counts()
    details = "; ".join(f"{number:,} {reason}" for reason, number in left_out.items())
    return f"{noun}: {len(reasons) - left_out.sum():,} of {len(reasons):,} {verb}" + (details and f" ({details})") + "."


def design_lines(design: DesignRecord, time: str, plan: DesignPlan) -> Iterator[str]:
    first, last = design.range
    since = when_words(first, first, time, design.unit)
    subjects = f"{design.subjects:,}" + (f" in {design.clusters:,} clusters" if design.clusters else "")
    yield f"Subjects: {subjects}, from {since} to {time_words(last)}, on a grid of {len(design.grid)} times."
    if plan.origin:
        yield f"Every {time} here is counted from {visible(plan.origin)}, which is 0."
    if design.during:
        yield f"The tests are of {when_words(*design.during, time, design.unit)} alone."
    if design.references:
        yield ("Reference levels: " + ", ".join(f"{name} = {level}" for name, level in design.references.items()) + ".")


def visit_lines(design: DesignRecord, time: str) -> Iterator[str]:
    if design.groups:
        yield f"Samples at or nearest each {time}:"
        rows = [[group.name, str(group.subjects), *map(str, group.samples)] for group in design.groups]
        yield from aligned([["group", "subjects", *map(time_words, design.grid)], *rows])


def term_label(effect: EffectRecord) -> str:
    remarks = (["joint test"] if effect.joint else []) + (
        ["screened" if effect.screened else "constant"] if effect.constant else []
    )
    remarks += [f"among {effect.among}"] if effect.among else []
    return effect.name + (f" ({', '.join(remarks)})" if remarks else "")


def power_lines(table: pd.DataFrame) -> Iterator[str]:
    yield "\nChanged taxa that would be found, with the simulation's error:"
    rows = [["subjects a group", *(f"{fold:g}-fold" for fold in table["fold_change"].unique()), ""]]
    for subjects, by_size in table.groupby("subjects"):
        shares = (
            f"{power:.0%} ({low:.0%} to {high:.0%})"
            for power, low, high in by_size[["power", "lower", "upper"]].to_numpy()
        )
        rows.append([str(subjects), *shares, ("beyond the pilot's size" if by_size["extrapolated"].any() else "")])
    yield from aligned(rows)


def result_lines(results: Results) -> Iterator[str]:
    record, features = results.record, results.features
    yield tally("Samples", "used", results.samples["reason"])
    yield tally(
        "Features and clades" if results.clades else "Features",
        "fitted",
        features["reason"].where(features["status"] != FITTED),
    )
    yield from design_lines(record.design, record.time_column, record.plan.design)
    if record.plan.shard:
        yield "This is shard {}/{}: q-values and findings come from 'lsvcmm merge'.".format(*record.plan.shard)
    elif not results.pvalues.empty:
        summary = Summary(results)
        if shift := list(wide_shift_lines(results, summary)):
            yield from ["", *shift]
        yield from _community_lines(results, summary)
        yield from _finding_lines(results, summary)


def _community_lines(results: Results, summary: Summary) -> Iterator[str]:
    if not (found := list(verdicts(results, summary))):
        return
    yield "\nThe whole community (p-values are for each measure alone):"
    for verdict in found:
        yield f"  {verdict.comparison}"
        yield from (f"    {sentence}." for sentence in verdict.sentences)
    if not summary.findings:
        yield ""


def _finding_lines(results: Results, summary: Summary) -> Iterator[str]:
    fdr = results.record.plan.inference.fdr
    if not summary.findings:
        yield f"No findings at q <= {fdr:g}; the smallest q-value is {results.pvalues['qvalue'].min():.2g}."
        for row in results.pvalues.dropna(subset="qvalue").nsmallest(1, ["qvalue", "pvalue"]).itertuples():
            name = visible(results.names[str(row.feature)])
            yield f"The nearest is {name} ({summary.comparisons[str(row.term)]}), which 'lsvcmm plot' draws."
        yield from near_miss_lines(results, summary)
        yield from reference_lines(results, summary)
        return
    yield f"\nFeatures that differ, at q <= {fdr:g}:"
    quiet = summary.quiet_measurements()
    tallies = [[summary.comparisons[term], words] for term, words in summary.tallies().items() if term not in quiet]
    yield from aligned([*tallies, [counted(len(quiet), "other measurement"), "none"]] if quiet else tallies)
    shown = [finding for finding in summary.leading(_TOP_FINDINGS) if not finding.unsized]
    unsized = [finding for finding in summary.findings if finding.unsized]
    if len(shown) < len(summary.findings) - len(unsized):
        each = ", the leading ones of each comparison" if len({finding.term for finding in shown}) > 1 else ""
        yield f"\n{len(shown)} of {len(summary.findings):,} findings{each}:"
    elif shown:
        yield f"\n{counted(len(shown), 'finding')}:"
    order, names = list(summary.comparisons), results.names
    shown.sort(key=lambda finding: (summary.is_joint(finding.term), order.index(finding.term)))
    rows = [
        (finding.term, row) for finding in shown for row in _rows(summary, finding, visible(names[finding.feature]))
    ]
    for index, line in enumerate(aligned([row for _, row in rows])):
        if index and rows[index][0] != rows[index - 1][0]:
            yield ""
        yield line
    if unsized:
        some = f"; the leading {_TOP_UNSIZED}" if len(unsized) > _TOP_UNSIZED else ""
        yield f"\nNo size can be given for {counted(len(unsized), 'finding')}{some}:"
        yield from aligned(
            [_unsized_row(summary, finding, visible(names[finding.feature])) for finding in unsized[:_TOP_UNSIZED]]
        )
    if against := [
        *summary.other_ranks(),
        *near_miss_lines(results, summary),
        *reference_lines(results, summary),
        *_below_floor_lines(results, summary),
    ]:
        yield from ["", *against]
    if notes := [
        *(
            [_JOINT]
            if any(finding.windows for term in order if summary.is_joint(term) for finding in summary.of_term(term))
            else []
        ),
        *(
            [summary.presence_note]
            if any(window.of_presence for finding in shown for window in finding.windows)
            else []
        ),
        *(f"[{word}] {text}" for word, text in summary.explanations(shown).items()),
        *summary.baseline_advice(),
    ]:
        yield ""
        yield from notes
    yield ""


def _unsized_row(summary: Summary, finding: ReportedFinding, name: str) -> list[str]:
    words, shares = finding.comparison, ""
    for window in finding.windows[:1]:
        words, shares = f"{words}, {summary.when(finding.term, window)}", _share_words(summary, finding, window)
    joint = "(joint test)" if summary.is_joint(finding.term) else ""
    return [name, words, shares, f"q = {finding.qvalue:.2g}", joint, f"({finding.unsized})"]


def _share_words(summary: Summary, finding: ReportedFinding, window: Window) -> str:
    return window.share_words and f"{window.share_words} of reads{summary.halves(finding.term)}"


def _below_floor_lines(results: Results, summary: Summary) -> Iterator[str]:
    tests = results.upgraded("pvalues").set_index(["feature", "term"])
    methods = tests["method"][tests.index.isin([finding[:2] for finding in summary.findings])]
    if results.record.plan.inference.may_go_below_floor and (number := int((methods == "moderated").sum())):
        yield (
            f"The study can be reshuffled in too few ways, so for {counted(number, 'finding')} the p-value "
            "borrows from the other features (see method in pvalues.tsv)."
        )


def _rows(summary: Summary, finding: ReportedFinding, name: str) -> Iterator[list[str]]:
    """A turn takes a second row."""
    qvalue = f"q = {finding.qvalue:.2g}"
    if not finding.windows:
        yield [name, f"{finding.comparison}: {sentence_of(summary.clauses(finding))}", "", "", qvalue, ""]
    for index, window in enumerate(finding.windows):
        words = summary.window_words(finding.term, window) + (
            f" ({outer})" if (outer := summary.reach(finding, window)) else ""
        )
        shares = _share_words(summary, finding, window)
        presence = window.presence_words and f"in {window.presence_words} of samples"
        if window.of_presence:
            presence = summary.where_present(window)
        caveats = [f"[{word}]" for word in window.caveats]
        if index:
            yield ["", f"  then {words}", shares, presence, "", " ".join(caveats)]
        else:
            joint = ["(joint test)"] if summary.is_joint(finding.term) else []
            yield [name, f"{finding.comparison}: {words}", shares, presence, qvalue, " ".join(joint + caveats)]
