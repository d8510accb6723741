import numpy as np
import pytest
from support import curves, fit, gaussian, prepared, sample_sheet

from lsvcmm_cli.study.design.visit_windows import planned_visits


def scattered(days, slack, subjects=24, seed=0, seen=1.0):
    metadata = sample_sheet((subjects // 2,) * 2, len(days), seen, seed)
    slack = np.broadcast_to(slack, len(days))[metadata["time"]]
    return metadata.assign(
        time=np.array(days)[metadata["time"]] + np.random.default_rng(seed).integers(-slack, slack + 1)
    )


def visits(metadata):
    planned = planned_visits(metadata["time"].to_numpy(float), metadata["subject"].to_numpy(), are_dates=False)
    return planned if planned is None else planned.tolist()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("days", "slack", "subjects"),
    [
        ([0, 30, 90, 180], [0, 7, 7, 7], 24),
        ([0, 30, 90, 180], 7, 200),
        ([0, 30, 90, 180], [0, 2, 2, 2], 200),
        ([0, 28, 84, 168], [0, 3, 7, 7], 24),
        ([0, 7, 14], [0, 1, 1], 8),
        ([0, 1, 2, 3, 90, 180, 360], [0, 0, 0, 0, 7, 14, 30], 40),
        (list(range(0, 112, 7)), 1, 24),
    ],
)
def test_planned_days_are_recovered(days, slack, subjects, seed):
    assert visits(scattered(days, slack, subjects, seed, seen=0.9)) == days


def test_a_few_unscheduled_samples_do_not_hide_the_visits():
    metadata = scattered([0, 30, 90, 180], [0, 7, 7, 7], 40)
    for name, row, day in (("a", 0, 55), ("b", 4, 60), ("c", 8, 130)):
        metadata.loc[name] = metadata.iloc[row]
        metadata.loc[name, "time"] = day
    assert visits(metadata) == [0, 30, 90, 180]


def test_a_sample_long_after_the_last_visit_is_not_counted_at_it():
    metadata = scattered([0, 30, 90, 180], [0, 7, 7, 7], 40)
    metadata.loc["S0003", "time"] = 400
    assert visits(metadata) is None


@pytest.mark.parametrize("subjects", [8, 20, 60])
@pytest.mark.parametrize("samples", [1, 3, 8])
def test_irregular_times_have_no_visits(subjects, samples):
    metadata = sample_sheet((subjects,), samples)
    times = (np.random.default_rng(seed).integers(0, 365, len(metadata)) for seed in range(30))
    assert [visits(metadata.assign(time=own)) for own in times] == [None] * 30


def test_exact_visits_stay_whoever_attends_them():
    metadata = sample_sheet((12, 12), visits=2)
    number = np.arange(48) // 2
    assert visits(scattered([0, 1, 2, 21, 22, 60], 0, seen=0.6)) is None
    assert visits(metadata.assign(time=metadata["time"] * np.array([21, 28, 35])[number % 3])) is None
    assert visits(metadata.assign(time=metadata["time"] * np.where(number, 14, 8))) is None


def test_findings_fall_on_the_visits_and_the_earlier_grids_remain():
    metadata = scattered([0, 30, 90, 180], [0, 7, 7, 7], 40)
    table = gaussian(metadata, 1, 6.0 * (metadata["time"] > 60) * (metadata["group"] == "B"))
    results = fit(table, metadata)
    assert results.warnings == []
    assert results.intervals[["start", "end"]].to_numpy().tolist() == [[90, 180]]
    np.testing.assert_allclose(curves(results.bands, "group[T.B]", "center").iloc[0], [0, 0, 6, 6], atol=1.2)
    for grid, size in ((12, 12), ("observed", metadata["time"].nunique())):
        assert len(prepared(table, metadata, transform="none", grid=grid)[0].timeline.grid) == size


@pytest.mark.parametrize(("grid", "warned"), [("0,30,90,180", False), ("0,30,90", True), ("0,30,90,140", True)])
def test_a_given_grid_reaches_those_who_came_late_to_its_last_visit(grid, warned):
    metadata = scattered([0, 30, 90, 180], 7)
    log = prepared(gaussian(metadata), metadata, transform="none", grid=grid)[1]
    assert ("grid-too-short" in dict(log.records)) == warned


def grid_of(metadata, **options):
    return prepared(gaussian(metadata), metadata, transform="none", **options)[0].timeline.grid.tolist()


@pytest.mark.parametrize("slack", [0, 1])
def test_early_visits_stay_apart_beside_a_late_one_that_is_spread_widely(slack):
    metadata = scattered([4, 7, 21, 300], [slack, slack, slack, 170], seen=0.85)
    grid = grid_of(metadata)
    nearest = [min(grid, key=lambda time: abs(time - day)) for day in (4, 7, 21)]
    assert nearest == pytest.approx([4, 7, 21], abs=slack)
    assert grid[-1] == metadata["time"].max()
    assert grid_of(metadata, grid=12)[1] > 40


@pytest.mark.parametrize("step", [1, 7, 0.5])
def test_the_default_grid_lies_on_whole_steps_of_the_sampling(step):
    metadata = sample_sheet(visits=25)
    metadata["time"] = 3 + step * metadata["time"]
    assert grid_of(metadata) == [3 + step * month for month in (0, 2, 4, 7, 9, 11, 13, 15, 17, 20, 22, 24)]
    assert grid_of(metadata, grid=12) == pytest.approx(3 + step * np.linspace(0, 24, 12))


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (["pre", "early", "late", "post"], {"time_labels": "pre=0,early=7,late=14,post=28"}),
        (["Day 0", "Day 7", "2 weeks", "4 weeks"], {}),
    ],
)
def test_the_grid_and_the_baseline_take_the_sheets_labels(labels, options):
    metadata = sample_sheet(visits=4)
    metadata["time"] = np.array(labels)[metadata["time"]]
    assert grid_of(metadata, grid=f"{labels[0].upper()},7,{labels[3]}", **options) == [0, 7, 28]
    study = prepared(gaussian(metadata), metadata, transform="none", change_from=labels[2], **options)[0]
    assert {effect.since for effect in study.effects} == {None, (0.5, 0.5)}


@pytest.mark.parametrize(
    ("early", "options", "warned"), [(3, {}, True), (12, {}, False), (3, {"change_from": -6}, False)]
)
def test_a_default_baseline_that_few_attended_is_warned_of(early, options, warned):
    metadata = sample_sheet((20,))
    metadata = metadata[(metadata["time"] > 0) | (metadata["subject"] < f"M{early:03d}")]
    metadata = metadata.assign(time=5 * metadata["time"] - 6)
    warning = dict(prepared(gaussian(metadata), metadata, "~ 1", transform="none", **options)[1].records)
    assert ("thin-baseline" in warning) == warned
    assert not warned or (
        "only 3 of 20" in warning["thin-baseline"] and "--change-from -1." in warning["thin-baseline"]
    )
