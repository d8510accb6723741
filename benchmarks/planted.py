"""Which taxa, when and by how much, on real counts with planted effects."""

import sys

import numpy as np
import pandas as pd
from real_counts import labelled, load, planted, shallower
from tables import FIXED_TUNING, averaged, markdown, publish

import lsvcmm_cli

STUDIES, REPEATS = ("Tomkovich", "ECAM"), 24
PLANTINGS = {"abundance": {}, "presence": {"on_presence": True}, "abundance, at a quarter of the depth": {"factor": 4}}
SEPARATE = {"test": "separate"}
# Planting, the analysis's name, and its options. The families' curves are scored, and so are tuned as usual.
ANALYSES = [
    ("abundance", "default", {}),
    ("abundance", "`--test separate`", SEPARATE | FIXED_TUNING),
    ("abundance", "`--family tweedie`", {"family": "tweedie"}),
    ("presence", "default", FIXED_TUNING),
    ("presence", "`--test separate`", SEPARATE | FIXED_TUNING),
    ("abundance, at a quarter of the depth", "default", FIXED_TUNING),
    ("abundance, at a quarter of the depth", "`--equalize-depth off`", {"equalize_depth": "off"} | FIXED_TUNING),
]
RATES = ["Power", "FDR", "Type I error"]
ANSWERS = ["True span found", "Window with no effect", "Size over truth", "Interval holds it", "Interval's width"]
CURVES = ["Error, planted", "Error, others", "Centre over truth", "Band holds the curve", "Band's half-width"]


def fit(bed, formula="~ x", **options):
    return lsvcmm_cli.fit(bed.counts, bed.sheet, formula, min_prevalence=0, **options)


def rates(results, bed, term="x"):
    tests = results.pvalues[results.pvalues["term"] == term].set_index("feature")
    real, called = bed.is_planted[tests.index], tests["qvalue"] <= 0.05
    false = (called & ~real).sum() / max(called.sum(), 1)
    return dict(zip(RATES, [called[real].mean(), false, (tests["pvalue"][~real].dropna() < 0.05).mean()], strict=True))


def answers(results, bed):
    """Of the planted taxa that were found. A true span is where the log fold change passes 1."""
    rows = []
    for row in results.findings[bed.is_planted[results.findings["feature"]].to_numpy()].itertuples():
        truth, inside = bed.truth.loc[row.feature], bed.sheet["time"].between(row.start, row.end)
        size = truth[inside].mean()
        sizes = [row.log_fold_change / size, row.lower <= size <= row.upper] if abs(size) > 1 else [np.nan] * 2
        rows.append([inside[truth.abs() > 1].mean(), (truth[inside] == 0).mean(), *sizes, row.upper - row.lower])
    found = pd.DataFrame(rows, columns=ANSWERS, dtype=float)
    return {**found.mean(), **found[["Size over truth", "Interval's width"]].median()}


def curves(results, bed):
    rows = results.bands.assign(estimate=results.coefficients["estimate"]).query("term == 'x'")
    estimate, center, lower, upper = (
        rows.pivot(index="feature", columns="time", values=column)
        for column in ("estimate", "center", "lower", "upper")
    )
    by_time = bed.truth.T.groupby(bed.sheet["time"]).mean()[center.index]
    truth = np.array([np.interp(center.columns, by_time.index, by_time[taxon]) for taxon in center.index])
    real, errors = bed.is_planted[center.index], (estimate - truth).abs().mean(axis=1)
    scores = (
        errors[real].mean(),
        errors[~real].mean(),
        (center / np.where(np.abs(truth) > 2, truth, np.nan)).mean(axis=1).median(),
        1 - ((lower > truth) | (upper < truth)).any(axis=1)[real].mean(),
        np.nanmedian(upper - lower) / 2,
    )
    return dict(zip(CURVES, scores, strict=True))


def score(job):
    folder, study, index, seed = job
    planting, name, options = ANALYSES[index]
    rng, how = np.random.default_rng([seed, STUDIES.index(study)]), PLANTINGS[planting]
    course = (None, "late", "passing")[seed % 3]
    bed = planted(labelled(load(folder, study), rng), rng, course, "on_presence" in how)
    bed = shallower(bed, rng, how.get("factor", 1))
    results = fit(bed, **options)
    scores = rates(results, bed) | answers(results, bed) | ({} if "lambda_" in options else curves(results, bed))
    return {"Study": study, "Effects on": planting, "Analysis": name, **scores}


def cages(folder, rng, **options):
    bed = labelled(load(folder, "Tomkovich"), rng, "cage", within="stratum")
    return rates(fit(bed, "~ x + stratum", **FIXED_TUNING, **options), bed)


def inside_cages(folder, rng, **options):
    bed = planted(labelled(load(folder, "Tomkovich"), rng, within="cage"), rng)
    return rates(fit(bed, **FIXED_TUNING, **options), bed)


def shuffled_times(folder, rng, study):
    bed = load(folder, study)
    times = bed.sheet.groupby("subject")["time"].transform(rng.permutation)
    bed = bed._replace(sheet=bed.sheet.assign(time=times))
    return rates(fit(bed, "~ 1", **FIXED_TUNING), bed, "change(Intercept)")


def three_against_three(folder, rng, **options):
    counts, sheet, _ = bed = load(folder, "Turnbaugh")
    sheet = sheet[sheet["stratum"] == rng.choice(np.unique(sheet["stratum"]))]
    counts = counts.loc[(counts[sheet.index] > 0).mean(axis=1) >= 0.3, sheet.index]
    bed = planted(labelled(bed._replace(counts=counts, sheet=sheet), rng), rng, "late")
    return rates(fit(bed, **FIXED_TUNING, **options), bed)


DESIGNS = {
    "Tomkovich, a label per cage, ignored": (cages, {}),
    "The same, `--cluster cage`": (cages, {"cluster": "cage"}),
    "Tomkovich, labels inside cages, ignored": (inside_cages, {}),
    "The same, `--cluster cage` ": (inside_cages, {"cluster": "cage"}),
    "Tomkovich, `~ 1`, times shuffled within mice": (shuffled_times, {"study": "Tomkovich"}),
    "ECAM, the same": (shuffled_times, {"study": "ECAM"}),
    "Turnbaugh, 3 against 3": (three_against_three, {}),
    "The same, `--inference moderated`": (three_against_three, {"inference": "moderated"}),
}


def score_design(job):
    folder, name, seed = job
    draw, options = DESIGNS[name]
    return {"Design": name, **draw(folder, np.random.default_rng([seed, 9]), **options)}


def with_peers(means, path):
    """The peers' rows are from other random labels of the same kind."""
    if not path.is_file():
        return means
    peers = pd.read_csv(path, sep="\t", comment="#").query("~method.str.startswith('lsvcmm')")
    names = {"method": "Analysis", "power": "Power", "fdr": "FDR", "type_1": "Type I error"}
    peers = peers.rename(columns=names).assign(Study=peers["study"].map({name.lower(): name for name in STUDIES}))
    peers[RATES] = peers[RATES].map("{:.3f}".format)
    both = pd.concat([means, peers[means.columns]])
    return pd.concat([both[both["Study"] == study] for study in STUDIES])


def run(pool, arguments):
    folder, seeds = arguments.studies, range(max(round(REPEATS * arguments.scale), 1))
    if not folder.is_dir():
        return print(f"Not measured, planted: there is no {folder}. Give the studies with --studies.", file=sys.stderr)
    jobs = [(folder, study, index, seed) for study in STUDIES for index in range(len(ANALYSES)) for seed in seeds]
    means = averaged(pool.map(score, jobs), ["Study", "Effects on", "Analysis"])
    usual, keys = means["Effects on"] == "abundance", ["Study", "Analysis"]
    designs = pool.map(score_design, [(folder, name, seed) for name in DESIGNS for seed in seeds])
    tables = {
        "discoveries": with_peers(means.loc[usual, keys + RATES], arguments.peers),
        "harder": means.loc[~usual, ["Study", "Effects on", "Analysis", *RATES]],
        "answers": means.loc[usual & (means["Analysis"] == "default"), ["Study", *ANSWERS]],
        "families": means.loc[means[CURVES[0]] != "", keys + CURVES],
        "real designs": averaged(designs, ["Design"]),
    }
    for name, table in tables.items():
        publish("evidence.md", name, markdown(table), arguments.update_docs)
