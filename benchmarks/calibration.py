"""Type I error, false discoveries, power and band coverage, and the recovery of the covariance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from tables import FIXED_TUNING, averaged, markdown, publish

import lsvcmm_cli
from lsvcmm_cli.simulation.paper import PaperScenario

FEATURES, AFFECTED, VISITS, STUDIES = 100, 20, 8, 30
LOAD_STUDIES = 500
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
    # A function of the subject's number that gives its cage, which has its own level and course.
    cage: Callable | None = None
    # Of the last group at all times, in every feature.
    gap: float = 0
    # Visits are 30 days apart, and kept within this many days.
    leeway: int = 0
    # Each subject is seen in both groups, one after the other.
    crosses_over: bool = False
    features: int = FEATURES
    affected: int = AFFECTED
    # Blocks of this many features share most of their noise.
    block: int = 1
    curve: np.ndarray = BUMP
    # Of this many measurements for --screen, the first has the effect, in place of the group.
    measurements: int = 0
    # Of a plate that holds most of the last group's samples, in every feature.
    plate: float = 0


# The paper's bootstrap is measured on these too.


def half_mixed(subject):
    return np.where(subject % 20 < 10, subject % 20, 20 + subject // 2)


BASIC = {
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
BY_CAGE, CHANGE, RANDOMIZED = {"cluster": "cage"}, {"change_from": "first"}, {"randomized": "group"}
CASES = BASIC | {
    "--cluster, 8 cages of 3 against 8": Case((24, 24), 3, BY_CAGE, cage=lambda subject: subject // 3),
    "--cluster, 20 matched pairs": Case((20, 20), 1.4, BY_CAGE, cage=lambda subject: subject % 20),
    "--cluster, half of the pairs mixed": Case((20, 20), 2, BY_CAGE, cage=half_mixed),
    "--change-from, a trial with a gap at baseline": Case((25, 25), 1.2, CHANGE, "change(group[T.B])", gap=1.5),
    "One group of 25, `~ 1`": Case((25,), 0.9, {"formula": "~ 1"}, "change(Intercept)"),
    "One group of 25, sparse counts": Case((25,), 1.5, {"formula": "~ 1"}, "change(Intercept)", counts=True),
    "Cross-over of 20": Case((10, 10), 1.2, crosses_over=True),
    "Visit windows, 25 against 25": Case((25, 25), 1.3, leeway=4),
    "--inference moderated, 3 against 3": Case((3, 3), 4, {"inference": "moderated"}),
    "--inference moderated, 3 cages of 3 against 3": Case(
        (9, 9), 5, BY_CAGE | {"inference": "moderated"}, cage=lambda subject: subject // 3
    ),
    "--family tweedie, 25 against 25, sparse counts": Case((25, 25), 2, {"family": "tweedie"}, counts=True),
    "Features correlated at 0.9 in blocks of 10": Case((15, 15), 1.6, block=10),
    "Half of the features differ at one visit": Case((15, 15), 2, affected=50, curve=np.eye(VISITS)[3]),
    "40 against 10, the 10 a third more variable": Case((40, 10), 1.8, spread=4 / 3),
    "Five features": Case((15, 15), 1.6, features=5, affected=1),
    "Half of the pairs mixed, --within off": Case((20, 20), 2, BY_CAGE | {"within": "off"}, cage=half_mixed),
    "--adjust, a plate that goes with the group": Case((25, 25), 1.3, {"adjust": "plate"}, plate=1.5),
    "--during one visit, 15 against 15": Case((15, 15), 1.8, {"during": 4}),
    "--during one visit, with --change-from": Case(
        (25, 25), 1.5, CHANGE | {"during": 4}, "change(group[T.B])", gap=1.5
    ),
    "--change-from a span of three visits": Case((25, 25), 1.2, {"change_from": "0..2"}, "change(group[T.B])", gap=1.5),
    "--randomized, 25 against 25": Case((25, 25), 1.2, RANDOMIZED, "change(group[T.B])"),
    "--randomized and --during, 8 against 8": Case((8, 8), 3, RANDOMIZED | {"during": 4}, "change(group[T.B])"),
    "--randomized and --during, 8 cages of 2 against 8": Case(
        (16, 16), 4, RANDOMIZED | BY_CAGE | {"during": 4}, "change(group[T.B])", cage=lambda subject: subject // 2
    ),
    "--period, a cross-over of 14 and 6": Case(
        (14, 6),
        2.5,
        CHANGE | {"period": "period"},
        "change(group[T.B])",
        crosses_over=True,
        curve=np.tile([0, 1, 1, 1], 2),
    ),
    "--time-origin, one group of 25": Case((25,), 0.9, {"formula": "~ 1", "time_origin": "event"}, "change(Intercept)"),
    "--within on, exposure in a tenth of samples": Case((25, 25), 2.5, {"within": "on"}, exposure=0.1),
    "--screen, 10 measurements": Case((25,), 0.35, {"formula": "", "screen": "host*"}, "host0", measurements=10),
}


def noise_of(case, rng, subject, visit):
    def draw(features):
        return rng.normal(size=(features, sum(case.sizes)))[:, subject] + rng.normal(size=(features, len(visit)))

    noise = draw(case.features)
    if case.block > 1:
        noise = 0.1**0.5 * noise + 0.9**0.5 * draw(case.features // case.block).repeat(case.block, axis=0)
    if case.cage:
        cage = case.cage(subject)
        shared = rng.normal(size=(case.features, cage.max() + 1, VISITS + 1))
        noise += shared[:, cage, visit] + shared[:, cage, -1]
    return noise


def further_columns(case, rng, subject, visit, last):
    """Those that the case's options name. A measurement varies both between subjects and within them."""
    subjects = sum(case.sizes)
    if case.plate:
        return {"plate": (last == (rng.random(len(visit)) < 0.8)).astype(int)}
    if "period" in case.options:
        return {"period": visit // (VISITS // 2)}
    if "time_origin" in case.options:
        event = rng.integers(10, 100, subjects)[subject]
        return {"event": event, "time": event + visit - 2}
    return {
        f"host{index}": rng.normal(size=subjects)[subject] + rng.normal(size=len(visit))
        for index in range(case.measurements)
    }


def simulate(case, rng):
    """A table, its metadata, and the affected features' true curve. A fifth of the visits are missed."""
    groups = np.repeat(np.arange(len(case.sizes)), case.sizes)
    subject, visit = np.nonzero(rng.random((len(groups), VISITS)) < 0.8)
    group = (rng.random(len(visit)) < case.exposure).astype(int) if case.exposure else groups[subject]
    group = np.where(case.crosses_over & (visit >= VISITS / 2), 1 - group, group)
    last = group == len(case.sizes) - 1
    curve = case.effect * (np.ones(VISITS) if "constant" in case.options else case.curve)
    values = noise_of(case, rng, subject, visit) * np.where(last, case.spread, 1) + case.gap * last
    extras = further_columns(case, rng, subject, visit, last)
    values += case.plate * extras.get("plate", 0) + np.where(visit == VISITS - 1, 2, 0) * ("period" in extras)
    values[: case.affected] += case.effect * extras["host0"] if case.measurements else curve[visit] * last
    if case.counts:
        values = rng.poisson(np.exp(values + rng.normal(-1.5, 1.5, (case.features, 1))))
        # Logs of counts, not their CLR, so that the other features stay exactly null.
        values = values if "family" in case.options else np.log(values + 0.5)
    samples = [f"S{index}" for index in range(len(visit))]
    columns = {"subject": subject, "time": visit, "group": np.array(list("ABC"))[group], "sex": subject % 2}
    columns["age"] = rng.normal(size=len(groups))[subject]
    columns |= extras
    if case.cage:
        columns["cage"] = case.cage(subject)
    if case.leeway:
        columns["time"] = 30 * visit + rng.integers(-case.leeway, case.leeway + 1, len(visit)) * (visit > 0)
    return (
        pd.DataFrame(values, [f"F{index:03d}" for index in range(case.features)], samples),
        pd.DataFrame(columns, samples),
        curve,
    )


def score(job):
    name, options, seed = job
    case = CASES[name]
    table, metadata, curve = simulate(case, np.random.default_rng([seed, list(CASES).index(name)]))
    results = lsvcmm_cli.fit(table, metadata, **{"formula": "~ group", **case.options}, transform="none", **options)
    tests = results.pvalues if case.measurements else results.pvalues[results.pvalues["term"] == case.term]
    real = (tests["term"] == case.term) & tests["feature"].isin(table.index[: case.affected])
    called = tests["qvalue"] <= 0.05
    return {
        "Design": name,
        "Type I error": (tests["pvalue"][~real].dropna() < 0.05).mean(),
        "FDR": (called & ~real).sum() / max(called.sum(), 1),
        "Power": called[real].mean(),
        **coverage(case, results.bands[results.bands["term"] == case.term], curve),
    }


def coverage(case, bands, curve):
    if bands.empty:
        return {}
    lower, upper = (bands[side].to_numpy().reshape(case.features, -1) for side in ("lower", "upper"))
    real = np.arange(case.features) < case.affected
    truth = np.outer(real, curve[: lower.shape[1]])
    covered = ~((truth < lower) | (truth > upper)).any(axis=1)
    return {
        "Coverage, no effect": covered[~real].mean(),
        # Logs of counts flatten an effect by an amount that has no simple form.
        "Coverage, effect": np.nan if case.counts and "family" not in case.options else covered[real].mean(),
    }


def score_load(seed):
    """A load is one test to a study, so a fifth of the studies have the effect. The counts have none."""
    case, rng = Case((25, 25), 1, features=1, affected=int(seed % 5 == 0)), np.random.default_rng([seed, 1000])
    logs, metadata, _ = simulate(case, rng)
    table = pd.DataFrame(rng.poisson(50, (5, len(metadata))), list("abcde"), metadata.index)
    metadata["cells"] = 1e9 * np.exp(logs.iloc[0])
    tests = lsvcmm_cli.fit(table, metadata, "~ group", load="cells", community=True, **FIXED_TUNING).community
    is_called = tests["pvalue"][tests["measure"] == "load"].iloc[0] < 0.05
    return {"Design": "The load itself, at p < 0.05", "Power" if case.affected else "Type I error": float(is_called)}


def measure(pool, arguments, place, cases, options, further=()):
    """A small table gets more studies, so that every row has as many features."""
    studies = {name: max(round(STUDIES * arguments.scale * FEATURES / CASES[name].features), 1) for name in cases}
    rows = pool.map(score, [(name, options, seed) for name in cases for seed in range(studies[name])])
    publish("evidence.md", place, markdown(averaged([*rows, *further], ["Design"])), arguments.update_docs)


def run(pool, arguments):
    loads = pool.map(score_load, range(max(round(LOAD_STUDIES * arguments.scale), 1)))
    measure(pool, arguments, "calibration", CASES, FIXED_TUNING, loads)


def run_bootstrap(pool, arguments):
    measure(pool, arguments, "bootstrap", BASIC, {"inference": "bootstrap"})


def recover(job):
    ratio, rho = job
    data = PaperScenario(subjects=200, features=100, observed=0.8, variance_ratio=ratio, rho=rho).draw(seed=0)
    covariance = "compound-symmetry" if rho == 1 else "ar1"
    options = {"transform": "none", "inference": "none", "bandwidth": 0.2, "covariance": covariance}
    features = lsvcmm_cli.fit(data.table, data.metadata, "~ group", **options).features

    def spread(column):
        return "" if column.isna().all() else "{:.2f} ({:.2f} to {:.2f})".format(*column.quantile([0.5, 0.1, 0.9]))

    return [covariance, ratio, spread(features["variance_ratio"]), "" if rho == 1 else rho, spread(features["rho"])]


def run_covariance(pool, arguments):
    rows = pool.map(recover, [(1, 1), (1, 0.5), (2, 0.3), (2, 0.05), (4, 0.8)])
    table = pd.DataFrame(rows, columns=["Covariance", "True ratio", "Estimate", "True ρ", "Estimate of ρ"])
    publish("evidence.md", "covariance", markdown(table), arguments.update_docs)
