"""Designs drawn at random on real counts, in which something large happens to a term that is not the tested one."""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from planted import fit, rates
from real_counts import LOG_FOLD_CHANGE, Bed, load, shuffled
from tables import FIXED_TUNING, averaged, markdown, publish

STUDIES, REPEATS = ("Tomkovich", "ECAM"), 24
# The tested term's name in the results.
KINDS = {
    "Two groups": "x",
    "Two levels of three": "x[T.b]",
    "A number": "x",
    "An exposure within subjects": "x",
    "A constant term": "x",
    "An interaction": "x:w",
    "A change between groups": "change(x)",
    "A group's own change": "change(x=1)",
}
MOVED_BY_OTHERS, MOVED_BY_TESTED, DEPTH_RATIO = 0.25, 0.1, 5


class Drawn(NamedTuple):
    bed: Bed
    formula: str
    options: dict


def _by_unit(sheet, unit, rng):
    """A standard normal value for each unit, or for each sample."""
    codes = np.arange(len(sheet)) if unit is None else pd.factorize(sheet[unit])[0]
    return rng.normal(size=codes.max() + 1)[codes]


def _cut(latent, *shares):
    return np.searchsorted(np.quantile(latent, shares), latent)


def _sizes(counts, share, rng):
    """A log fold change, up or down, for that share of the taxa. Dominant ones are spared."""
    is_minor = (counts / counts.sum()).mean(axis=1).to_numpy() < 0.05
    return LOG_FOLD_CHANGE * rng.choice([-1, 1], len(counts)) * (is_minor & (rng.random(len(counts)) < share))


def _other_term(sheet, unit, latent, rng):
    """A factor, number or kit that goes with the tested term: its column, and each sample's share of its effect."""
    kind, correlation = rng.choice(["factor", "number", "kit"]), rng.uniform(0, 0.7)
    own = correlation * latent + (1 - correlation**2) ** 0.5 * _by_unit(sheet, None if kind == "kit" else unit, rng)
    if kind == "number":
        return own.round(3), (own - own.min()) / np.ptp(own)
    codes = _cut(own, *[(0.5,), (0.35,), (0.33, 0.67)][rng.integers(3)])
    return np.array(list("pqr"))[codes], codes / codes.max()


def draw(folder, study, kind, rng):
    """x is tested. One or two other terms move a quarter of the taxa 12-fold, and half of them the depth too."""
    bed = load(folder, study)
    counts, sheet, _ = shuffled(bed, rng) if kind == "A group's own change" else bed
    unit = "cage" if "cage" in sheet and rng.random() < 0.5 else "subject"
    late = (sheet["time"] > sheet["time"].median()).to_numpy()
    latent = _by_unit(sheet, None if kind == "An exposure within subjects" else unit, rng)
    x = tested = _cut(latent, rng.uniform(0.35, 0.65))
    terms, standing = {"varying": ["x"], "constant": []}, []
    if kind == "Two levels of three":
        x = np.array(list("abc"))[_cut(latent, 0.35, 0.7)]
        tested, standing = x == "b", [x == "c"]
    elif kind == "A number":
        x = tested = ((latent - latent.min()) / np.ptp(latent)).round(3)
    elif kind == "A constant term":
        terms = {"varying": [], "constant": ["x"]}
    elif kind == "An interaction":
        w = pd.Series(_by_unit(sheet, unit, rng)).groupby(x).transform(lambda own: _cut(own, 0.5)).to_numpy(int)
        sheet, tested, standing, terms["varying"] = sheet.assign(w=w), x * w, [x + w], ["x * w"]
    elif "change" in kind:
        tested, standing = x * late, [x]
    if kind == "A group's own change":
        standing.append((1 - x) * late)

    effects = sum(np.outer(_sizes(counts, MOVED_BY_OTHERS, rng), part) for part in [0 * late, *standing])
    for name in ("u", "v")[: 1 if kind == "An interaction" else rng.integers(1, 3)]:
        column, share = _other_term(sheet, unit, latent, rng)
        sheet, place = sheet.assign(**{name: column}), rng.choice(list(terms))
        terms[place].append(name)
        # A passing effect would be a change of every group.
        course = late if place == "varying" and kind != "A group's own change" and rng.random() < 0.5 else 1
        effects += np.outer(_sizes(counts, MOVED_BY_OTHERS, rng), share * course)
        effects -= np.log(DEPTH_RATIO) * share * rng.integers(2)
    sizes = _sizes(counts, MOVED_BY_TESTED, rng)
    effects += np.outer(sizes, tested)
    counts = 0 * counts + rng.binomial(counts, np.exp(effects - effects.max(axis=1, keepdims=True)))
    truth = 0.0 * counts + np.outer(sizes, late if "change" in kind else np.ones(len(sheet)))
    options = {
        "constant": " + ".join(terms["constant"]) or None,
        "cluster": None if unit == "subject" else unit,
        "change_from": "first" if "change" in kind else "none",
    }
    return Drawn(Bed(counts, sheet.assign(x=x), truth), "~ " + " + ".join(terms["varying"] or ["1"]), options)


def score(job):
    folder, kind, seed = job
    study, term = STUDIES[seed % len(STUDIES)], KINDS[kind]
    bed, formula, options = draw(folder, study, kind, np.random.default_rng([seed, 13, list(KINDS).index(kind)]))
    results = fit(bed, formula, **options, **FIXED_TUNING)
    found = results.findings[results.findings["term"] == term]
    is_true, sizes = bed.is_planted[found["feature"]].to_numpy(), []
    for row in found[is_true].itertuples():
        truth, time = bed.truth.loc[row.feature], bed.sheet["time"]
        origin = truth[time.between(row.from_start, row.from_end)].mean() if "change" in kind else 0
        if abs(size := truth[time.between(row.start, row.end)].mean() - origin) > 1:
            sizes.append((row.log_fold_change / size, row.lower <= size <= row.upper))
    ratios, holds = pd.DataFrame(sizes, columns=[0, 1], dtype=float).T.to_numpy()
    return {
        "Tested term": kind,
        **rates(results, bed, term),
        "False findings a study": found["feature"][~is_true].nunique(),
        "Of those, with no caveat": found["feature"][~is_true & (found["caveat"] == "")].nunique(),
        "Size over truth": pd.Series(ratios).dropna().median(),
        "Interval holds it": pd.Series(holds).mean(),
    }


def run(pool, arguments):
    folder, seeds = arguments.studies, range(max(round(REPEATS * arguments.scale), 1))
    if not folder.is_dir():
        return print(f"Not measured, designs: there is no {folder}. Give the studies with --studies.", file=sys.stderr)
    rows = pool.map(score, [(folder, kind, seed) for kind in KINDS for seed in seeds])
    publish("evidence.md", "random designs", markdown(averaged(rows, ["Tested term"])), arguments.update_docs)
