"""What a study and its results come to, in a few lines."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from lsvcmm_cli.errors import counted
from lsvcmm_cli.labels import span_words, taxon_name, time_words
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import FITTED

_TOP_FINDINGS = 10


def aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield ("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip()


def tally(noun: str, verb: str, reasons: pd.Series) -> str:
    """`reasons` is empty or missing for each one that was used."""
    left_out = reasons[reasons.notna() & (reasons != "")].value_counts()
    details = "; ".join(f"{number:,} {reason}" for reason, number in left_out.items())
    return f"{noun}: {len(reasons) - left_out.sum():,} of {len(reasons):,} {verb}" + (details and f" ({details})") + "."


def design_lines(design: dict[str, Any], time: str) -> Iterator[str]:
    first, last = map(time_words, design["range"])
    yield f"Subjects: {design['subjects']:,}, from {time} {first} to {last}, on a grid of {len(design['grid'])} times."
    if design["references"]:
        yield (
            "Reference levels: " + ", ".join(f"{name} = {level}" for name, level in design["references"].items()) + "."
        )


def visit_lines(design: dict[str, Any], time: str) -> Iterator[str]:
    if design["groups"]:
        yield f"Samples at or nearest each {time}:"
        rows = [[group["name"], str(group["subjects"]), *map(str, group["samples"])] for group in design["groups"]]
        yield from aligned([["group", "subjects", *map(time_words, design["grid"])], *rows])


def term_label(effect: dict[str, Any]) -> str:
    remarks = ["joint test"] * effect["joint"] + ["constant"] * effect["constant"]
    remarks += [f"among {effect['among']}"] * bool(effect["among"])
    return str(effect["name"]) + (f" ({', '.join(remarks)})" if remarks else "")


def result_lines(results: Results) -> Iterator[str]:
    settings, design, features = results.run["settings"], results.run["design"], results.features
    yield tally("Samples", "used", results.samples["reason"])
    yield tally("Features", "fitted", features["reason"].where(features["status"] != FITTED))
    yield from design_lines(design, settings["time"])
    if settings["shard"]:
        yield "This is shard {}/{}: q-values and intervals come from 'lsvcmm merge'.".format(*settings["shard"])
    elif not results.pvalues.empty:
        yield from _finding_lines(results)


def _finding_lines(results: Results) -> Iterator[str]:
    settings, significant = results.run["settings"], results.significant
    if significant.empty:
        yield f"No findings at q <= {settings['fdr']:g}; the smallest q-value is {results.pvalues['qvalue'].min():.2g}."
        return
    found, located = significant["term"].value_counts(), results.intervals.groupby("term")["feature"].nunique()
    rows = [
        [
            term_label(effect),
            str(found.get(effect["name"], 0)),
            "" if effect["joint"] else str(located.get(effect["name"], 0)),
        ]
        for effect in results.run["design"]["effects"]
        if effect["tested"]
    ]
    yield ""
    yield from aligned([["term", f"features at q <= {settings['fdr']:g}", "with a time located"], *rows])
    intervals = results.intervals[results.intervals["detected"] > 0].head(_TOP_FINDINGS)
    if len(intervals):
        yield f"\nTop {len(intervals)} of {counted(len(results.intervals), 'interval')}:"
        rows = [
            [
                taxon_name(row.feature, row.taxonomy, longest=44),
                row.term,
                span_words(row.start, row.end),
                f"{row.peak_effect:+.3g}",
                f"{row.qvalue:.2g}",
            ]
            for row in intervals.itertuples()
        ]
        yield from aligned([["feature", "term", settings["time"], "peak", "q"], *rows])
    yield ""
