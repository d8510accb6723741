"""Cross-overs, time since an event, and terms that are judged within subjects."""

import numpy as np
import pandas as pd
import pytest
from support import QUICK, contents, counts, fit, gaussian, prepared, pvalues, sample_sheet, save

from lsvcmm_cli import DataError

CHANGE = "change(diet[T.fibre])"
PLANTED = {"F0000", "F0001", "F0002"}


def cross_over(first=14, second=6):
    """Visits 1 to 4: before and after each period. Group A has the fibre first."""
    metadata = sample_sheet((first, second), visits=4)
    period = metadata["time"] // 2 + 1
    diet = np.where((metadata["group"] == "A") == (period == 1), "fibre", "control")
    return metadata[["subject"]].assign(time=metadata["time"] + 1, period=period, diet=diet)


def found(results, term):
    return set(results.findings["feature"][results.findings["term"] == term])


def test_a_cross_over_finds_the_diet_and_not_the_period():
    metadata = cross_over()
    after, effect = (metadata["time"] % 2 == 0).to_numpy(), np.zeros((30, len(metadata)))
    effect[:3] = 4 * after * (metadata["diet"] == "fibre").to_numpy()
    effect[3:9] = 8 * after * (metadata["period"] == 1).to_numpy()
    results = fit(gaussian(metadata, 30, effect), metadata, "~ diet", period="period", change_from="first", **QUICK)
    assert found(results, CHANGE) == PLANTED
    assert set(results.coefficients["time"]) == {0, 1}
    assert not any("period" in term for term in results.pvalues["term"])
    assert "reused-ids" not in results.warning_codes


def test_each_period_has_its_own_baseline():
    metadata = cross_over()
    table = gaussian(metadata, 10)
    levels = np.random.default_rng(1).normal(0, 3, (10, 40)).repeat(2, axis=1)
    options = {"period": "period", "change_from": "first", "sizes": "all", **QUICK}
    first, second = (fit(values, metadata, "~ diet", **options).fold_changes for values in (table, table + levels))
    np.testing.assert_allclose(
        *(sizes["log_fold_change"][sizes["term"] == CHANGE] for sizes in (first, second)), atol=0.02
    )


def test_those_who_lack_a_baseline_are_named():
    metadata = cross_over().query("subject != 'M003' or time != 3")
    results = fit(counts(metadata), metadata, "~ diet", period="period", change_from="first", **QUICK)
    assert "no-baseline" in results.warning_codes
    assert any("M003" in warning for warning in results.warnings)


def test_a_period_may_start_on_each_subjects_own_date():
    metadata = cross_over()
    days = 14 * metadata["time"] + 3 * pd.factorize(metadata["subject"])[0]
    metadata["time"] = (pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")).dt.strftime("%Y-%m-%d")
    study, _ = prepared(counts(metadata), metadata, "~ diet", period="period", time_origin="subject")
    assert study.timeline.times.tolist() == [0, 0, 14, 14] * 20


def test_check_suggests_the_recipe_and_shards_follow_it(lsvcmm, tmp_path):
    metadata = cross_over()
    command = [*save(tmp_path, counts(metadata), metadata), "--formula", "diet"]
    assert "--period period --change-from first" in lsvcmm("check", *command)
    command += ["--period", "period", "--change-from", "first", "--community"]
    lsvcmm("fit", *command, "--report", "-o", "whole")
    for shard in (1, 2):
        lsvcmm("fit", *command, "--shard", f"{shard}/2", "-o", shard)
    lsvcmm("merge", 1, 2, "-o", "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    assert "arry-over" in (tmp_path / "whole" / "report.html").read_text("utf-8")


def with_flares():
    metadata = sample_sheet((20,))
    flare = 10 + 3 * pd.factorize(metadata["subject"])[0]
    return metadata.assign(flare=flare, since=metadata["time"] - 2, time=metadata["time"] - 2 + flare)


def as_dates(days):
    return (pd.Timestamp("2021-03-01") + pd.to_timedelta(days, "D")).dt.strftime("%d/%m/%Y")


@pytest.mark.parametrize("form", ["numbers", "dates", "one row"])
def test_time_since_an_event_is_what_subtracting_by_hand_gives(form):
    metadata = with_flares()
    table = gaussian(metadata, 10, 2.0 * (metadata["since"] > 0).to_numpy())
    expected = fit(table, metadata, "~ 1", time="since", **QUICK)
    if form == "dates":
        metadata = metadata.assign(time=as_dates(metadata["time"]), flare=as_dates(metadata["flare"]))
    if form == "one row":
        metadata["flare"] = metadata["flare"].where(metadata["since"] == 1)
    results = fit(table, metadata, "~ 1", time="time", time_origin="flare", **QUICK)
    pd.testing.assert_frame_equal(results.pvalues, expected.pvalues)


def test_subjects_with_no_event_are_named_and_two_events_are_refused():
    metadata = with_flares()
    some = metadata.assign(flare=metadata["flare"].where(metadata["subject"] != "M007"))
    results = fit(counts(some), some, "~ 1", time_origin="flare", **QUICK)
    assert "no-event" in results.warning_codes
    assert any("M007" in warning for warning in results.warnings)
    assert (results.samples["status"] == "dropped").sum() == 5
    metadata.loc["S0000", "flare"] = 99
    with pytest.raises(DataError, match=r"one value for each subject.*M000"):
        prepared(counts(metadata), metadata, "~ 1", time_origin="flare")


def test_within_on_ignores_what_only_differs_between_subjects(lsvcmm, tmp_path):
    metadata = sample_sheet((30,))
    level = 4 * metadata["age"].to_numpy()
    metadata["weight"] = level + metadata["dose"]
    effect = np.zeros((20, len(metadata)))
    effect[:3], effect[3:8] = 2 * metadata["dose"].to_numpy(), level / 2
    table = gaussian(metadata, 20, effect)
    mixed, within = (fit(table, metadata, "~ 1", constant="weight", within=how, **QUICK) for how in ("auto", "on"))
    assert pvalues(mixed, "weight")[3:8].max() < 0.01
    assert found(within, "weight") == PLANTED
    command = ["fit", *save(tmp_path, table, metadata), "--formula", "weight", "--transform", "none"]
    assert "--within on" in lsvcmm(*command)
    assert "--within on" not in lsvcmm(*command, "--within", "on")


@pytest.mark.parametrize("before", [("base", "washout"), ("", "")])
def test_a_sheet_with_no_periods_and_no_treatment_at_the_baselines_works_as_it_is(before):
    metadata = cross_over()
    table, options = counts(metadata), {"change_from": "first", **QUICK}
    expected = fit(table, metadata, "~ diet", period="period", **options)
    kept = metadata.drop(columns="period")
    kept["diet"] = kept["diet"].mask(kept["time"] == 1, before[0]).mask(kept["time"] == 3, before[1])
    results = fit(table, kept, "~ diet", period="1..2,3..4", **options)
    pd.testing.assert_frame_equal(results.pvalues, expected.pvalues)


@pytest.mark.parametrize("spans", ["1..4", "1..3,3..4", "3..4,1..2", "1..2,3", "1..2,x..y"])
def test_spans_that_make_no_periods_are_refused(spans):
    metadata = cross_over()
    with pytest.raises(DataError, match="two or more spans"):
        prepared(counts(metadata), metadata, "~ diet", period=spans)


def test_a_measurement_keeps_its_value_at_the_baseline():
    metadata = cross_over(2, 2).assign(weight=np.arange(16) ** 1.5)
    study, _ = prepared(counts(metadata), metadata, "~ diet", constant="weight", period="period")
    assert len(np.unique(study.layout.constant)) == 16
