import itertools

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from scipy import stats
from support import QUICK, counts, curves, fit, gaussian, late_in, prepared_run, pvalues, sample_sheet

from lsvcmm_cli.analysis import resolution
from lsvcmm_cli.inference.bootstrap import Bootstrap, quantile_band, sign_pvalue
from lsvcmm_cli.inference.significance.multiplicity import benjamini_hochberg
from lsvcmm_cli.inference.significance.separate import count_extreme
from lsvcmm_cli.model.tuning import Model

TERM = "group[T.B]"


@pytest.mark.parametrize("rho", [1.0, 0.4])
def test_the_band_has_the_gls_centre_and_the_larger_standard_error(rho):
    metadata = sample_sheet((7, 9), seen=0.9)
    table = gaussian(metadata, 1)
    options = {"covariance": "ar1", "rho": rho} if rho < 1 else {}
    bands = fit(table, metadata, variance_ratio=0.7, weights="dose", **options).bands

    dense, y = Dense(metadata, [metadata["group"] == "B"], weights=metadata["dose"]), table.to_numpy()[0]
    center, precision = dense.gls(y, 0.7, rho), np.linalg.inv(dense.covariance(0.7, rho))
    left_out = np.array([dense.gls(y, 0.7, rho, dense.subject != subject) for subject in np.unique(dense.subject)])
    jackknife = left_out.var(axis=0) * (len(left_out) - 1)
    residuals = y - dense.z @ center
    model = residuals @ precision @ residuals / (len(y) - 10) * np.diag(np.linalg.inv(dense.z.T @ precision @ dense.z))
    assert 0 < (jackknife > model).sum() < 10
    np.testing.assert_allclose(bands["center"], center, atol=1e-3)
    np.testing.assert_allclose(bands["se"], np.sqrt(np.maximum(jackknife, model)), rtol=1e-3)
    multiplier = (bands["upper"] - bands["center"]) / bands["se"]
    assert multiplier.between(stats.t.ppf(0.975, 14), stats.t.ppf(1 - 0.025 / 5, 14) * 1.02).all()


def test_a_constant_term_gets_the_t_interval_and_the_exact_permutation_pvalue():
    metadata = sample_sheet((5, 5))
    table = gaussian(metadata, 3, 4.0 * (metadata["group"] == "B"))
    results = fit(table, metadata, "~ 1", constant="group")
    means = table.T.groupby(metadata["subject"]).mean()
    for feature, band in results.bands[results.bands["term"] == TERM].set_index("feature").iterrows():
        first, second = means[feature][:5], means[feature][5:]
        assert band["center"] == pytest.approx(second.mean() - first.mean(), rel=1e-5)
        assert (band["upper"] - band["center"]) / band["se"] == pytest.approx(stats.t.ppf(0.975, 8), rel=1e-5)
        exact = stats.permutation_test((first, second), lambda a, b: a.mean() - b.mean(), n_resamples=np.inf)
        assert pvalues(results, TERM)[feature] == pytest.approx(exact.pvalue, rel=1e-6)
    assert results.intervals[["start", "end"]].to_numpy().tolist() == [[0, 4]] * 3
    assert results.intervals["peak_time"].isna().all()


def test_enumerated_pvalues_are_exactly_uniform_over_relabellings():
    metadata = sample_sheet((3, 4), seen=0.9)
    table, found = gaussian(metadata, 1), []
    for chosen in itertools.combinations(metadata["subject"].unique(), 3):
        relabelled = metadata.assign(group=np.where(metadata["subject"].isin(chosen), "A", "B"))
        found.append(fit(table, relabelled, **QUICK).pvalues["pvalue"].item())
    np.testing.assert_allclose(np.sort(found), np.arange(1, 36) / 35, rtol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_counting_extremes_matches_its_definition(seed):
    rng = np.random.default_rng(seed)
    statistics = rng.integers(0, [3, 8, 1000][seed % 3], (5, 60)).astype(np.float32)
    best_rank = (statistics[:, None, :] >= statistics[:, :, None]).sum(axis=2).min(axis=0)
    order = list(zip(best_rank, -statistics.max(axis=0), strict=True))
    assert count_extreme(statistics[None])[0] == sum(key <= order[0] for key in order)


@pytest.mark.parametrize(
    ("formula", "term", "options"),
    [
        ("~ group + age + sex", TERM, {}),
        ("~ group", "group", {}),
        ("~ group", "group[C - B]", {"pairwise": "group"}),
        ("~ group * sex", "males", {"contrast": "males=group[T.B] + group[T.B]:sex[T.M]"}),
        ("~ group + drug", "drug", {}),
        ("~ group", "dose", {"constant": "dose"}),
    ],
)
def test_null_pvalues_and_bands_are_calibrated(formula, term, options):
    found, excluded = [], []
    for seed in range(3):
        metadata = sample_sheet((14, 14, 14), seen=0.85, seed=seed)
        results = fit(counts(metadata, 250, level=0, seed=seed), metadata, formula, resamples=399, **QUICK, **options)
        found += pvalues(results, term).tolist()
        excluded += results.bands[results.bands["term"] == term].groupby("feature")["excludes_zero"].any().tolist()
    assert 0.02 < np.mean(np.array(found) <= 0.05) < 0.075
    assert term == "group" or 0.005 < np.mean(excluded) < 0.075


def test_a_pair_is_calibrated_beside_a_group_with_far_more_spread():
    metadata = sample_sheet((8, 8, 4))
    table = gaussian(metadata, 600) * np.where(metadata["group"] == "C", 20, 1)
    assert 0.02 < (pvalues(fit(table, metadata, resamples=399, **QUICK), TERM) <= 0.05).mean() < 0.075


def test_a_rare_exposure_does_not_find_rare_taxa():
    metadata = sample_sheet((30, 30))
    metadata["drug"] = (np.arange(len(metadata)) % 19 == 0).astype(int)
    present = np.random.default_rng(0).random((400, len(metadata))) < 0.1
    table = gaussian(metadata, 400) * 0 + present
    assert (pvalues(fit(table, metadata, "~ drug", **QUICK), "drug") <= 0.01).mean() < 0.025


def test_bands_cover_a_true_curve():
    metadata = sample_sheet((25, 25), seen=0.8)
    bands = fit(gaussian(metadata, 500, 2 * late_in(metadata)), metadata, resamples=19, **QUICK).bands
    truth = [0, 0, 0, 2, 2]
    covered = ((curves(bands, TERM, "lower") <= truth) & (curves(bands, TERM, "upper") >= truth)).all(axis=1)
    assert 0.93 < covered.mean() < 0.99


def test_a_lone_effect_among_many_features_is_found():
    metadata = sample_sheet((15, 15), visits=4)
    table = gaussian(metadata, 1200, seed=1)
    table.iloc[7] += 8 * late_in(metadata)
    results = fit(table, metadata, **QUICK, threads=2)
    assert results.intervals.iloc[0][["feature", "start", "end", "direction"]].tolist() == ["F0007", 3, 3, "up"]
    assert pvalues(results, TERM, "resamples")["F0007"] > 1200 / 0.05
    assert pvalues(results, TERM, "resamples").median() < 1000


def test_common_effects_need_fewer_permutations_and_are_all_found(monkeypatch):
    monkeypatch.setattr(resolution, "_PROBE_ABOVE", 10)
    metadata = sample_sheet((15, 15), visits=4)
    table = gaussian(metadata, 40, np.outer(np.arange(40) < 20, 8 * late_in(metadata)))
    results = fit(table, metadata, **QUICK, fdr=0.001)
    assert results.pvalues["resamples"].max() == resolution.USUAL_PERMUTATIONS
    assert (results.pvalues["qvalue"] <= 0.001).tolist() == [True] * 20 + [False] * 20


def test_qvalues_are_benjamini_hochbergs_over_the_tested():
    values = np.random.default_rng(0).random(50).round(1) ** 3
    values[[3, 9]] = np.nan
    tested = ~np.isnan(values)
    qvalues = benjamini_hochberg(values)
    np.testing.assert_allclose(qvalues[tested], stats.false_discovery_control(values[tested]))
    assert np.isnan(qvalues[~tested]).all()


def test_intervals_are_runs_on_one_side_for_significant_features():
    metadata = sample_sheet((20, 20), visits=7)
    curve = np.array([6, 9, 0, 6, -6, -9, 0])
    results = fit(
        gaussian(metadata, 2, np.outer([1, 0], curve[metadata["time"]] * (metadata["group"] == "B"))), metadata
    )
    found = results.intervals.sort_values("start")
    expected = [["F0000", 0, 1, "up", 1], ["F0000", 3, 3, "up", 3], ["F0000", 4, 5, "down", 5]]
    assert found[["feature", "start", "end", "direction", "peak_time"]].to_numpy().tolist() == expected
    np.testing.assert_allclose(found["peak_effect"], [9, 6, -9], atol=1.3)
    assert found["detected"].tolist() == [80, 40, 80]


def test_a_taxon_in_neither_compared_group_is_not_tested():
    metadata = sample_sheet((6, 6, 6))
    table = counts(metadata)
    table.loc["F0000", (metadata["group"] != "C").to_numpy()] = 0
    results = fit(table, metadata)
    own = results.pvalues[results.pvalues["feature"] == "F0000"].set_index("term")
    assert own["pvalue"].isna().to_dict() == {"group": False, TERM: True, "group[T.C]": False}
    assert own.loc[TERM, "reason"] == "zero in all the compared samples"
    assert curves(results.coefficients, TERM, "estimate").loc["F0000"].isna().all()


@pytest.mark.parametrize("rho", [1.0, 0.4])
def test_a_bootstrap_replicate_is_the_fit_to_resampled_subjects(rho):
    metadata = sample_sheet((10, 10), seen=0.9)
    table = gaussian(metadata, 1, 2 * late_in(metadata))
    options = {"covariance": "ar1", "rho": rho} if rho < 1 else {}
    ready = prepared_run(table, metadata, transform="none", variance_ratio=0.8, **QUICK, **options)
    study, model = ready.study, Model(ready.study.layout, ready.plan.curves)
    bootstrap = Bootstrap(model, 19, 0)
    replicates = bootstrap.replicates(model.fit(study.response[:]), study.response[:], 0)

    pilot = Dense(metadata, [metadata["group"] == "B"]).pilot(table.to_numpy()[0], 0.3, 0.1)
    for replicate, drawn in zip(replicates[:3], bootstrap.counts.astype(int), strict=False):
        subjects = np.repeat(metadata["subject"].unique(), drawn)
        resampled = pd.concat(
            metadata[metadata["subject"] == name].assign(subject=copy) for copy, name in enumerate(subjects)
        )
        dense = Dense(resampled, [resampled["group"] == "B"])
        a, c, _ = dense.system(
            table[resampled.index].to_numpy()[0], 0.3, 0.1, np.linalg.inv(dense.covariance(0.8, rho))
        )
        np.testing.assert_allclose(replicate, dense.solve(a, c, pilot, 0.1), atol=2e-3)


def test_the_bootstrap_band_is_the_narrowest_that_holds_its_share():
    replicates = np.random.default_rng(0).normal(size=(6, 1000))
    replicates[0] = np.maximum(replicates[0], 0)
    band = quantile_band(np.zeros(6), replicates, 0.95)
    inside = (replicates >= band.lower[:, None]) & (replicates <= band.upper[:, None])
    strictly_inside = (
        inside & (replicates != band.upper[:, None]) & ((replicates != band.lower[:, None]) | (replicates == 0))
    )
    assert strictly_inside.all(axis=0).mean() < 0.95 <= inside.all(axis=0).mean()
    assert band.lower[0] == 0


def test_bootstrap_pvalues():
    assert sign_pvalue(np.array([[1.0] * 90 + [0] * 9, [-1.0] * 60 + [1] * 39])) == pytest.approx(0.2)
    assert sign_pvalue(np.zeros((2, 99))) == 1
    metadata = sample_sheet((12, 12, 12))
    results = fit(gaussian(metadata, 1, 6 * late_in(metadata)), metadata, inference="bootstrap", resamples=199)
    assert results.pvalues["pvalue"].tolist()[:2] == [0.02, 0.01]
    assert results.intervals["end"].tolist() == [4]
    assert results.bands["center"].tolist() == results.coefficients["estimate"].tolist()
