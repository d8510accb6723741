"""The step that needs all the features at once: q-values, findings, intervals, and warnings about the outcome."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import FITTED, TABLES, TEXT_COLUMNS
from lsvcmm_cli.results.tsv import rounded, runs_as_formula, typed

# From about this many standard errors, a shift of every taxon adds noticeably to the false findings.
_NOTABLE_PULL = 0.3


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    """q-values across the p-values that are not missing."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    scaled = pvalues[order] * len(order) / np.arange(1, len(order) + 1)
    qvalues = np.full(len(pvalues), np.nan)
    qvalues[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return qvalues


def conclude(results: Results) -> Results:
    failed = results.analysed[results.analysed["status"] != FITTED]
    if len(failed) == len(results.analysed):
        reasons = "; ".join(f"{number:,}: {reason}" for reason, number in failed["reason"].value_counts().items())
        raise DataError(f"No feature of {results.run['inputs']['table']['path']} could be fitted ({reasons}).")
    pvalues = results.pvalues.copy()
    for rows in pvalues.groupby("term").indices.values():
        pvalues.loc[rows, "qvalue"] = rounded(benjamini_hochberg(pvalues["pvalue"].to_numpy()[rows]))
    results = replace(results, pvalues=pvalues)
    results = replace(results, intervals=typed(_intervals(results), dates=results.run["design"]["dates"]))
    if results.candidates is not None:
        results = replace(results, findings=_findings(results.candidates, results.significant), candidates=None)
    added = list(_warnings(results, failed))
    texts = results.warnings + [record.text for record in added]
    records = results.run.get("warning_records", []) + [record._asdict() for record in added]
    return replace(results, run={**results.run, "warnings": texts, "warning_records": records})


def _findings(candidates: pd.DataFrame, significant: pd.DataFrame) -> pd.DataFrame:
    """Among equals, those with a size come first, the surest of them leading. A feature's rows stay together."""
    keys = ["feature", "term"]
    found = candidates.drop(columns=["pvalue", "qvalue"]).merge(significant[[*keys, "pvalue", "qvalue"]], on=keys)
    found["least"] = np.maximum(found["lower"], -found["upper"])
    found["least"] = found.groupby(keys)["least"].transform("max")
    order = found.sort_values(["qvalue", "pvalue", "least", *keys, "start"], ascending=[True, True, False, *[True] * 3])
    return order[list(TABLES["findings"])].reset_index(drop=True)


def _intervals(results: Results) -> pd.DataFrame:
    significant = results.significant[["feature", "term", "pvalue", "qvalue"]]
    bands = results.bands[results.bands["feature"].isin(significant["feature"])]
    bands = bands.merge(significant, on=["feature", "term"])
    side = (bands["lower"] > 0).astype(int) - (bands["upper"] < 0)
    keys = bands[["feature", "term"]].assign(side=side)
    bands = bands.assign(
        run=(keys != keys.shift()).any(axis=1).cumsum(),
        direction=np.where(side > 0, "up", "down"),
        size=bands["center"].abs(),
    )[side != 0]
    runs = bands.groupby("run")
    peaks = bands.loc[runs["size"].idxmax()].set_index("run")
    # A constant term has no time of its own: it holds from the first to the last.
    first, last = results.run["design"]["range"]
    intervals = peaks.rename(columns={"time": "peak_time", "center": "peak_effect"}).assign(
        start=runs["time"].first().map(lambda time: first if pd.isna(time) else time),
        end=runs["time"].last().map(lambda time: last if pd.isna(time) else time),
        detected=runs["detected"].sum(),
        taxonomy=peaks["feature"].map(results.features.set_index("feature")["taxonomy"]),
    )
    order = intervals.sort_values(["qvalue", "pvalue", "size", "run"], ascending=[True, True, False, True])
    return order[list(TABLES["intervals"])]


def _baseline_pulls(results: Results) -> dict[str, float]:
    """The terms whose findings shift the other taxa, through the average taxon, by enough to matter in this study."""
    settings = results.run["settings"]
    # The bootstrap shrinks most taxa's standard errors to nearly zero, so they are no yardstick.
    is_clr = settings["transform"] == "clr" and settings["baseline"] == "mean" and settings.get("family") != "tweedie"
    if not is_clr or settings["inference"] != "calibrated":
        return {}
    averaged = len(results.features if settings["clr-over"] == "all" else results.analysed)
    pulls = {}
    for term, found in results.significant.groupby("term", sort=False):
        bands = results.bands[(results.bands["term"] == term) & (results.bands["se"] != 0)]
        shares = bands["center"].where(bands["feature"].isin(found["feature"]), 0) / averaged
        times = bands.assign(share=shares).groupby("time", dropna=False)
        pull = -times["share"].sum()
        if len(notable := pull[pull.abs() > _NOTABLE_PULL * times["se"].median()]):
            pulls[str(term)] = float(max(notable, key=abs))
    return pulls


def _warnings(results: Results, failed: pd.DataFrame) -> Iterator[WarningRecord]:
    for status, rows in failed.groupby("status"):
        names = listing(rows["feature"], most=3)
        yield WarningRecord(
            "not-fitted", f"{counted(len(rows), 'feature')} left NA as {status} ({names}): see features.tsv."
        )
    if unseen := int((results.intervals["detected"] == 0).sum()):
        yield WarningRecord(
            "interval-without-taxon",
            f"In {counted(unseen, 'interval')} the taxon occurs in none of the compared samples (detected is 0 in "
            "intervals.tsv). These show a shift of the baseline, not of the taxon.",
        )
    if "shared-shift" not in results.warning_codes and (pulls := _baseline_pulls(results)):
        yield WarningRecord(
            "findings-lean",
            f"The findings for {listing(pulls, most=3)} lean one way, which under the CLR moves every other taxon by "
            f"up to {max(pulls.values(), key=abs):+.2f}. That can add false findings: compare with --baseline typical.",
        )
    tables: tuple[pd.DataFrame, ...] = (
        results.features,
        results.samples,
        results.coefficients[["term"]],
        results.pvalues[["term"]],
    )
    tables += (results.findings,)
    texts = {text for table in tables for name in TEXT_COLUMNS & set(table) for text in table[name].dropna().unique()}
    if risky := sorted(filter(runs_as_formula, texts)):
        yield WarningRecord(
            "spreadsheet-formula",
            f"A spreadsheet would run {listing(risky)} as a formula, so the files give it a leading apostrophe.",
        )
