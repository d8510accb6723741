"""Real labels with nothing planted: how much each test finds, and how much of that holds in other subjects.

There is no truth here. So each half of the subjects is analysed alone, and its findings are tried on the other half, as
in Pelto et al. (2025), Briefings in Bioinformatics 26, bbaf130.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import rivals
from real_counts import Bed, labelled, most_prevalent, read_study, read_tsv
from scipy import stats
from tables import FIXED_TUNING, markdown, publish

import lsvcmm_cli

VENDORS = [
    ("Envigo", "Taconic"),
    ("Jackson", "Charles River"),
    ("Schloss", "Young"),
    ("Jackson", "Taconic"),
    ("Charles River", "Envigo"),
]
# Study, host, column and its two levels.
PUBLIC = [
    *(("Tomkovich", "mice", "stratum", pair) for pair in VENDORS),
    ("HMP2", "people", "stratum", ("nonIBD", "CD")),
    ("HMP2", "people", "stratum", ("nonIBD", "UC")),
    ("ECAM", "people", "delivery", ("Vaginal", "Cesarean")),
    ("ECAM", "people", "diet", ("bd", "fd")),
]
LEAST_PREVALENCE, FEWEST_TO_HALVE, SHUFFLES = 0.05, 24, 5


class Comparison(NamedTuple):
    name: str
    host: str
    bed: Bed


def _prevalent(counts, sheet):
    counts = counts.loc[(counts[sheet.index] > 0).mean(axis=1) >= LEAST_PREVALENCE, sheet.index]
    return Bed(counts.loc[:, counts.any()], sheet[counts.any()])


def _comparison(study, host, bed, column, levels):
    sheet = bed.sheet[bed.sheet[column].isin(levels)]
    sheet = sheet[["subject", "time"]].assign(x=(sheet[column] == levels[1]) * 1)
    counts, sheet, _ = most_prevalent(bed._replace(sheet=sheet))
    return Comparison(f"{study}, {levels[1]} against {levels[0]}", host, _prevalent(counts, sheet))


def comparisons(folder, more):
    for study, host, column, levels in PUBLIC:
        yield _comparison(study, host, read_study(folder, study), column, levels)
    for row in pd.read_csv(more / "comparisons.tsv", sep="\t").itertuples() if more else ():
        counts, sheet = (read_tsv(more / row.study / name) for name in ("counts.tsv", "samples.tsv"))
        bed = Bed(counts.drop(index="rest", errors="ignore"), sheet.rename(index=str))
        yield _comparison(row.study.title(), row.host, bed, row.column, row.levels.split(","))


def lsvcmm(bed):
    results = lsvcmm_cli.fit(bed.counts, bed.sheet, "~ x", min_prevalence=0, threads=1, **FIXED_TUNING)
    directions = results.findings.groupby("feature")["direction"].first().map({"up": 1, "down": -1})
    return results.pvalues.set_index("feature").assign(effect=directions).reindex(bed.counts.index)


IN_PYTHON = {"lsvcmm": lsvcmm, "Ranks": rivals.on_ranks, "Log shares": rivals.on_log_shares}


def _found(method, bed, kept_in):
    """The findings' directions, by feature."""
    tests = IN_PYTHON[method](bed) if method in IN_PYTHON else rivals.in_r(method, bed, kept_in)
    return np.sign(tests["effect"][stats.false_discovery_control(tests["pvalue"].fillna(1)) <= 0.05])


def score_whole(job):
    return len(_found(*job))


def score_halves(job):
    """One judge serves for all: the test on ranks, at p < 0.05."""
    method, bed, kept_in = job
    is_first = labelled(bed, np.random.default_rng(1), within="x").sheet["x"] == 1
    counts = np.zeros(3, int)
    for own in (is_first, ~is_first):
        half, others = _prevalent(bed.counts, bed.sheet[own]), bed.sheet[~own]
        found = _found(method, half, kept_in)
        judged = rivals.on_ranks(Bed(bed.counts.loc[half.counts.index, others.index], others))
        agreement = found * np.sign(judged["effect"]).where(judged["pvalue"] < 0.05)
        counts += len(found), (agreement > 0).sum(), (agreement < 0).sum()
    return counts


def _shuffled(bed, seed):
    """With the groups' labels given to subjects at random."""
    labels = bed.sheet.groupby("subject")["x"].first()
    labels[:] = np.random.default_rng(seed).permutation(labels)
    return bed._replace(sheet=bed.sheet.assign(x=bed.sheet["subject"].map(labels)))


def run(pool, arguments):
    if not (folder := arguments.studies).is_dir():
        return print(f"Not measured, labels: there is no {folder}. Give the studies with --studies.", file=sys.stderr)
    every = list(comparisons(folder, arguments.more_studies))
    methods = [*IN_PYTHON, *(peer for peer, package in rivals.R_PEERS.items() if rivals.has_r_package(package))]

    def scores(score, method, beds):
        return list(pool.map(score, [(method, bed, arguments.peer_cache) for bed in beds]))

    found = pd.DataFrame({method: scores(score_whole, method, [own.bed for own in every]) for method in methods})
    sizes = [" and ".join(map(str, own.bed.sheet.groupby("x")["subject"].nunique()[::-1])) for own in every]
    rows = pd.DataFrame({"Comparison": [own.name for own in every], "Subjects": sizes}).join(found)
    totals = found.groupby([f"**All in {own.host}**" for own in every]).sum().reset_index(names="Comparison")
    publish("evidence.md", "real labels", markdown(pd.concat([rows, totals]).fillna("")), arguments.update_docs)

    halved, rows = [own.bed for own in every if own.bed.sheet["subject"].nunique() >= FEWEST_TO_HALVE], []
    shuffled = [_shuffled(own.bed, [seed, index]) for seed in range(SHUFFLES) for index, own in enumerate(every)]
    # MaAsLin 3 would take most of an hour on the halves alone.
    for method in (own for own in methods if own != "MaAsLin 3"):
        halves = np.sum(scores(score_halves, method, halved), axis=0)
        false = np.array(scores(score_whole, method, shuffled)) if method in IN_PYTHON else None
        rows.append([method, *halves, "" if false is None else f"{np.mean(false > 0):.3f}"])
    columns = ["Test", "Found in a half", "The other half agrees", "It disagrees", "Shuffled studies with a finding"]
    publish("evidence.md", "halves", markdown(pd.DataFrame(rows, columns=columns)), arguments.update_docs)
