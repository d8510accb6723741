"""Real counts with a known truth: public studies, with a random label and effects made by removing reads."""

from functools import cache
from typing import NamedTuple

import biom
import numpy as np
import pandas as pd

TAXA, PLANTED, LOG_FOLD_CHANGE = 150, 30, 2.5
# HMP2 has shares, which are made counts at this depth.
HMP2_READS = 50_000
# The share of the full effect at these shares of the time range, running straight between them.
COURSES = {
    "steady": ([0, 1], [1, 1]),
    "early": ([0.3, 0.5], [1, 0]),
    "late": ([0.4, 0.6], [0, 1]),
    "passing": ([0.2, 0.35, 0.55, 0.7], [0, 1, 1, 0]),
}


class Bed(NamedTuple):
    """Counts (taxa x samples), their sheet, and each taxon's true log fold change at each sample's time."""

    counts: pd.DataFrame
    sheet: pd.DataFrame
    truth: pd.DataFrame | None = None

    @property
    def is_planted(self):
        return pd.Series(False, self.counts.index) if self.truth is None else (self.truth != 0).any(axis=1)


def read_tsv(path):
    return pd.read_csv(path, sep="\t", index_col=0, low_memory=False)


@cache
def read_study(folder, study):
    """All of a study's counts, and its sheet with the columns subject and time among others."""
    if study == "Tomkovich":
        counts = read_tsv(folder / "tomkovich/vendors.subsample.shared").set_index("Group").filter(regex="^Otu").T
        sheet = read_tsv(folder / "tomkovich/processed_metadata.tsv")
        columns = {"mouse_id": "subject", "day": "time", "vendor": "stratum", "unique_cage": "cage"}
    elif study == "Turnbaugh":
        counts, sheet = read_tsv(folder / "turnbaugh/counts.tsv"), read_tsv(folder / "turnbaugh/metadata.tsv")
        columns = {"mouseID": "subject", "relativeTime": "time", "status": "stratum"}
    elif study == "HMP2":
        counts = (read_tsv(folder / "hmp2/HMP2_taxonomy.tsv").T * HMP2_READS).round()
        sheet = read_tsv(folder / "hmp2/HMP2_metadata.tsv")
        columns = {"participant_id": "subject", "week_num": "time", "diagnosis": "stratum"}
    else:
        counts = biom.load_table(folder / "ecam/table.biom").to_dataframe(dense=True)
        sheet = read_tsv(folder / "ecam/metadata.tsv").query("mom_child == 'C'").astype({"day_of_life": float})
        sheet = sheet.query("day_of_life <= 730")
        columns = {"host_subject_id": "subject", "day_of_life": "time", "delivery": "delivery", "diet": "diet"}
    return Bed(counts, sheet[list(columns)].rename(columns=columns).dropna())


def most_prevalent(bed):
    """The most prevalent taxa, in the samples of at least 500 reads."""
    sheet = bed.sheet[bed.counts.sum().reindex(bed.sheet.index) >= 500]
    counts = bed.counts[sheet.index].astype(int)
    return Bed(counts.loc[(counts > 0).sum(axis=1).nlargest(TAXA).index], sheet)


@cache
def load(folder, study):
    bed = most_prevalent(read_study(folder, study))
    return bed._replace(sheet=bed.sheet.filter(["subject", "time", "stratum", "cage"]))


def labelled(bed, rng, unit="subject", within=None):
    """With x = 1 for a random half of the units, or of those in each level of `within`."""
    units = bed.sheet.drop_duplicates(unit).sample(frac=1, random_state=rng)
    order = units.groupby(units[within] if within else np.zeros(len(units)))
    halves = (order.cumcount() + order.ngroup()) % 2
    return bed._replace(sheet=bed.sheet.assign(x=bed.sheet[unit].map(dict(zip(units[unit], halves, strict=True)))))


def planted(bed, rng, course=None, on_presence=False, size=LOG_FOLD_CHANGE):
    """Half of the chosen taxa lose reads where x = 1, and half where x = 0. Dominant taxa are spared.

    With no `course`, each gets one at random. `on_presence` removes all of a sample's reads of the taxon, or none.
    """
    counts, time = bed.counts.to_numpy(), bed.sheet["time"].to_numpy(float)
    chosen = rng.permutation(np.flatnonzero((counts / counts.sum(axis=0)).mean(axis=1) < 0.05))
    truth = np.zeros(counts.shape)
    for position, taxon in enumerate(chosen[: len(counts) * PLANTED // TAXA]):
        shares = np.interp((time - time.min()) / np.ptp(time), *COURSES[course or rng.choice(list(COURSES))])
        truth[taxon] = size * shares * (1 if position % 2 else -1)
    kept = np.exp(np.minimum(truth * np.where(bed.sheet["x"] == 1, 1, -1), 0))
    counts = counts * (rng.random(counts.shape) < kept) if on_presence else rng.binomial(counts, kept)
    counts, truth = (pd.DataFrame(values, bed.counts.index, bed.counts.columns) for values in (counts, truth))
    return Bed(counts, bed.sheet, truth)


def upset(bed, rng, course, share, log_fold_change):
    """That share of the taxa, mostly prevalent ones, all move one way where x = 1. Each sample keeps its depth."""
    counts, time = bed.counts.to_numpy(), bed.sheet["time"].to_numpy(float)
    odds = (counts > 0).mean(axis=1) ** 2
    chosen = rng.choice(len(counts), round(share * len(counts)), replace=False, p=odds / odds.sum())
    truth = np.zeros(counts.shape)
    truth[chosen] = log_fold_change * np.interp((time - time.min()) / np.ptp(time), *COURSES[course or "steady"])
    amounts = counts * np.exp(truth * bed.sheet["x"].to_numpy())
    counts = rng.multinomial(counts.sum(axis=0), (amounts / amounts.sum(axis=0)).T).T
    counts, truth = (pd.DataFrame(values, bed.counts.index, bed.counts.columns) for values in (counts, truth))
    return Bed(counts, bed.sheet, truth)


def some_units(bed, rng, number, unit="subject"):
    """That many units at random, and the taxa that three tenths of their samples hold."""
    sheet = bed.sheet[bed.sheet[unit].isin(rng.choice(np.unique(bed.sheet[unit]), number, replace=False))]
    return Bed(bed.counts.loc[(bed.counts[sheet.index] > 0).mean(axis=1) >= 0.3, sheet.index], sheet)


def shuffled(bed, rng):
    """With each subject's times in a random order."""
    return bed._replace(sheet=bed.sheet.assign(time=bed.sheet.groupby("subject")["time"].transform(rng.permutation)))


def shallower(bed, rng, factor):
    """With the depth of the samples where x = 1 divided by that factor."""
    counts = rng.binomial(bed.counts, np.where(bed.sheet["x"] == 1, 1 / factor, 1))
    return bed._replace(counts=pd.DataFrame(counts, bed.counts.index, bed.counts.columns))
