"""--family tweedie, from the table to the results."""

import json

import numpy as np
import pytest
from support import DATA, QUICK, counts, curves, fit, late_in, pvalues, sample_sheet

import lsvcmm_cli

TERM = "group[T.B]"
METADATA = sample_sheet((20, 20), seen=0.9)
IN_B = (METADATA["group"] == "B").to_numpy()
CASES = json.loads((DATA / "r_tweedie/cases.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_matches_the_r_package(name):
    files, case = (DATA / "r_tweedie/table.tsv", DATA / "r_tweedie/metadata.tsv"), CASES[name]
    rows = lsvcmm_cli.fit(*files, transform="none", anchor=0, inference="none", **case["options"]).coefficients
    for term, expected in (case["coefficients"] | case.get("constant", {})).items():
        np.testing.assert_allclose(rows["estimate"][rows["term"] == term], expected, atol=1e-4)


def test_bands_of_sparse_taxa_centre_on_the_log_fold_change_and_hold_it():
    effects = np.outer(np.resize([2, -2], 300), late_in(METADATA))
    table = counts(METADATA, 300, effects, level=0)
    bands = fit(table, METADATA, family="tweedie", transform="none", resamples=19, **QUICK).bands
    truth = np.outer(np.resize([2, -2], 300), [0, 0, 0, 1, 1])
    center, lower, upper = (curves(bands, TERM, column).to_numpy() for column in ("center", "lower", "upper"))
    assert np.median(center[:, 3:] / truth[:, 3:]) == pytest.approx(1, abs=0.1)
    assert 0.93 < ((lower < truth) & (truth < upper)).all(axis=1).mean() < 1


def test_the_score_test_is_calibrated_at_unequal_depths():
    table = counts(METADATA, 800, np.where(IN_B, -1.5, 0), level=0)
    found = pvalues(fit(table, METADATA, family="tweedie", test="separate", resamples=499, **QUICK), TERM)
    assert 0.025 < (found <= 0.05).mean() < 0.075


def test_proportions_give_the_curves_of_counts_of_one_depth():
    table = counts(METADATA, 10, np.outer(np.arange(10) == 0, 2 * late_in(METADATA)), level=1)
    table.loc["rest"] = 10_000 - table.sum()
    by_reads, by_shares = (fit(own, METADATA, family="tweedie", transform="clr") for own in (table, table / 10_000))
    np.testing.assert_allclose(by_shares.bands["center"], by_reads.bands["center"], atol=1e-4)
    np.testing.assert_allclose(by_shares.coefficients["estimate"], by_reads.coefficients["estimate"], atol=1e-3)
    assert np.exp(curves(by_shares.bands, "Intercept", "center").loc["rest"]).tolist() == pytest.approx(
        [0.99] * 5, abs=0.01
    )


def test_an_absent_group_and_an_enormous_count_give_finite_answers_or_a_reason():
    table = counts(METADATA, 8, level=0)
    table.iloc[0, IN_B], table.iloc[1, 7], table.iloc[2, (METADATA["time"] == 2).to_numpy()] = 0, 10**9, 0
    results = fit(table, METADATA, family="tweedie", transform="none")
    status = results.features.set_index("feature")
    assert (status["status"].drop("F0001") == "ok").all()
    for feature, rows in results.bands.groupby("feature"):
        is_fitted = status.loc[feature, "status"] == "ok"
        assert (rows[["center", "lower", "upper"]].abs() < 100).all(axis=None) == is_fitted
        assert is_fitted or "one count dwarfs" in status.loc[feature, "reason"]
    assert (curves(results.bands, TERM, "center").loc["F0000"] < -3).all()
    assert not results.bands.query("feature == 'F0001' and term == @TERM")["excludes_zero"].any()


def test_the_bootstrap_finds_a_clear_effect():
    table = counts(METADATA, 6, np.outer([3, 0, 0, 0, 0, 0], late_in(METADATA)))
    results = fit(table, METADATA, family="tweedie", transform="none", inference="bootstrap", resamples=300)
    assert results.findings.loc[0, ["feature", "direction", "start", "end"]].tolist() == ["F0000", "up", 3, 4]


@pytest.mark.parametrize(
    ("options", "shift", "message"),
    [
        ({"family": "tweedie", "pseudocount": 1}, 0, "takes no --pseudocount"),
        ({"family": "tweedie", "clr_over": "all"}, 0, "takes no --clr-over"),
        ({"power": 1.2}, 0, "--power needs --family tweedie"),
        ({"family": "tweedie", "transform": "none"}, -5, "negative values, and --family tweedie"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, shift, message):
    with pytest.raises(lsvcmm_cli.LsvcmmError, match=message):
        fit(counts(METADATA) + shift, METADATA, **options)
