"""The step that needs all the features at once: q-values, findings, intervals, and warnings about the outcome."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inference.significance.multiplicity import family_qvalues
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.meaning import Meaning
from lsvcmm_cli.options.plan import (
    CLR,
    STABLE,
)
from lsvcmm_cli.results.leading import explained_from
from lsvcmm_cli.results.record import WarningEntry, as_json, listed_comparisons
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import FITTED, TABLES, TEXT_COLUMNS
from lsvcmm_cli.results.tsv import rounded, runs_as_formula, typed
from lsvcmm_cli.wording import shift_advice

# From about this many standard errors, a shift of every taxon adds noticeably to the false findings.
_NOTABLE_PULL = 0.3
# The stable taxa leave out a third. Well past that, some of them must differ too.
_MOST_THAT_MAY_DIFFER = 0.4


def conclude(results: Results) -> Results:
    record, failed = results.record, results.analysed[results.analysed["status"] != FITTED]
    if len(failed) == len(results.analysed) and results.pvalues["pvalue"].isna().all():
        reasons = "; ".join(f"{number:,}: {reason}" for reason, number in failed["reason"].value_counts().items())
        raise DataError(f"No feature of {record.inputs['table'].path} could be fitted ({reasons}).")
    if len(results.pvalues):
        results = replace(results, pvalues=results.pvalues.assign(qvalue=_qvalues(results)))
    if record.plan.filters.adds_clades and len(results.pvalues):
        results = _with_leading_findings(results)
    results = replace(results, intervals=typed(_intervals(results), dates=record.design.dates))
    if results.candidates is not None:
        results = replace(results, findings=_findings(results.candidates, results.significant), candidates=None)
        if record.methods.families:
            results = replace(results, findings=results.findings.assign(repeats=_repeated_terms(results)))
        results = replace(results, fold_changes=_wanted_fold_changes(results))
    if record.methods.families:
        results = replace(results, run=results.run | {"comparisons": as_json(_wanted_comparisons(results))})
    added = list(_warnings(results, failed))
    texts = record.warnings + [warning.text for warning in added]
    coded = record.warning_records + [WarningEntry(*warning) for warning in added]
    return replace(results, run=results.run | as_json({"warnings": texts, "warning_records": coded}))


def _with_leading_findings(results: Results) -> Results:
    """One true feature makes several true ancestors, so the q-values count only the findings that lead."""
    keys, candidates = ["feature", "term"], results.candidates
    assert candidates is not None
    described = candidates.drop(columns="pvalue").merge(results.significant[[*keys, "pvalue"]], on=keys)
    explained = explained_from(described, results.features.set_index("feature")["parent"].dropna().to_dict())
    by_test = explained.reindex(pd.MultiIndex.from_frame(results.pvalues[keys]), fill_value=np.inf).to_numpy()
    results = replace(results, pvalues=results.pvalues.assign(qvalue=_qvalues(results, by_test)))
    thresholds = results.significant.groupby("term")["pvalue"].max()
    by_row = explained.reindex(pd.MultiIndex.from_frame(candidates[keys]), fill_value=np.inf).to_numpy()
    leads = pd.array(by_row > candidates["term"].map(thresholds).to_numpy(float), "boolean")
    return replace(results, candidates=candidates.assign(leads=leads))


def _qvalues(results: Results, explained: np.ndarray | None = None) -> np.ndarray:
    """Before format 4 each term was a family by itself, and shards from then still merge that way."""
    by_term, effects = results.pvalues.groupby("term").indices, results.record.effects
    terms, rows = list(by_term), np.column_stack(list(by_term.values()))
    families = [effects[term].family for term in terms]
    repeats = {term: effect.repeats for term, effect in effects.items() if results.record.methods.families}
    originals = [terms.index(repeats.get(term) or term) for term in terms]
    qvalues = np.empty(rows.size)
    pvalues = results.pvalues["pvalue"].to_numpy()[rows]
    qvalues[rows] = family_qvalues(pvalues, families, originals, None if explained is None else explained[rows])
    return rounded(qvalues)


def _findings(candidates: pd.DataFrame, significant: pd.DataFrame) -> pd.DataFrame:
    """Among equals, those with a size come first, the surest of them leading. A feature's rows stay together."""
    keys = ["feature", "term"]
    found = candidates.drop(columns=["pvalue", "qvalue"]).merge(significant[[*keys, "pvalue", "qvalue"]], on=keys)
    found["least"] = np.maximum(found["lower"], -found["upper"])
    found["least"] = found.groupby(keys)["least"].transform("max")
    order = found.sort_values(["qvalue", "pvalue", "least", *keys, "start"], ascending=[True, True, False, *[True] * 3])
    return order[candidates.columns].reset_index(drop=True)


def _repeated_terms(results: Results) -> pd.Series:
    """For each row of the findings, the term under which the same fact is told, if that is another.

    That a factor's levels differ is told by any two of them that do, so a joint test's row repeats the first of those.
    """
    effects, rows = results.record.effects, results.findings[["feature", "term"]].to_numpy().tolist()
    first: dict[tuple[str, str], str] = {}
    for feature, term in rows:
        first.setdefault((feature, effects[term].family), effects[term].repeats or term)
    originals = [
        first.get((feature, effects[effects[term].parts[0]].family)) if effects[term].joint else effects[term].repeats
        for feature, term in rows
    ]
    return pd.Series(originals, results.findings.index, object)


def _wanted_comparisons(results: Results) -> dict[str, list[Meaning]]:
    """Those that some row still has."""
    record, tables = results.record, (results.findings, results.community)
    rows = {
        (term, words)
        for table in tables
        if table is not None
        for term, words in table[["term", "comparison"]].to_numpy().tolist()
    }
    return listed_comparisons(
        [(term, meaning) for term, meaning in record.told if (term, meaning.words()) in rows], record.design
    )


def _wanted_fold_changes(results: Results) -> pd.DataFrame:
    """A shard has the curves of all that might be findings."""
    table, keys = results.fold_changes, ["feature", "term"]
    wanted = pd.MultiIndex.from_frame(table[keys]).isin(pd.MultiIndex.from_frame(results.significant[keys]))
    if results.record.plan.inference.sizes_for_all:
        wanted |= ~table["term"].isin([effect.name for effect in results.record.design.effects if effect.joint])
    return table[wanted].reset_index(drop=True)


def _intervals(results: Results) -> pd.DataFrame:
    significant = results.significant[["feature", "term", "pvalue", "qvalue"]]
    bands = results.bands[results.bands["feature"].isin(significant["feature"])]
    bands = bands.merge(significant, on=["feature", "term"])
    side = (bands["lower"] > 0).astype(int) - (bands["upper"] < 0)
    keys = bands[["feature", "term"]].assign(side=side)
    bands = bands.assign(
        run=(keys != keys.shift()).any(axis=1).cumsum(),
        direction=np.where(side > 0, "up", "down"),
        magnitude=bands["center"].abs(),
    )[side != 0]
    runs = bands.groupby("run")
    peaks = bands.loc[runs["magnitude"].idxmax()].set_index("run")
    # A constant term has no time of its own: it holds from the first to the last.
    first, last = results.record.design.range
    intervals = peaks.rename(columns={"time": "peak_time", "center": "peak_effect"}).assign(
        start=runs["time"].first().map(lambda time: first if pd.isna(time) else time),
        end=runs["time"].last().map(lambda time: last if pd.isna(time) else time),
        detected=runs["detected"].sum(),
        taxonomy=peaks["feature"].map(results.features.set_index("feature")["taxonomy"]),
    )
    order = intervals.sort_values(["qvalue", "pvalue", "magnitude", "run"], ascending=[True, True, False, True])
    return order[list(TABLES["intervals"])]


def _clr_pulls(results: Results) -> dict[str, float]:
    """The terms whose findings shift the other taxa, through the average taxon, by enough to matter in this study."""
    plan = results.record.plan
    # The bootstrap shrinks most taxa's standard errors to nearly zero, so they are no yardstick.
    if not (plan.scale.draws_plain_clr and plan.inference.permutes):
        return {}
    averaged = len(_own(results, results.features if plan.scale.centres_over_all else results.analysed))
    pulls = {}
    for term, found in _own(results, results.significant).groupby("term", sort=False):
        bands = results.bands[(results.bands["term"] == term) & (results.bands["se"] != 0)]
        shares = bands["center"].where(bands["feature"].isin(found["feature"]), 0) / averaged
        times = bands.assign(share=shares).groupby("time", dropna=False)
        pull = -times["share"].sum()
        if len(notable := pull[pull.abs() > _NOTABLE_PULL * times["se"].median()]):
            pulls[_words(results, str(term))] = float(max(notable, key=abs))
    return pulls


def _own(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """Without those of clades."""
    return rows[~rows["feature"].isin(results.clades)]


def _words(results: Results, term: str) -> str:
    effect = results.record.effects[term]
    return (effect.comparison or term) + effect.gloss


def _widespread(results: Results) -> list[str]:
    """The comparisons in which more taxa differ than the choice of stable ones leaves out."""
    if results.compared_with != STABLE:
        return []
    tests = _own(results, results.pvalues.dropna(subset="qvalue"))
    shares = (tests["qvalue"] <= results.record.plan.inference.fdr).groupby(tests["term"], sort=False).mean()
    return list(dict.fromkeys(_words(results, term) for term in shares.index[shares > _MOST_THAT_MAY_DIFFER]))


def _warnings(results: Results, failed: pd.DataFrame) -> Iterator[WarningRecord]:
    for status, rows in failed.groupby("status"):
        names = listing(rows["feature"], most=3)
        yield WarningRecord(
            "not-fitted",
            f"{counted(len(rows), 'feature')} left with no curve, as {status} ({names}): see features.tsv.",
        )
    if unseen := int((results.intervals["detected"] == 0).sum()):
        yield WarningRecord(
            "interval-without-taxon",
            f"In {counted(unseen, 'interval')} the taxon occurs in none of the compared samples (detected is 0 in "
            "intervals.tsv). These show a shift of the baseline, not of the taxon.",
        )
    if "shared-shift" not in results.warning_codes and (pulls := _clr_pulls(results)):
        yield WarningRecord(
            "findings-lean",
            f"The findings for {listing(pulls, most=3)} lean one way, which under the CLR moves every other taxon by "
            f"up to {max(pulls.values(), key=abs):+.2f}. " + shift_advice(tests_clr=results.compared_with == CLR),
        )
    if widespread := _widespread(results):
        yield WarningRecord(
            "most-taxa-differ",
            f"Over {_MOST_THAT_MAY_DIFFER:.0%} of the taxa differ in {listing(widespread, most=3)}, so even the stable "
            "ones may have moved. Sizes are against those that differ least, and a taxon that fell by less than they "
            "did reads as higher. Check the plain shares, or give --relative-to total or --load.",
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
