"""Which taxa, when and by how much, on real counts with planted effects."""

import sys

import numpy as np
import pandas as pd
from real_counts import labelled, load, planted, shallower, shuffled, some_units, upset
from tables import FIXED_TUNING, averaged, markdown, publish

import lsvcmm_cli

CHANGE = "change(Intercept)"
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
ANSWERS += ["It excludes no change", "Outer window holds the span"]
PRESENCES = ["Told as presence", "Difference over truth", "Its interval holds it"]
# The share of the taxa that move, and their log fold change.
UPSETS = {
    "A quarter fall 12-fold": (0.25, -2.5),
    "A tenth bloom 12-fold": (0.1, 2.5),
    "A quarter bloom 55-fold": (0.25, 4),
    "Two thirds fall 12-fold": (0.66, -2.5),
}
CURVES = ["Error, planted", "Error, others", "Centre over truth", "Band holds the curve", "Band's half-width"]


def fit(bed, formula="~ x", **options):
    return lsvcmm_cli.fit(bed.counts, bed.sheet, formula, **{"min_prevalence": 0, **options})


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
        outer = bed.sheet["time"].between(row.earliest_start, row.latest_end)
        windows = [inside[truth.abs() > 1].mean(), (truth[inside] == 0).mean()]
        rows.append([*windows, *sizes, row.upper - row.lower, row.lower * row.upper > 0, outer[truth.abs() > 1].all()])
    found = pd.DataFrame(rows, columns=ANSWERS, dtype=float).replace(np.inf, np.nan)
    return {**found.mean(), **found[["Size over truth", "Interval's width"]].median()}


@np.errstate(divide="ignore", invalid="ignore")
def presences(results, bed, before):
    """Of the planted taxa that were found. The truth is what the planting would take from the counts `before` it."""
    rows = []
    for row in results.findings[bed.is_planted[results.findings["feature"]].to_numpy()].itertuples():
        inside, truth = bed.sheet["time"].between(row.start, row.end), bed.truth.loc[row.feature]
        lost = ((before.counts.loc[row.feature] > 0) * np.sign(truth) * -np.expm1(-truth.abs()))[inside].mean()
        rows.append(
            [row.kind == "presence", row.present_difference / lost, row.present_lower <= lost <= row.present_upper]
        )
    found = pd.DataFrame(rows, columns=PRESENCES, dtype=float)
    return {**found.mean(), PRESENCES[1]: found[PRESENCES[1]].median()}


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
    if "on_presence" in how:
        scores |= presences(results, bed, load(folder, study))
    return {"Study": study, "Effects on": planting, "Analysis": name, **scores}


def score_upset(job):
    folder, study, name, reference, seed = job
    rng = np.random.default_rng([seed, 7, STUDIES.index(study)])
    bed = upset(labelled(load(folder, study), rng), rng, (None, "late", "passing")[seed % 3], *UPSETS[name])
    results = fit(bed, relative_to=reference, **FIXED_TUNING)
    sizes = answers(results, bed)
    row = {"Study": study, "Planted": name, "`--relative-to`": reference, **rates(results, bed)}
    return row | {key: sizes[key] for key in ("Size over truth", "Interval holds it")}


def cages(folder, rng, **options):
    bed = labelled(load(folder, "Tomkovich"), rng, "cage", within="stratum")
    return rates(fit(bed, "~ x + stratum", **FIXED_TUNING, **options), bed)


def inside_cages(folder, rng, **options):
    bed = planted(labelled(load(folder, "Tomkovich"), rng, within="cage"), rng)
    return rates(fit(bed, **FIXED_TUNING, **options), bed)


def shuffled_times(folder, rng, study):
    return rates(fit(shuffled(load(folder, study), rng), "~ 1", **FIXED_TUNING), load(folder, study), CHANGE)


def before_and_after(folder, rng):
    bed = shuffled(load(folder, "Tomkovich"), rng)
    bed = upset(bed._replace(sheet=bed.sheet.assign(x=1)), rng, "late", 0.25, -2.5)
    return rates(fit(bed, "~ 1", **FIXED_TUNING), bed, CHANGE)


def three_against_three(folder, rng, **options):
    counts, sheet, _ = bed = load(folder, "Turnbaugh")
    sheet = sheet[sheet["stratum"] == rng.choice(np.unique(sheet["stratum"]))]
    counts = counts.loc[(counts[sheet.index] > 0).mean(axis=1) >= 0.3, sheet.index]
    bed = planted(labelled(bed._replace(counts=counts, sheet=sheet), rng), rng, "late")
    return rates(fit(bed, **FIXED_TUNING, **options), bed)


def some_respond(folder, rng, share):
    """A tenth of the taxa are 150 times higher throughout, in that share of one group's subjects."""
    bed = labelled(load(folder, "Tomkovich"), rng)
    treated = np.unique(bed.sheet["subject"][bed.sheet["x"] == 1])
    responds = bed.sheet["subject"].isin(rng.choice(treated, round(share * len(treated)), replace=False))
    changed = upset(bed._replace(sheet=bed.sheet.assign(x=responds * 1)), rng, None, 0.1, 5)
    return rates(fit(bed := changed._replace(sheet=bed.sheet), **FIXED_TUNING), bed)


DESIGNS = {
    "Tomkovich, a label per cage, ignored": (cages, {}),
    "The same, `--cluster cage`": (cages, {"cluster": "cage"}),
    "Tomkovich, labels inside cages, ignored": (inside_cages, {}),
    "The same, `--cluster cage` ": (inside_cages, {"cluster": "cage"}),
    "Tomkovich, `~ 1`, times shuffled within mice": (shuffled_times, {"study": "Tomkovich"}),
    "ECAM, the same": (shuffled_times, {"study": "ECAM"}),
    "Tomkovich, `~ 1`, shuffled, and then a quarter fall": (before_and_after, {}),
    "Tomkovich, 150-fold blooms in a third of one group": (some_respond, {"share": 1 / 3}),
    "The same, in half of it": (some_respond, {"share": 1 / 2}),
    "Turnbaugh, 3 against 3": (three_against_three, {}),
    "The same, `--inference moderated`": (three_against_three, {"inference": "moderated"}),
}
SMALL = {
    f"{size} {word} against {size}": (2 * size, unit)
    for word, unit in (("mice", "subject"), ("cages", "cage"))
    for size in (3, 4, 6)
}


def score_small(job):
    """Once with nothing planted, and once with late 150-fold falls in the three most prevalent taxa."""
    folder, name, seed = job
    (number, unit), rng = SMALL[name], np.random.default_rng([seed, 11])
    bed = load(folder, "Tomkovich")
    bed = some_units(
        bed._replace(sheet=bed.sheet.groupby("subject").filter(lambda rows: len(rows) >= 8)), rng, number, unit
    )
    bed = labelled(bed, rng, unit)
    options = FIXED_TUNING | {"cluster": "cage" if unit == "cage" else None}
    tests = fit(bed, **options).pvalues
    truth = 0.0 * bed.counts
    truth.iloc[:3] = -5.0 * (bed.sheet["time"] >= 5).to_numpy()
    counts = 0 * bed.counts + rng.binomial(bed.counts, np.exp(truth * bed.sheet["x"]))
    results = fit(bed := bed._replace(counts=counts, truth=truth), **options)
    return {
        "Design": name,
        **{f"p ≤ {level}": (tests["pvalue"].dropna() <= level).mean() for level in (0.05, 0.01, 0.001)},
        "Studies with a finding": (tests["qvalue"] <= 0.05).any(),
        **{key: value for key, value in rates(results, bed).items() if key != "Type I error"},
        "Interval excludes no change": (results.findings["lower"] * results.findings["upper"] > 0).mean(),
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
    upsets = [(study, name, reference) for study in STUDIES for name in UPSETS for reference in ("auto", "clr")]
    upsets = pool.map(score_upset, [(folder, *row, seed) for row in upsets for seed in seeds[::2]])
    tables = {
        "one way": averaged(upsets, ["Study", "Planted", "`--relative-to`"]),
        "discoveries": with_peers(means.loc[usual, keys + RATES], arguments.peers),
        "harder": means.loc[~usual, ["Study", "Effects on", "Analysis", *RATES]],
        "answers": means.loc[usual & (means["Analysis"] == "default"), ["Study", *ANSWERS]],
        "presences": means.loc[(means[PRESENCES[0]] != "") & (means["Analysis"] == "default"), ["Study", *PRESENCES]],
        "families": means.loc[means[CURVES[0]] != "", keys + CURVES],
        "real designs": averaged(designs, ["Design"]),
    }
    for name, table in tables.items():
        publish("evidence.md", name, markdown(table), arguments.update_docs)


def run_small(pool, arguments):
    folder, seeds = arguments.studies, range(max(round(3 * REPEATS * arguments.scale), 1))
    if not folder.is_dir():
        return print(f"Not measured, small: there is no {folder}. Give the studies with --studies.", file=sys.stderr)
    rows = pool.map(score_small, [(folder, name, seed) for name in SMALL for seed in seeds])
    publish("evidence.md", "small", markdown(averaged(rows, ["Design"])), arguments.update_docs)
