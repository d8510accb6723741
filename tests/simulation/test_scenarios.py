import hashlib

import numpy as np
import pandas as pd
import pytest

from lsvcmm_cli.commands.simulate import simulate
from lsvcmm_cli.simulation.mouse import MouseScenario
from lsvcmm_cli.simulation.recipes import DESIGNS, RecipeScenario


def test_the_mouse_study_keeps_the_values_of_the_first_release():
    study = MouseScenario(subjects=9, features=40).draw(5)
    text = study.table.to_csv() + study.metadata.iloc[:, :-1].to_csv() + study.truth.to_csv()
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "1c460bd4223e7de2"


@pytest.mark.parametrize("subjects", [16, 23, 65])
def test_cages_hold_two_or_three_mice_of_one_genotype_and_sex(subjects):
    cages = MouseScenario(subjects, features=2).draw(0).metadata.groupby("cage").nunique()
    assert cages["mouse"].between(2, 3).all()
    assert (cages[["genotype", "sex"]] == 1).all(axis=None)


def test_the_command_offers_every_design():
    offered = next(option for option in simulate.params if option.name == "scenario").type.choices
    assert set(offered) == {"mouse", "missing-visits", "irregular", *DESIGNS}


@pytest.mark.parametrize("design", DESIGNS)
def test_the_smallest_study_is_written(lsvcmm, design):
    lsvcmm("simulate", "--scenario", design, "--subjects", 4, "--features", 1, "-o", ".")
    assert pd.read_csv("meta.tsv", sep="\t").iloc[:, 1].nunique() == 4


def test_options_that_do_not_fit_the_design(lsvcmm):
    assert "must be even" in lsvcmm("simulate", "--scenario", "pairs", "--subjects", 5, status=2)
    assert "does not apply to the trial" in lsvcmm("simulate", "--scenario", "trial", "--rho", 0.5, status=2)


def log_ratios(study):
    logs = np.log(study.table + 0.5)
    return logs - logs.iloc[[0, 1, *range(10, 15)]].mean()


def test_the_trials_truth_is_what_its_counts_show():
    study = RecipeScenario(1000, features=40, noise_variance=0.01, effect_size=0.3).draw(0)
    visit = np.digitize(study.metadata["day"], [15, 60, 135])
    means = log_ratios(study).T.groupby([study.metadata["arm"], visit]).mean()
    gaps = (means.loc["treated"] - means.loc["placebo"]).T
    for term, seen in (("arm[T.treated]", gaps), ("change(arm[T.treated])", gaps.sub(gaps[0], axis=0))):
        truth = study.truth[study.truth["term"] == term].pivot(index="feature", columns="time", values="effect")
        assert len(truth) == 8
        np.testing.assert_allclose(seen.loc[truth.index], truth, atol=0.12)


@pytest.mark.parametrize(("design", "column"), [("cages", "cage"), ("pairs", "pair")])
def test_cluster_mates_share_a_quarter_of_the_variance(design, column):
    study = RecipeScenario(1200, features=40, effect_size=0, design=design).draw(0)
    first = study.metadata[study.metadata.iloc[:, 1] == 0].groupby(column)
    one, other = (log_ratios(study).iloc[2:6][first.nth(mate).index].to_numpy() for mate in (0, 1))
    assert np.mean([np.corrcoef(pair)[0, 1] for pair in zip(one, other, strict=True)]) == pytest.approx(0.25, abs=0.08)
