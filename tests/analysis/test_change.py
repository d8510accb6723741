import numpy as np
import pandas as pd
import pytest
from support import QUICK, counts, curves, fit, gaussian, late_in, pvalues, sample_sheet

from lsvcmm_cli import DataError

METADATA = sample_sheet((20, 20), seen=0.9)
IN_B, LATE = (METADATA["group"] == "B").to_numpy(), (METADATA["time"] >= 3).to_numpy()


def test_a_gap_at_baseline_is_no_change():
    results = fit(gaussian(METADATA, 800, 5.0 * IN_B), METADATA, change_from="first", resamples=499, **QUICK)
    assert (pvalues(results, "group[T.B]") <= 0.05).all()
    for term in ("change(group[T.B])", "change(group=A)", "change(group=B)"):
        assert 0.025 < (pvalues(results, term) <= 0.05).mean() < 0.07
        assert results.bands.query("term == @term").groupby("feature")["excludes_zero"].any().mean() < 0.07


def test_a_change_is_the_curve_less_its_baseline():
    results = fit(gaussian(METADATA, 5, 2 * late_in(METADATA)), METADATA, change_from=1, **QUICK)
    for table, column in ((results.bands, "center"), (results.coefficients, "estimate")):
        gap, change, in_a, in_b = (
            curves(table, term, column)
            for term in ("group[T.B]", "change(group[T.B])", "change(group=A)", "change(group=B)")
        )
        np.testing.assert_allclose(change, gap.sub(gap[1], axis=0), atol=1e-5)
        np.testing.assert_allclose(change, in_b - in_a, atol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "tweedie"])
def test_each_groups_change_and_their_difference_are_found(family):
    effects = np.pad([-2.0 * LATE, -2.5 * LATE * IN_B + 1.0 * IN_B], ((0, 58), (0, 0)))
    table = np.exp(4 + effects + gaussian(METADATA, 60) / 2).round().astype(int)
    found = fit(table, METADATA, change_from=0, family=family, level=0.99, **QUICK).findings
    found = found[found["term"].str.startswith("change") & (found["feature"] < "F0002")].set_index(["feature", "term"])
    expected = {
        **{("F0000", f"change({name})"): -2 for name in ("Intercept", "group=A", "group=B")},
        **{("F0001", f"change({name})"): -2.5 for name in ("group[T.B]", "group=B")},
    }
    assert set(found.index) == set(expected)
    for key, size in expected.items():
        assert found.loc[key, "lower"] < size < found.loc[key, "upper"]
        assert (found.loc[key, "start"], found.loc[key, "end"]) == (3, 4)


def test_one_group_is_tested_for_change_and_skewed_counts_stay_calibrated():
    results = fit(counts(METADATA, 1000, level=-1), METADATA, "~ 1", resamples=499, **QUICK)
    assert 0.02 < (pvalues(results, "change(Intercept)") <= 0.05).mean() < 0.07
    assert fit(counts(METADATA), METADATA, "~ 1", change_from="none", **QUICK).pvalues.empty


@pytest.mark.parametrize(
    ("metadata", "time", "message"),
    [
        (METADATA, 9, "Give 'first', or a time from 0 to 4"),
        (METADATA, "soon", "Give 'first', or a time from 0 to 4"),
        (METADATA[~IN_B | (METADATA["time"] > 0)], "first", "no samples around time 0"),
    ],
)
def test_a_baseline_that_the_study_lacks_is_refused(metadata, time, message):
    with pytest.raises(DataError, match=message):
        fit(counts(metadata), metadata, change_from=time)


def change_of(table, metadata, term="change(Intercept)", formula="~ 1", **options):
    found = fit(table, metadata, formula, **QUICK, **options).findings
    return found[found["term"] == term].set_index("feature")


def steady(metadata, first):
    """Thirty taxa that stay put, after those whose means are given."""
    means = np.vstack([first, np.full((30, len(metadata)), 3000)])
    return pd.DataFrame(
        np.random.default_rng(0).poisson(means), [f"F{k:02d}" for k in range(len(means))], metadata.index
    )


def test_a_group_that_never_has_the_taxon_adds_no_change_of_its_own():
    metadata = sample_sheet((12, 12), visits=9)
    later, in_b = (metadata["time"] > 0).to_numpy(), (metadata["group"] == "B").to_numpy()
    table = steady(metadata, [300 * 3.0**later * in_b, 300 / 3.0**later * in_b])
    found = change_of(table, metadata, "change(group[T.B])", "~ group", change_from=0).loc[["F00", "F01"]]
    assert found["fold_change"].tolist() == pytest.approx([3, 1 / 3], rel=0.15)
    assert ((found["lower"] < 0) & (found["upper"] > 0)).all()


def test_a_taxon_that_no_group_had_at_the_baseline_changes_by_their_later_difference():
    metadata = sample_sheet((12, 12), visits=9)
    later, in_b = (metadata["time"] > 0).to_numpy(), (metadata["group"] == "B").to_numpy()
    table = steady(metadata, [30 * 10.0**in_b * later, 300 * in_b * later])
    found = change_of(table, metadata, "change(group[T.B])", "~ group", change_from=0).loc[["F00", "F01"]]
    assert found.loc["F00", "fold_change"] == pytest.approx(10, rel=0.15)
    assert (found["lower"] > np.log([5, 50])).all()
    assert found["caveat"].str.contains("absent").all()


def test_a_bloom_from_a_few_reads_at_the_baseline_gets_a_bound():
    metadata = sample_sheet((12, 12), visits=9)
    later, in_b = (metadata["time"] > 0).to_numpy(), (metadata["group"] == "B").to_numpy()
    table = steady(metadata, [np.where(later, np.where(in_b, 400, 0.2), 0)])
    table.loc["F00", metadata.index[~later & ~in_b][:3]] = 9
    table.loc["F00", metadata.index[~later & in_b][:2]] = 1
    found = change_of(table, metadata, "change(group[T.B])", "~ group", change_from=0).loc["F00"]
    assert np.log(20) < found["lower"] < found["log_fold_change"] < np.inf


def test_groups_do_not_change_differently_at_times_when_neither_has_a_read():
    metadata = sample_sheet((12, 12), visits=9)
    time, in_b = metadata["time"].to_numpy(), (metadata["group"] == "B").to_numpy()
    table = steady(metadata, [np.select([time == 0, time <= 3], [20 * 30.0**in_b, 20], 0)])
    found = change_of(table, metadata, "change(group[T.B])", "~ group", change_from=0).loc["F00"]
    assert found[["start", "end", "latest_end"]].tolist() == [1, 3, 8]


def test_those_who_leave_the_study_are_no_change():
    metadata = sample_sheet((30,))
    heavy = metadata["subject"] < "M009"
    metadata, heavy = metadata[~heavy | (metadata["time"] == 0)], heavy[~heavy | (metadata["time"] == 0)]
    found = change_of(steady(metadata, np.where(heavy, 1000, 50) * 2.5 ** (metadata["time"] > 0).to_numpy()), metadata)
    assert found.loc["F00", "fold_change"] == pytest.approx(2.5, rel=0.1)


def test_nor_is_it_a_change_that_the_late_visits_were_of_richer_subjects():
    metadata = sample_sheet((160,), visits=4)
    rng, subject = np.random.default_rng(0), pd.factorize(metadata["subject"])[0]
    is_rich = subject % 2 == 1
    metadata = metadata[seen := np.where(is_rich, metadata["time"] >= 1, metadata["time"] <= 2)]
    table = gaussian(metadata, 200, np.outer(rng.choice([-1.5, 1.5], 200), is_rich[seen]))
    within, mixed = (
        (pvalues(fit(table, metadata, "~ 1", within=name, resamples=499, **QUICK), "change(Intercept)") <= 0.05).mean()
        for name in ("auto", "off")
    )
    assert 0.01 < within < 0.08 < mixed / 2


def test_the_baseline_is_its_own_day_and_not_its_neighbours():
    metadata = sample_sheet((30,), visits=10)
    metadata["time"] = np.where(metadata["time"] > 0, np.random.default_rng(0).integers(1, 200, len(metadata)), 0)
    found = change_of(steady(metadata, 30 * 10.0 ** (metadata["time"] > 0).to_numpy()), metadata)
    assert found.loc["F00", "fold_change"] == pytest.approx(10, rel=0.1)


def test_a_baseline_between_visits_becomes_the_nearest_visit():
    between, at = (fit(counts(METADATA, effect=2 * LATE), METADATA, change_from=time, **QUICK) for time in (1.6, 2))
    pd.testing.assert_frame_equal(between.bands, at.bands)
    assert "Nothing was sampled at 1.6, so changes count from 2." in between.run["notes"]
