"""A study for each of the common designs. In every factor, the reference level is the first in sorted order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import UsageError
from lsvcmm_cli.simulation.counts import CountScenario, Sampling
from lsvcmm_cli.simulation.simulated import Simulated

# Log-fold changes at four times, none at the first: lasting, late and passing. Rises and falls cancel in the CLR.
_RESPONSES = [
    [sign * size for size in curve] for curve in ([0, 3, 3, 3], [0, 0, 3, 3], [0, 3, 3, 0]) for sign in (1, -1)
]
_GAPS = [[2.5] * 4, [-2.5] * 4]


def _visits(subjects: int, visits: int = 4) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's subject and visit, when all attend."""
    return np.divmod(np.arange(subjects * visits), visits)


def _ids(letter: str, numbers: np.ndarray) -> list[str]:
    return [f"{letter}{number + 1:02d}" for number in numbers]


def _sheet(**columns: Any) -> pd.DataFrame:
    sheet = pd.DataFrame(columns)
    return sheet.set_index(pd.Index([f"S{row + 1:04d}" for row in range(len(sheet))], name="sample"))


def _planted(term: str, curves: list[list[Any]]) -> list[tuple[str, list[float]]]:
    return [(term, curve) for curve in curves]


def _two_groups(
    sheet: pd.DataFrame, subject: np.ndarray, time: str, knots: np.ndarray, factor: str, level: str, **extras: Any
) -> Sampling:
    """The usual responses, planted in one level of a factor."""
    term = f"{factor}[T.{level}]"
    exposures, planted = {term: (sheet[factor] == level).to_numpy()}, _planted(term, _RESPONSES)
    return Sampling(sheet, subject, sheet[time].to_numpy(), knots, exposures, planted, **extras)


def _with(sampling: Sampling, term: str, exposure: np.ndarray, curves: list[list[Any]]) -> Sampling:
    planted = sampling.planted + _planted(term, curves)
    return replace(sampling, exposures={**sampling.exposures, term: exposure}, planted=planted)


def _trial(subjects: int, rng: np.random.Generator) -> Sampling:
    (subject, visit), days = _visits(subjects), np.array([0, 30, 90, 180])
    treated = rng.permutation(subjects)[subject] % 2
    day = days[visit] + (visit > 0) * rng.integers(-7, 8, len(visit))
    sheet = _sheet(participant=_ids("P", subject), day=day, arm=np.where(treated, "treated", "placebo"))
    sampling = _two_groups(sheet, subject, "day", days, "arm", "treated", drift=0)
    return _with(sampling, "arm[T.treated]", treated, _GAPS)


def _cages(subjects: int, rng: np.random.Generator) -> Sampling:
    (mouse, visit), weeks = _visits(subjects), np.array([0, 2, 4, 8])
    cage = mouse // 3
    diet = np.where(cage % 2, "fibre", "chow")
    sheet = _sheet(mouse=_ids("M", mouse), week=weeks[visit], diet=diet, cage=_ids("C", cage))
    return _two_groups(sheet, mouse, "week", weeks, "diet", "fibre", cluster=cage)


def _before_after(subjects: int, rng: np.random.Generator) -> Sampling:
    (subject, visit), days, term = _visits(subjects), np.array([0, 3, 7, 28]), "change(Intercept)"
    sheet = _sheet(subject=_ids("P", subject), day=days[visit])
    return Sampling(sheet, subject, days[visit], days, {term: np.ones(len(visit))}, _planted(term, _RESPONSES), drift=0)


def _crossover(subjects: int, rng: np.random.Generator) -> Sampling:
    (spell, visit), days = _visits(2 * subjects), np.array([0, 7, 14, 21])
    subject, second = np.divmod(spell, 2)
    diet = np.where((rng.permutation(subjects)[subject] + second) % 2, "fibre", "control")
    sheet = _sheet(subject=_ids("P", subject), day=days[visit], diet=diet, period=np.where(second, "second", "first"))
    return _with(_two_groups(sheet, subject, "day", days, "diet", "fibre"), "period[T.second]", second, _GAPS)


def _pairs(subjects: int, rng: np.random.Generator) -> Sampling:
    if subjects % 2:
        raise UsageError("--subjects must be even for matched pairs.")
    (subject, visit), months = _visits(subjects), np.array([0, 3, 6, 12])
    pair, ill = np.divmod(subject, 2)
    status = np.where(ill, "patient", "control")
    sheet = _sheet(subject=_ids("P", subject), month=months[visit], status=status, pair=_ids("H", pair))
    return _two_groups(sheet, subject, "month", months, "status", "patient", cluster=pair)


def _two_sites(subjects: int, rng: np.random.Generator) -> Sampling:
    (niche, visit), weeks = _visits(2 * subjects), np.array([0, 1, 2, 4])
    subject, stool = np.divmod(niche, 2)
    treated = subject % 2
    group, site = np.where(treated, "treated", "control"), np.where(stool, "stool", "saliva")
    sheet = _sheet(subject=_ids("P", subject), week=weeks[visit], group=group, site=site)
    term = "site[stool]:group[T.treated]"
    planted = _planted(term, _RESPONSES)
    sampling = Sampling(sheet, niche, weeks[visit], weeks, {term: treated * stool}, planted, cluster=subject)
    return _with(sampling, "site[T.stool]", stool, _GAPS)


def _birth_cohort(subjects: int, rng: np.random.Generator) -> Sampling:
    infant = _visits(subjects, 8)[0]
    ages = np.concatenate([np.sort(rng.choice(361, 8, replace=False)) for _ in range(subjects)])
    feeding = np.where(infant % 3, "breast", "formula")
    sheet = _sheet(infant=_ids("B", infant), age_days=ages, feeding=feeding)
    return _two_groups(sheet, infant, "age_days", np.array([0, 120, 240, 360]), "feeding", "formula")


def _sampled_once(subjects: int, rng: np.random.Generator) -> Sampling:
    animal, days = np.arange(subjects), np.array([0, 3, 7, 14])
    sheet = _sheet(
        animal=_ids("A", animal), day=days[animal // 2 % 4], group=np.where(animal % 2, "infected", "control")
    )
    return _two_groups(sheet, animal, "day", days, "group", "infected")


def _three_mice(subjects: int, rng: np.random.Generator) -> Sampling:
    mouse, week = _visits(subjects, 7)
    sheet = _sheet(mouse=_ids("M", mouse), week=week, diet=np.where(mouse % 2, "western", "chow"))
    return _two_groups(sheet, mouse, "week", np.array([0, 2, 4, 6]), "diet", "western")


def _endpoint(subjects: int, rng: np.random.Generator) -> Sampling:
    (subject, visit), weeks = _visits(subjects), np.array([0, 4, 12, 24])
    arm = np.where(rng.permutation(subjects)[subject] % 2, "treated", "placebo")
    sheet = _sheet(participant=_ids("P", subject), week=weeks[visit], arm=arm)
    return _two_groups(sheet, subject, "week", weeks, "arm", "treated", drift=0)


def _two_periods(subjects: int, rng: np.random.Generator) -> Sampling:
    (subject, visit), term = _visits(subjects), "change(diet[T.fibre])"
    second, after = np.divmod(visit, 2)
    fibre = (rng.permutation(subjects)[subject] + second) % 2
    diet = np.where(after, np.where(fibre, "fibre", "control"), "baseline")
    sheet = _sheet(subject=_ids("P", subject), visit=visit + 1, diet=diet)
    return Sampling(sheet, subject, after, np.arange(2), {term: fibre}, _planted(term, [[0, 3], [0, -3]] * 3), drift=0)


def _plates(subjects: int, rng: np.random.Generator) -> Sampling:
    (subject, visit), months = _visits(subjects), np.array([0, 3, 6, 12])
    ill = subject % 2
    second = (rng.random(len(visit)) < 0.75) == ill
    status, plate = np.where(ill, "patient", "control"), np.where(second, "B", "A")
    sheet = _sheet(subject=_ids("P", subject), month=months[visit], status=status, plate=plate)
    return _with(_two_groups(sheet, subject, "month", months, "status", "patient"), "plate[T.B]", second, _GAPS * 3)


def _flares(subjects: int, rng: np.random.Generator) -> Sampling:
    (subject, visit), weeks, term = _visits(subjects), np.array([-4, 0, 2, 8]), "change(Intercept)"
    flare = rng.integers(4, 40, subjects)[subject]
    sheet = _sheet(subject=_ids("P", subject), week=flare + weeks[visit], flare_week=flare)
    planted = _planted(term, _RESPONSES)
    return Sampling(sheet, subject, weeks[visit], weeks, {term: np.ones(len(visit))}, planted, drift=0)


def _measurements(subjects: int, rng: np.random.Generator) -> Sampling:
    (subject, visit), months = _visits(subjects), np.array([0, 3, 6, 12])
    names = ["blood_crp", "blood_glucose", "blood_il6", "blood_insulin", "blood_ldl"]
    values = {name: rng.normal(0, 0.5, subjects)[subject] + rng.normal(0, 0.5, len(visit)) for name in names}
    written = {name: (5 + column).round(2) for name, column in values.items()}
    sheet = _sheet(subject=_ids("P", subject), month=months[visit], **written)
    planted = [effect for name in names[:3] for effect in _planted(name, [[1.6] * 4, [-1.6] * 4])]
    return Sampling(sheet, subject, months[visit], months, values, planted)


# Each design, and its number of subjects.
DESIGNS: dict[str, tuple[Callable[[int, np.random.Generator], Sampling], int]] = {
    "trial": (_trial, 40),
    "cages": (_cages, 48),
    "before-after": (_before_after, 20),
    "crossover": (_crossover, 20),
    "pairs": (_pairs, 40),
    "two-sites": (_two_sites, 30),
    "birth-cohort": (_birth_cohort, 45),
    "sampled-once": (_sampled_once, 80),
    "three-mice": (_three_mice, 6),
    "endpoint": (_endpoint, 40),
    "two-periods": (_two_periods, 30),
    "plates": (_plates, 48),
    "flares": (_flares, 20),
    "measurements": (_measurements, 40),
}


@dataclass(frozen=True)
class RecipeScenario(CountScenario):
    design: str = "trial"

    def draw(self, seed: int) -> Simulated:
        rng = np.random.default_rng(seed)
        description = (
            f"Simulated, with seed {seed}: {self}.\nNobody was sampled, and the taxon names are random labels.\n"
            "truth.tsv lists the planted log-fold changes, which run straight between its times."
        )
        study = self.sequence(DESIGNS[self.design][0](self.subjects, rng), rng, description)
        return replace(study, truth=_with_changes(study.truth)) if self.design in ("trial", "endpoint") else study


def _with_changes(truth: pd.DataFrame) -> pd.DataFrame:
    """Also each effect's change since the first time, which is zero for a gap that was there from the start."""
    since = truth["effect"] - truth.groupby("feature")["effect"].transform("first")
    return pd.concat([truth, truth.assign(term=[f"change({term})" for term in truth["term"]], effect=since)])
