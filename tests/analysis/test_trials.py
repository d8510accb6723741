"""A span chosen in advance, a baseline of several visits, randomised arms, and terms that are only adjusted for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, contents, counts, fit, gaussian, prepared, pvalues, sample_sheet, save

from lsvcmm_cli import DataError, UsageError, read_results

GAP, CHANGE = "group[T.B]", "change(group[T.B])"


def in_b(metadata, *times):
    return ((metadata["group"] == "B") & metadata["time"].isin(times)).to_numpy(float)


def sizes_of(results, term):
    """Over each feature's whole window."""
    return results.fold_changes[results.fold_changes["term"] == term].groupby("feature").last()


def found(results, term):
    return results.findings[results.findings["term"] == term].set_index("feature")


def test_a_span_is_tested_alone_and_is_every_findings_window():
    metadata = sample_sheet((15, 15))
    effect = np.zeros((30, len(metadata)))
    effect[:3], effect[3:6] = 4 * in_b(metadata, 3, 4), 6 * in_b(metadata, 1)
    results = fit(gaussian(metadata, 30, effect), metadata, during="3..4", fdr=0.005, **QUICK)
    findings = found(results, GAP)
    assert set(findings.index) == {"F0000", "F0001", "F0002"}
    assert set(zip(findings["start"], findings["end"], strict=True)) == {(3, 4)}
    assert set(results.coefficients["time"]) == {0, 1, 2, 3, 4}


@pytest.mark.parametrize(("options", "term", "used"), [({}, GAP, [4]), ({"change_from": 0}, CHANGE, [0, 4])])
def test_samples_outside_the_span_and_the_baseline_do_not_count(options, term, used):
    metadata = sample_sheet((10, 10))
    table = gaussian(metadata, 10)
    other = table.where(np.tile(metadata["time"].isin(used), (10, 1)), 3 * gaussian(metadata, 10, seed=1))
    first, second = (
        pvalues(fit(values, metadata, during="last", **options, **QUICK), term) for values in (table, other)
    )
    assert first.notna().all()
    assert first.tolist() == second.tolist()


def test_the_primary_endpoint_is_the_difference_of_the_arms_changes():
    metadata = sample_sheet((25, 25), visits=4)
    table = gaussian(metadata, 20, np.linspace(0, 1.5, 20)[:, None] * in_b(metadata, 2))
    results = fit(table, metadata, during=2, change_from=0, sizes="all", **QUICK)
    changes = table.loc[:, metadata["time"] == 2].to_numpy() - table.loc[:, metadata["time"] == 0].to_numpy()
    expected = changes[:, 25:].mean(axis=1) - changes[:, :25].mean(axis=1)
    np.testing.assert_allclose(sizes_of(results, CHANGE)["log_fold_change"], expected, atol=0.02)
    welch = stats.ttest_ind(changes[:, 25:], changes[:, :25], axis=1).pvalue
    assert stats.spearmanr(welch, pvalues(results, CHANGE)).statistic > 0.9


def test_a_baseline_of_several_visits_is_their_mean():
    metadata = sample_sheet((20, 20))
    table = gaussian(metadata, 10)
    results = fit(table, metadata, change_from="0..2", during=4, sizes="all", **QUICK)
    visits = table.to_numpy().reshape(10, 40, 5)
    changes = visits[:, :, 4] - visits[:, :, :3].mean(axis=2)
    expected = changes[:, 20:].mean(axis=1) - changes[:, :20].mean(axis=1)
    np.testing.assert_allclose(sizes_of(results, CHANGE)["log_fold_change"], expected, atol=0.02)


def test_randomised_arms_are_compared_as_in_an_analysis_of_covariance():
    metadata = sample_sheet((30, 30), visits=2)
    table = gaussian(metadata, 30)
    results = fit(table, metadata, randomized="group", sizes="all", **QUICK)
    before, after = (table.loc[:, metadata["time"] == time].to_numpy() for time in (0, 1))
    columns = [np.ones(60), np.repeat([0, 1], 30)]
    ancova = [np.linalg.lstsq(np.column_stack([*columns, x]), y)[0][1] for x, y in zip(before, after, strict=True)]
    sizes, plain = (
        sizes_of(results, CHANGE),
        sizes_of(fit(table, metadata, change_from=0, sizes="all", **QUICK), CHANGE),
    )
    np.testing.assert_allclose(sizes["log_fold_change"], ancova, atol=0.02)
    assert np.abs(plain["log_fold_change"] - ancova).max() > 0.2
    assert (sizes["upper"] - sizes["lower"]).mean() < 0.95 * (plain["upper"] - plain["lower"]).mean()


@pytest.mark.parametrize(("gap", "is_warned"), [(0, False), (1, True)])
def test_arms_that_began_apart_are_warned_of(gap, is_warned):
    metadata = sample_sheet((20, 20), visits=2)
    table = gaussian(metadata, 30, gap * in_b(metadata, 0, 1))
    results = fit(table, metadata, randomized="group", **QUICK)
    assert ("unequal-baselines" in results.warning_codes) == is_warned


def test_a_group_sampled_once_does_not_stop_the_others_change():
    metadata = sample_sheet((12, 12, 12), visits=3).query("group != 'A' or time == 0")
    effect = np.outer([4] * 3 + [0] * 17, in_b(metadata, 1, 2))
    results = fit(gaussian(metadata, 20, effect), metadata, change_from="first", **QUICK)
    assert set(found(results, "change(group=B)").index) == {"F0000", "F0001", "F0002"}
    assert found(results, "change(group=C)").empty
    assert pvalues(results, CHANGE).isna().all()


def test_an_adjusted_term_is_in_the_model_and_in_no_test():
    metadata = sample_sheet((12, 12))
    table = gaussian(metadata, 10, 2 * metadata["age"].to_numpy())
    adjusted, constant = (fit(table, metadata, **{option: "age"}, **QUICK) for option in ("adjust", "constant"))
    assert set(adjusted.pvalues["term"]) == {GAP}
    assert "age" not in {*adjusted.findings["term"], *adjusted.bands["term"], *adjusted.coefficients["term"]}
    np.testing.assert_allclose(np.log(pvalues(adjusted, GAP)), np.log(pvalues(constant, GAP)), atol=0.5)
    assert "change(Intercept)" in set(fit(table, metadata, "~ 1", adjust="age", **QUICK).pvalues["term"])


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"lag": 1}, ["--lag", "--screen"]),
        ({"randomized": "group", "change_from": "none"}, ["--randomized", "--change-from"]),
        ({"randomized": "group", "period": "drug"}, ["--randomized", "--period"]),
        ({"period": "drug", "time_origin": "age"}, ["--period", "--time-origin"]),
        ({"during": 3, "inference": "bootstrap"}, ["--during", "--inference"]),
        ({"screen": "dose", "test": "separate"}, ["--screen", "--test"]),
        ({"within": "on", "test": "separate"}, ["--within", "--test"]),
        ({"during": "0..2", "change_from": 0}, ["--during", "--change-from"]),
        ({"during": 9}, ["--during", "from 0 to 4"]),
        ({"during": "3..1"}, ["--during", "0..4"]),
        ({"during": 1.5}, ["--during", "0, 1, 2, 3, 4"]),
        ({"change_from": "1,2"}, ["--change-from 1..2"]),
        ({"randomized": "sex"}, ["--randomized", "sex"]),
        ({"adjust": "group"}, ["--adjust", "group"]),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(options, names):
    metadata = sample_sheet()
    with pytest.raises((UsageError, DataError)) as refusal:
        prepared(counts(metadata), metadata, **options)
    assert [name for name in names if name not in str(refusal.value)] == []


def test_a_trial_in_cages_and_shards_with_its_community_and_report(lsvcmm, tmp_path):
    metadata = sample_sheet((16, 16), visits=4)
    metadata["cage"] = pd.factorize(metadata["subject"])[0] // 2
    table = counts(metadata, 24, np.outer([4, -4] + [0] * 22, in_b(metadata, 3)))
    command = [*save(tmp_path, table, metadata), "--formula", "group", "--cluster", "cage", "--community"]
    command += ["--randomised", "group", "--change-from", "0..1", "--during", "3", "--adjust", "age"]
    assert "--during keeps 32 samples" in lsvcmm("check", *command)
    lsvcmm("fit", *command, "--report", "-o", "whole")
    for shard in (1, 2):
        lsvcmm("fit", *command, "--shard", f"{shard}/2", "-o", shard)
    lsvcmm("merge", 1, 2, "-o", "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    results = read_results("whole")
    assert found(results, CHANGE)["direction"][["F0000", "F0001"]].tolist() == ["up", "down"]
    assert CHANGE in set(results.community["term"])
    page = (tmp_path / "whole" / "report.html").read_text("utf-8")
    assert [words for words in ("Vickers", "span was specified", "not tested: age") if words not in page] == []


def test_check_suggests_the_recipe_of_a_trial(lsvcmm, tmp_path):
    metadata = sample_sheet().rename(columns={"group": "arm"})
    files = save(tmp_path, counts(metadata), metadata)
    assert "--randomized arm" in lsvcmm("check", *files, "--formula", "arm")
    assert "--randomized" not in lsvcmm("check", *files, "--formula", "sex")


def test_a_baseline_with_a_level_of_its_own_goes_with_the_subjects_arm():
    metadata = sample_sheet(visits=3)
    table, marked = counts(metadata), metadata.assign(group=metadata["group"].mask(metadata["time"] == 0, "before"))
    first, second = (fit(table, sheet, randomized="group", **QUICK) for sheet in (metadata, marked))
    pd.testing.assert_frame_equal(first.pvalues, second.pvalues)
