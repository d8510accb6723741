"""Sizes against an independent calculation, their curves over time, and the plain shares."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, counts, curves, fit, gaussian, late_in, prepared, sample_sheet

import lsvcmm_cli
from lsvcmm_cli.analysis.over_time import EffectOverTime

METADATA = sample_sheet((15, 15))
IN_B, TERM = (METADATA["group"] == "B").to_numpy(), "group[T.B]"
TABLE = counts(METADATA, 60, np.outer([3, -3] + [0] * 58, late_in(METADATA)), level=3)


def test_for_plain_values_the_inverted_test_is_welchs_interval():
    table = gaussian(METADATA, 3, 4 * late_in(METADATA))
    rows = fit(table, METADATA, **QUICK).fold_changes.dropna(subset="time")
    assert len(rows) == 15
    for row in rows.itertuples():
        values = [table.loc[row.feature, side & (METADATA["time"] == row.time).to_numpy()] for side in (IN_B, ~IN_B)]
        assert row.log_fold_change == pytest.approx(values[0].mean() - values[1].mean(), abs=1e-4)
        assert (row.lower, row.upper) == pytest.approx(tuple(stats.ttest_ind(*values).confidence_interval()), abs=0.01)


def test_a_chosen_window_moves_only_the_near_end_of_welchs_interval_and_never_past_half_way():
    sizes = np.repeat([-6, -1.6, 1.6, 6], 10)
    table = gaussian(METADATA, len(sizes), np.outer(sizes, IN_B * (METADATA["time"] == 2)))
    rows, moves = fit(table, METADATA, fdr=0.3, **QUICK).findings.query("start == end"), []
    for row in rows.itertuples():
        at, sign = (METADATA["time"] == row.start).to_numpy(), np.sign(row.log_fold_change)
        test = stats.ttest_ind(*(sign * table.loc[row.feature, side & at] for side in (IN_B, ~IN_B)))
        (near, far), error = test.confidence_interval(), abs(row.log_fold_change) / test.statistic
        moves.append(near / 2 < 0.75 * error)
        expected = near - min(0.75 * error, max(near / 2, 0)), far
        assert sorted([sign * row.lower, sign * row.upper]) == pytest.approx(expected, abs=0.01)
    assert set(moves) == {True, False}


@pytest.mark.parametrize("make", [counts, gaussian])
def test_one_subject_against_one_shows_no_difference(make):
    metadata = METADATA[(METADATA["time"] < 4) | METADATA["subject"].isin(["M000", "M029"])]
    table = make(metadata, 30, np.outer(np.arange(30) < 6, 4 * (metadata["group"] == "B") * (metadata["time"] == 1)))
    results = fit(table, metadata, sizes="all", **QUICK)
    last = results.fold_changes.query("time == 4").dropna(subset="log_fold_change")
    assert len(last) > 20
    assert set(map(tuple, last[["lower", "upper"]].values)) == {(-np.inf, np.inf)}
    assert results.findings.query("feature < 'F0006'")[["start", "end"]].values.tolist() == [[1, 1]] * 6


def test_shares_and_presence_are_the_plain_means_in_the_window():
    row = fit(TABLE, METADATA, **QUICK).findings.set_index("feature").loc["F0001"]
    inside = METADATA["time"].between(row["start"], row["end"]).to_numpy()
    for name, values in (("share", (TABLE / TABLE.sum()).loc["F0001"]), ("present", TABLE.loc["F0001"] > 0)):
        expected = [values[inside & side].mean() for side in (~IN_B, IN_B)]
        assert [row[f"{name}_from"], row[f"{name}_to"]] == pytest.approx(expected, rel=1e-5)
    assert row["earliest_start"] <= row["start"] == 3
    assert row["present_to"] < 1


def test_sizes_all_gives_every_feature_a_curve_whose_intervals_hold_the_truth():
    usual, every = (fit(TABLE, METADATA, sizes=name, **QUICK) for name in ("findings", "all"))
    assert set(usual.fold_changes["feature"]) == set(usual.findings["feature"])
    pd.testing.assert_frame_equal(usual.findings, every.findings)
    assert every.fold_changes["time"].isna().sum() == 60
    lower, upper = (curves(every.fold_changes.dropna(subset="time"), TERM, end) for end in ("lower", "upper"))
    truth = np.outer([3, -3] + [0] * 58, [0, 0, 0, 1, 1])
    assert 0.91 < ((lower < truth) & (truth < upper)).to_numpy().mean() < 0.99


@pytest.mark.parametrize("scale", [1, 20])
def test_the_size_of_a_number_is_per_unit(scale):
    metadata = sample_sheet((30, 30))
    table = counts(metadata, 60, np.outer(np.resize([1, -1], 60) * (np.arange(60) < 10), metadata["age"]), level=3)
    found = fit(table, metadata.assign(age=scale * metadata["age"]), "~ age", **QUICK).findings
    assert scale * found.query("feature < 'F0010'")["log_fold_change"].abs().median() == pytest.approx(1, abs=0.15)


def test_a_window_neither_starts_nor_ends_where_no_sample_holds_the_taxon():
    table = counts(METADATA, 30, np.outer(np.arange(30) == 0, 4 * IN_B))
    table.loc["F0000", METADATA["time"].isin([0, 4]).to_numpy()] = 0
    row = fit(table, METADATA, **QUICK).findings.set_index("feature").loc["F0000"]
    assert (row["start"], row["end"]) == (1, 3)


@pytest.mark.parametrize("options", [{}, {"sizes": "all"}, {"relative_to": "stable", "change_from": 0}])
def test_shards_give_the_whole_runs_sizes(options, tmp_path):
    metadata = sample_sheet((5, 5, 5))
    table = counts(metadata, 70, np.outer(np.resize([4, 0, 0, 0, -4, 0, 0], 70), late_in(metadata)))
    for index in (1, 2, 3):
        lsvcmm_cli.write_results(fit(table, metadata, shard=(index, 3), **options, **QUICK), tmp_path / str(index))
    whole, merged = fit(table, metadata, **options, **QUICK), lsvcmm_cli.merge(tmp_path.iterdir())
    assert len(whole.findings) > 20
    for name, expected in whole.tables.items():
        pd.testing.assert_frame_equal(merged.tables[name], expected, check_exact=True, obj=name)


@pytest.mark.parametrize(
    ("formula", "options"), [("~ group", {}), ("~ group + age", {}), ("~ drug", {}), ("~ group", {"change_from": 0})]
)
def test_a_score_where_present_has_the_variance_that_its_own_weights_give(formula, options):
    """Within subjects or in a change, it once had none where a side lacked the taxon, and intervals had no width."""
    metadata = sample_sheet((10, 10), seen=0.9)
    study, _ = prepared(counts(metadata), metadata, formula, **options)
    effect = next(own for own in study.tested if not own.is_level and (own.since is not None) == bool(options))
    contrasts = EffectOverTime(study, effect, "subjects" if "drug" in formula else None).contrasts
    rows = len(contrasts.rows.x)
    presence = np.random.default_rng(0).random((rows, 1)) * (np.random.default_rng(1).random((rows, 1)) < 0.4)
    by_sample = contrasts.scores(np.eye(rows), np.tile(presence, rows)).total
    expected = by_sample[:, presence[:, 0] > 0] ** 2 @ (1 / presence[presence > 0])
    np.testing.assert_allclose(contrasts._squared_lengths(presence)[:, 0], expected, atol=1e-9)


def test_no_interval_of_a_sparse_taxon_collapses():
    metadata = sample_sheet((10, 10), seen=0.9)
    table = counts(metadata, 60, level=7)
    table.iloc[20:] *= np.random.default_rng(0).random((40, len(metadata))) < 0.2
    sizes = fit(table, metadata, "~ group + drug", change_from=0, sizes="all", **QUICK).fold_changes
    assert (sizes["upper"] - sizes["lower"]).min() > 0.2


def test_a_joint_finding_of_groups_within_sites_has_its_window_and_size():
    metadata = sample_sheet((20, 20))
    number = metadata["subject"].str[1:].astype(int)
    metadata = metadata.assign(subject="M" + (number // 2).astype(str), site=np.where(number % 2, "gut", "skin"))
    table = counts(metadata, 20, np.outer([3] + [0] * 19, (metadata["group"] == "B") & (metadata["site"] == "gut")))
    findings = fit(table, metadata, "~ site / group", **QUICK).findings
    (found,) = findings.query("feature == 'F0000' and term == 'site:group'").itertuples()
    assert (found.start, found.end, abs(found.log_fold_change)) == (0, 4, pytest.approx(3, abs=0.6))
