"""--rank all on real counts and taxonomies, with whole genera and single features planted."""

from functools import cache

import numpy as np
import pandas as pd
from real_counts import Bed, labelled, read_study
from tables import FIXED_TUNING, averaged, markdown, publish

import lsvcmm_cli

REPEATS, EACH = 16, 3
GENUS_FOLD, FEATURE_FOLD = 12, 50
TAXONOMIES = {"Tomkovich": "tomkovich/vendors.taxonomy", "ECAM": "ecam/taxonomy.qza"}


@cache
def with_genera(folder, study):
    """The features in a twentieth of the samples, and their lineages down to the genus."""
    counts, sheet, _ = read_study(folder, study)
    sheet = sheet[counts.sum().reindex(sheet.index) >= 500]
    counts = counts.loc[(counts[sheet.index] > 0).mean(axis=1) >= 0.05, sheet.index].astype(int)
    named = lsvcmm_cli.fit(counts, sheet, "~ 1", taxonomy=folder / TAXONOMIES[study], inference="none", **FIXED_TUNING)
    lineages = named.features.set_index("feature")["taxonomy"].str.split(";").str[:6].str.join(";")
    return Bed(counts, sheet), lineages[counts.index]


def score(job):
    """The chosen genera have three features or more, and the single features are common ones of other such genera."""
    folder, study, seed = job
    rng, (bed, lineages) = np.random.default_rng([seed, 11]), with_genera(folder, study)
    counts, sheet, _ = labelled(bed, rng, within="stratum" if study == "Tomkovich" else None)
    is_large = (
        (lineages.map(lineages.value_counts()) >= 3)
        & lineages.str.contains(r";(?!g__$)[^;]+$")
        & (lineages.str.count(";") == 5)
    )
    is_minor = (counts / counts.sum()).mean(axis=1).groupby(lineages).transform("sum") < 0.05
    genera = rng.choice(np.unique(lineages[is_large & is_minor]), EACH, replace=False)
    others = is_large & ~lineages.isin(genera) & ((counts > 0).mean(axis=1) > 0.3)
    alone = rng.choice(lineages.index[others], EACH, replace=False)
    folds = np.where(lineages.isin(genera), GENUS_FOLD, np.where(lineages.index.isin(alone), FEATURE_FOLD, 1))
    counts = pd.DataFrame(
        rng.binomial(counts, 1.0 / folds[:, None] ** sheet["x"].to_numpy()), counts.index, counts.columns
    )
    results = lsvcmm_cli.fit(counts, sheet, "~ x", taxonomy=lineages.to_frame("Taxon"), rank="all", **FIXED_TUNING)
    found = results.findings.drop_duplicates("feature")
    leading, changed = found[found["leads"]], lineages.index[folds > 1]
    is_true = [
        row.feature in changed
        or (row.rank != "feature" and (lineages[changed] + ";").str.startswith(f"{row.lineage};").any())
        for row in leading.itertuples()
    ]
    clades = leading["lineage"][leading["rank"] != "feature"]
    return {
        "Study": study,
        "Genera found": np.isin(genera, found["feature"]).mean(),
        "Genera that lead": np.isin(genera, clades).mean(),
        "Single features found": np.isin(alone, found["feature"]).mean(),
        "Single features that lead": np.isin(alone, leading["feature"]).mean(),
        "FDR among those that lead": (len(is_true) - sum(is_true)) / max(len(is_true), 1),
    }


def run(pool, arguments):
    if not arguments.studies.is_dir():
        raise SystemExit(f"{arguments.studies} was not found. Give the public studies' folder with --studies.")
    seeds = range(max(round(REPEATS * arguments.scale), 1))
    rows = pool.map(score, [(arguments.studies, study, seed) for study in TAXONOMIES for seed in seeds])
    publish("evidence.md", "every rank", markdown(averaged(rows, ["Study"])), arguments.update_docs)
