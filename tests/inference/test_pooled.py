"""The pooled test where it could fail, and what it gains."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA, EXAMPLE, QUICK, counts, fit, gaussian, late_in, pvalues, sample_sheet

import lsvcmm_cli

TERM = "group[T.B]"


def pvalues_of(table, metadata, **options):
    return pvalues(fit(table, metadata, resamples=999, **QUICK, **options), TERM).to_numpy()


def assert_uniform(found, slack=1.0):
    found = np.concatenate(found)
    assert 0.025 / slack < np.mean(found <= 0.05) < 0.07 * slack
    assert np.mean(found <= 0.01) < 0.018 * slack


def test_correlated_null_taxa_do_not_vouch_for_one_another():
    metadata, found = sample_sheet((12, 12), visits=6), []
    for seed in range(60):
        blocks = gaussian(metadata, 10, seed=1000 + seed).to_numpy().repeat(6, axis=0)
        found.append(pvalues_of(gaussian(metadata, 60, 5 * blocks, seed=seed), metadata))
    assert_uniform(found, slack=1.2)


def test_null_taxa_beside_many_effects_at_one_time():
    metadata = sample_sheet((12, 12), visits=6)
    effects = np.outer(np.arange(600) % 2, 3 * ((metadata["group"] == "B") & (metadata["time"] == 2)))
    found = [pvalues_of(gaussian(metadata, 600, effects, seed=seed), metadata) for seed in range(5)]
    assert_uniform([own[::2] for own in found])
    assert np.mean([own[1::2] <= 0.01 for own in found]) > 0.95


def test_null_taxa_beside_a_bloom_that_takes_half_the_reads():
    metadata, found = sample_sheet((15, 15)), []
    for seed in range(6):
        absolute = counts(metadata, 200, np.outer(np.arange(200) < 2, 4.6 * late_in(metadata)), level=4, seed=seed)
        reads = np.random.default_rng(seed).multinomial(50_000, (absolute / absolute.sum()).T).T
        found.append(pvalues_of(pd.DataFrame(reads, absolute.index, absolute.columns), metadata)[2:])
    assert_uniform(found)


def test_six_against_six():
    metadata = sample_sheet((6, 6), seen=0.9)
    assert_uniform([pvalues_of(counts(metadata, 400, level=0, seed=seed), metadata) for seed in range(4)])


def test_five_features():
    metadata = sample_sheet((10, 10))
    assert_uniform([pvalues_of(gaussian(metadata, 5, seed=seed), metadata) for seed in range(150)], slack=1.1)


def test_mirror_images_tie_however_large_the_effect():
    metadata = sample_sheet((4, 4))
    found = pvalues_of(gaussian(metadata, 200, 40.0 * (metadata["group"] == "B")), metadata, inference="permutation")
    assert found.min() == pytest.approx(1 / 35)


def test_near_copies_do_not_vouch_for_one_another_among_few_subjects():
    metadata, found = sample_sheet((6, 6), visits=12), []
    for seed in range(120):
        shared = np.random.default_rng(seed).normal(size=len(metadata))
        found.append(pvalues_of(gaussian(metadata, 30, 6 * shared, seed=seed), metadata))
    assert np.mean(np.concatenate(found) <= 0.05) < 0.1


def test_a_taxon_with_a_time_of_its_own_is_found_as_often_as_separately():
    metadata = sample_sheet((15, 15), visits=9)
    effects = np.zeros((400, len(metadata)))
    effects[:300], effects[300:340] = 3.0 * (metadata["time"] >= 6), 1.5 * (metadata["time"] <= 1)
    table = gaussian(metadata, 400, effects * (metadata["group"] == "B").to_numpy())
    pooled, separate = (
        np.sum(pvalues_of(table, metadata, test=name)[300:340] <= 0.005) for name in ("pooled", "separate")
    )
    assert pooled >= 0.8 * separate > 10


@pytest.mark.parametrize("has_it", [True, False])
def test_a_taxon_that_only_a_small_group_has_or_lacks_is_found(has_it):
    metadata = sample_sheet((30, 6))
    table = counts(metadata, 60, level=5)
    table.iloc[:6] *= (metadata["group"] == "B").to_numpy() == has_it
    assert (pvalues(fit(table, metadata, **QUICK), TERM, "qvalue")[:6] <= 0.05).all()


def test_effects_at_a_shared_time_are_found_more_often_than_separately():
    metadata = sample_sheet((12, 12), visits=9)
    effects = np.outer(np.arange(400) < 150, 1.2 * ((metadata["group"] == "B") & (metadata["time"] == 4)))
    table = gaussian(metadata, 400, effects)
    pooled, separate = (
        np.mean(pvalues_of(table, metadata, test=name)[:150] <= 0.01) for name in ("pooled", "separate")
    )
    assert pooled > 1.5 * separate > 0


def test_a_lasting_difference_is_found_over_half_as_often_as_by_a_test_of_that_alone():
    metadata = sample_sheet((7, 7), visits=12)
    in_b = (metadata["group"] == "B").to_numpy()
    table = gaussian(metadata, 300, 1.6 * in_b)
    means = [table.loc[:, side].T.groupby(metadata["subject"]).mean() for side in (in_b, ~in_b)]
    elementary = np.sum(stats.ttest_ind(*means).pvalue <= 0.01)
    assert np.sum(pvalues_of(table, metadata) <= 0.01) >= 0.55 * elementary > 60


def test_an_effect_in_the_samples_that_hold_a_taxon_is_found_and_said_to_be():
    metadata = sample_sheet((15, 15), visits=6)
    effects = np.outer(np.resize([2.2, -2.2], 100) * (np.arange(100) < 20), metadata["group"] == "B")
    table = counts(metadata, 100, effects, level=6) * (np.random.default_rng(0).random((100, len(metadata))) < 0.3)
    pooled, separate = (fit(table, metadata, test=name, **QUICK).findings for name in ("pooled", "separate"))
    assert len(pooled) >= len(separate) + 6
    assert (pooled["feature"] < "F0020").mean() > 0.8
    assert pooled["caveat"].str.contains("where present").mean() > 0.6


@pytest.mark.parametrize("sizes", [(40, 10), (75, 45)])
def test_a_small_group_that_varies_more(sizes):
    found, excluded = [], []
    for seed in range(6):
        metadata = sample_sheet(sizes, visits=6, seen=0.9, seed=seed)
        table = gaussian(metadata, 400, seed=seed) * np.where(metadata["group"] == "B", 2.5, 1)
        results = fit(table, metadata, resamples=999, **QUICK)
        found.append(pvalues(results, TERM))
        excluded += results.bands.query("term == @TERM").groupby("feature")["excludes_zero"].any().tolist()
    assert_uniform(found, slack=0.9)
    assert np.mean(excluded) < 0.065


def test_the_separate_test_is_the_released_one():
    released = pd.read_csv(DATA / "example_tests_0.1.0.tsv", sep="\t")
    options = {"reference": "genotype=WT", "constant": "sex", "resamples": 999, "min_prevalence": 0.5}
    results = lsvcmm_cli.fit(*EXAMPLE, "~ genotype", test="separate", equalize_depth="off", **options)
    upper = results.bands.groupby(["feature", "term"])["upper"].max().reset_index()
    now = results.pvalues.merge(upper)[released.columns]
    pd.testing.assert_frame_equal(now, released, check_dtype=False, rtol=1e-4)


@pytest.mark.parametrize(("sizes", "term"), [((8, 8), "age"), ((20, 4), TERM)])
def test_a_huge_steady_effect_is_found_although_a_few_subjects_carry_it(sizes, term):
    metadata = sample_sheet(sizes)
    column = metadata["age"] if term == "age" else metadata["group"] == "B"
    table = gaussian(metadata, 100, 15.0 * column.to_numpy())
    assert (pvalues(fit(table, metadata, f"~ {term.partition('[')[0]}", **QUICK), term) < 0.001).mean() > 0.9
