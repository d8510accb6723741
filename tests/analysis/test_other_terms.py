"""A large effect of a term that is in the model is not reported as the effect that is tested."""

import numpy as np
import pandas as pd
import pytest
from support import QUICK, counts, fit, prepared, pvalues, sample_sheet

from lsvcmm_cli.analysis.other_terms import other_columns

FEATURES, MOVED = 60, 15
# A quarter of the taxa, half of them up and half down.
SIZES = np.resize([2.5, -2.5], FEATURES) * (np.arange(FEATURES) < MOVED)


def sparse_study(metadata, effect, *, seed=0):
    """Each taxon is abundant at some times and hardly seen at others, as after an antibiotic."""
    course = np.random.default_rng(7).normal(0, 2, (FEATURES, metadata["time"].max() + 1))
    course[:, 0] = 2
    return counts(metadata, FEATURES, effect + course[:, metadata["time"]], level=0, seed=seed)


def assert_nothing_found(results, term):
    assert (pvalues(results, term, "qvalue") <= 0.05).sum() <= 1
    assert (pvalues(results, term)[:MOVED] < 0.05).sum() <= 3


def confounded(metadata, *, by_sample):
    """Level Q for four fifths of group B, and one fifth of the rest."""
    rng, subject = np.random.default_rng(1), pd.factorize(metadata["subject"])[0]
    draws = rng.random(len(metadata)) if by_sample else rng.random(subject.max() + 1)[subject]
    return np.where(draws < np.where(metadata["group"] == "B", 0.8, 0.2), "Q", "P")


def test_a_standing_gap_is_no_change_and_a_change_beside_it_keeps_its_size():
    metadata = sample_sheet((40, 40))
    is_b = (metadata["group"] == "B").to_numpy()
    gap = np.outer(SIZES, is_b)
    assert_nothing_found(fit(sparse_study(metadata, gap), metadata, change_from=0, **QUICK), "change(group[T.B])")

    change = np.outer(np.sign(SIZES), 2.0 * is_b * (metadata["time"] > 0))
    found = fit(sparse_study(metadata, gap + change), metadata, change_from=0, **QUICK).findings
    found = found.query("term == 'change(group[T.B])' and feature < 'F0015'")
    assert len(found) >= 10
    assert found["log_fold_change"].abs().median() == pytest.approx(2, abs=0.4)


def test_two_main_effects_are_no_interaction_whatever_the_reference_levels():
    metadata = sample_sheet((40, 40))
    table = sparse_study(metadata, np.outer(SIZES, (metadata["group"] == "B") * 1 + (metadata["sex"] == "M")))
    results = fit(table, metadata, "~ group * sex", **QUICK)
    assert_nothing_found(results, "group[T.B]:sex[T.M]")
    mirrored = fit(table, metadata, "~ sex * group", reference={"group": "B"}, **QUICK)
    one, other = pvalues(results, "group[T.B]:sex[T.M]"), pvalues(mirrored, "sex[T.M]:group[T.A]")
    np.testing.assert_allclose(one, other, atol=0.02)


@pytest.mark.parametrize("options", [{}, {"load": "cells"}, {"cluster": "cage"}])
def test_a_kit_that_is_adjusted_for_is_no_effect_of_the_group(options):
    metadata = sample_sheet((60, 60))
    metadata["kit"], metadata["cage"] = confounded(metadata, by_sample=True), pd.factorize(metadata["subject"])[0] // 2
    table = sparse_study(metadata, np.outer(SIZES, metadata["kit"] == "Q"))
    results = fit(table, metadata.assign(cells=1e6 * table.sum()), constant="kit", **options, **QUICK)
    assert_nothing_found(results, "group[T.B]")


@pytest.mark.parametrize("cause", ["run", "dose"])
def test_depth_that_goes_with_a_term_is_no_effect(cause):
    metadata, rng = sample_sheet((100, 100), visits=3), np.random.default_rng(2)
    metadata["run"] = confounded(metadata, by_sample=False)
    metadata["dose"] = rng.random(200).round(2)[pd.factorize(metadata["subject"])[0]]
    table = counts(metadata, FEATURES, rng.normal(0, 2, (FEATURES, 1)), level=1)
    table[:] = rng.binomial(
        table, np.where(metadata["run"] == "Q", 0.1, 1) if cause == "run" else 0.05 ** metadata["dose"]
    )
    formula, term = ("~ group + run", "group[T.B]") if cause == "run" else ("~ dose", "dose")
    assert_nothing_found(fit(table, metadata, formula, **QUICK), term)


@pytest.mark.parametrize("failed", [1, 4])
def test_a_few_failed_samples_at_a_visit_of_their_own_cost_the_rest_no_reads(failed):
    metadata = sample_sheet((24,))
    table = counts(metadata, FEATURES, np.outer(SIZES / 2, metadata["time"] >= 3), level=0)
    strays = metadata[metadata["time"] == 0][:failed].assign(time=5).rename(index="stray{}".format)
    shallow = pd.DataFrame(np.eye(FEATURES, failed, -30, int), table.index, strays.index)
    found = [
        (pvalues(fit(*study, "~ 1", **QUICK), "change(Intercept)", "qvalue")[:MOVED] <= 0.05).sum()
        for study in ((table, metadata), (table.join(shallow), pd.concat([metadata, strays])))
    ]
    assert found[1] >= found[0] - 1 >= 10


def test_a_small_groups_blooms_do_not_pass_for_stable():
    metadata = sample_sheet((20, 4), visits=6)
    noise = np.random.default_rng(3).normal(0, 0.4, (40, len(metadata)))
    amounts = np.exp(5 + noise + np.outer(np.arange(40) < 10, 4.0 * (metadata["group"] == "B")))
    results = fit(0 * counts(metadata, 40) + amounts.astype(int), metadata, **QUICK)
    assert not results.features["stable"][:10].any()


@pytest.mark.parametrize(
    ("formula", "constant", "effect", "thinned"),
    [
        # Balanced, or fitted freely at each time: however large, they cannot leak.
        ("~ group + sex", None, "group[T.B]", []),
        ("~ group + site", None, "group[T.B]", []),
        ("~ group", "sex", "group[T.B]", []),
        ("~ group * sex", None, "group[T.B]", []),
        ("~ sex / group", None, "sex:group", []),
        ("~ group + sex", None, "change(group=B)", []),
        ("~ group", "site", "group[T.B]", ["site[T.Q]"]),
        ("~ group + sex", "kit", "group[T.B]", ["kit[T.Q]"]),
        ("~ group * sex", None, "group[T.B]:sex[T.M]", ["group[T.B]", "sex[T.M]"]),
        ("~ group + sex", None, "change(Intercept)", ["group[T.B]", "sex[T.M]"]),
    ],
)
def test_only_terms_that_could_leak_are_thinned(formula, constant, effect, thinned):
    metadata = sample_sheet((20, 20))
    metadata = metadata.assign(site=confounded(metadata, by_sample=False), kit=confounded(metadata, by_sample=True))
    study, _ = prepared(counts(metadata), metadata, formula, constant=constant, change_from=0)
    others = other_columns(study, next(own for own in study.effects if own.name == effect))
    names = np.array([column.name for column in study.design.varying + study.design.constant])
    assert [name for marks in others.thinned for name in names[marks]] == thinned


def test_shards_thin_as_the_whole_run_does():
    metadata = sample_sheet((10, 10))
    table = sparse_study(metadata, np.outer(SIZES, metadata["group"] == "B"))
    options = {"formula": "~ group * sex", "change_from": 0, "resamples": 199, **QUICK}
    shards = [fit(table, metadata, shard=(index, 2), **options).pvalues["pvalue"] for index in (1, 2)]
    np.testing.assert_array_equal(pd.concat(shards), fit(table, metadata, **options).pvalues["pvalue"])
