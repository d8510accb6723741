"""Type I error, false discoveries, power and band coverage, and the recovery of the covariance."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from tables import markdown, publish

import lsvcmm_cli
from lsvcmm_cli.simulation.paper import PaperScenario

FEATURES, AFFECTED, VISITS, STUDIES = 100, 20, 8, 30
BUMP = np.array([0, 0, 0, 0.5, 1, 1, 0.5, 0])


class Case(NamedTuple):
    """Subjects per group. The last group has the effect, and `spread` times the others' noise."""

    sizes: tuple[int, ...]
    effect: float
    options: dict = {}  # noqa: RUF012
    term: str = "group[T.B]"
    counts: bool = False
    spread: float = 1
    exposure: float = 0


CASES = {
    "50 against 50": Case((50, 50), 0.9),
    "6 against 6": Case((6, 6), 3),
    "6 against 6, with sex and age": Case((6, 6), 4, {"formula": "~ group + sex + age"}),
    "40 against 10, sparse counts": Case((40, 10), 2.5, counts=True),
    "exposure in half of samples, sparse counts": Case((25, 25), 2, counts=True, exposure=0.5),
    "exposure in a tenth of samples, sparse counts": Case((25, 25), 3, counts=True, exposure=0.1),
    "--pairwise, 3 groups of 15": Case((15, 15, 15), 1.6, {"pairwise": "group"}, "group[C - B]"),
    "--contrast within a sex, 30 against 30": Case(
        (30, 30), 1.6, {"formula": "~ group * sex", "contrast": "males=group[T.B] + group[T.B]:sex"}, "males"
    ),
    "--constant covariate, 25 against 25": Case((25, 25), 1, {"formula": "~ sex", "constant": "group"}),
    "20 against 20, one twice as variable": Case((20, 20), 2, spread=2),
    "40 against 10, the 10 twice as variable": Case((40, 10), 2.5, spread=2),
}


def simulate(case, rng):
    """A table, its metadata, and the affected features' true curve. A fifth of the visits are missed."""
    groups = np.repeat(np.arange(len(case.sizes)), case.sizes)
    subject, time = np.nonzero(rng.random((len(groups), VISITS)) < 0.8)
    group = (rng.random(len(time)) < case.exposure).astype(int) if case.exposure else groups[subject]
    last = group == len(case.sizes) - 1
    curve = case.effect * (np.ones(VISITS) if "constant" in case.options else BUMP)
    noise = rng.normal(size=(FEATURES, len(groups)))[:, subject] + rng.normal(size=(FEATURES, len(time)))
    values = noise * np.where(last, case.spread, 1)
    values[:AFFECTED] += curve[time] * last
    if case.counts:
        # Logs of counts, not their CLR, so that the other features stay exactly null.
        values = np.log(rng.poisson(np.exp(values + rng.normal(-1.5, 1.5, (FEATURES, 1)))) + 0.5)
    samples = [f"S{index}" for index in range(len(time))]
    columns = {"subject": subject, "time": time, "group": np.array(list("ABC"))[group], "sex": subject % 2}
    columns["age"] = rng.normal(size=len(groups))[subject]
    return (
        pd.DataFrame(values, [f"F{index:03d}" for index in range(FEATURES)], samples),
        pd.DataFrame(columns, samples),
        curve,
    )


def score(job):
    name, inference, seed = job
    case = CASES[name]
    table, metadata, curve = simulate(case, np.random.default_rng([seed, list(CASES).index(name)]))
    results = lsvcmm_cli.fit(
        table, metadata, **{"formula": "~ group", **case.options}, transform="none", inference=inference
    )
    tests = results.pvalues[results.pvalues["term"] == case.term]
    bands = results.bands[results.bands["term"] == case.term]
    lower, upper = (bands[side].to_numpy().reshape(FEATURES, -1) for side in ("lower", "upper"))
    real, called = np.arange(FEATURES) < AFFECTED, (tests["qvalue"] <= 0.05).to_numpy()
    truth = np.outer(real, curve[: lower.shape[1]])
    covered = ~((truth < lower) | (truth > upper)).any(axis=1)
    null = tests["pvalue"][~real].dropna()
    return {
        "Design": name,
        "Inference": inference,
        "Type I error": (null < 0.05).mean(),
        "FDR": (called & ~real).sum() / max(called.sum(), 1),
        "Power": called[real].mean(),
        "Coverage, no effect": covered[~real].mean(),
        # Counts flatten an effect by an amount that has no simple form.
        "Coverage, effect": np.nan if case.counts else covered[real].mean(),
    }


def recover(job):
    ratio, rho = job
    data = PaperScenario(subjects=200, features=100, observed=0.8, variance_ratio=ratio, rho=rho).draw(seed=0)
    covariance = "compound-symmetry" if rho == 1 else "ar1"
    options = {"transform": "none", "inference": "none", "bandwidth": 0.2, "covariance": covariance}
    features = lsvcmm_cli.fit(data.table, data.metadata, "~ group", **options).features

    def spread(column):
        return "" if column.isna().all() else "{:.2f} ({:.2f} to {:.2f})".format(*column.quantile([0.5, 0.1, 0.9]))

    return [covariance, ratio, spread(features["variance_ratio"]), "" if rho == 1 else rho, spread(features["rho"])]


def run(pool, arguments):
    seeds = range(max(round(STUDIES * arguments.scale), 1))
    jobs = [(name, inference, seed) for name in CASES for inference in ("calibrated", "bootstrap") for seed in seeds]
    means = pd.DataFrame(pool.map(score, jobs)).groupby(["Design", "Inference"], sort=False).mean()
    table = means.map(lambda value: "" if np.isnan(value) else f"{value:.3f}").reset_index()
    publish("evidence.md", "calibration", markdown(table), arguments.update_docs)
    rows = pool.map(recover, [(1, 1), (1, 0.5), (2, 0.3), (2, 0.05), (4, 0.8)])
    table = pd.DataFrame(rows, columns=["Covariance", "True ratio", "Estimate", "True ρ", "Estimate of ρ"])
    publish("evidence.md", "covariance", markdown(table), arguments.update_docs)
