import json

import numpy as np
import pandas as pd
import pytest
from count_cases import drawn, layout_of, two_groups
from dense import DenseCounts
from support import DATA, late_in, plan_of, sample_sheet

from lsvcmm_cli.model.counts.tuning import CountModel
from lsvcmm_cli.model.search import SUMMARIES
from lsvcmm_cli.options.config import settings_from
from lsvcmm_cli.options.resolve import resolve

FOLDER = DATA / "r_tweedie"
CASES = json.loads((FOLDER / "cases.json").read_text())


def fitted(dense, counts, offsets, **options):
    model = CountModel(layout_of(dense), plan_of(**{"family": "tweedie", **options}).curves)
    fits = model.fit(counts, offsets)
    assert list(np.isfinite(fits.choices.criterion)) == list(np.isfinite(fits.choices.solution).all(axis=1))
    return fits.choices.solution, pd.DataFrame(model.summaries(fits), columns=SUMMARIES)


@pytest.mark.parametrize("name", CASES)
def test_matches_the_converged_r_fit(name):
    case = CASES[name]
    metadata = pd.read_csv(FOLDER / "metadata.tsv", sep="\t", index_col=0).rename(columns={"week": "time"})
    metadata = metadata.sort_values(["subject", "time"])
    counts = pd.read_csv(FOLDER / "table.tsv", sep="\t", index_col=0)[metadata.index].to_numpy(float)
    constant = case.get("constant", {})
    dense = DenseCounts(metadata, [metadata["ko"]], [metadata[column] for column in constant])
    model = CountModel(layout_of(dense), resolve(settings_from(None, {**case["options"], "anchor": 0})).curves)
    solution = model.fit(counts, metadata["log_size"].to_numpy()).choices.solution[0]
    expected = np.array([*case["coefficients"]["Intercept"], *case["coefficients"]["ko"], *constant.values()])
    np.testing.assert_allclose(solution, expected, atol=1e-4)
    assert list(solution == 0) == list(expected == 0)


@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_a_dense_solver(seed):
    rng = np.random.default_rng(seed)
    metadata = sample_sheet((9, 9), visits=7, seen=0.8, seed=seed)
    dense = DenseCounts(metadata, [metadata["group"] == "B"], [metadata["age"]], 4, metadata["dose"])
    counts, offsets = drawn(metadata, 1, 1 + late_in(metadata), seed)
    power, rho, kernel = [1, 1.5, 2][seed % 3], [1.0, 0.3][seed // 3], ["gaussian", "epanechnikov"][seed % 2]
    ratio, bandwidth, anchor, alpha = rng.uniform(0.2, 1), rng.uniform(0.3, 0.5), [1, 0.3][seed % 2], seed // 2 / 2
    options = {"covariance": "ar1", "rho": rho} if rho < 1 else {}
    options |= {"kernel": kernel, "bandwidth": bandwidth, "anchor": anchor, "alpha": alpha, "lambda_": 0.05}
    ours, summary = fitted(dense, counts, offsets, power=power, variance_ratio=ratio, **options)

    y = counts[0] + 2 * dense.half_leverages(offsets, dense.hats)
    centre = dense.unpenalised(y, offsets, power, ratio, rho)
    expected, _ = dense.sparse(y, offsets, power, ratio, rho, (bandwidth, anchor, kernel), 0.05, alpha, centre)
    np.testing.assert_allclose(ours[0], expected, atol=2e-4)
    assert list(ours[0] == 0) == list(expected == 0)
    mean = np.exp(offsets + dense.z @ expected)
    deviance = dense.deviance((y - mean) / mean ** (power / 2), ratio, rho) + power * np.log(mean).sum()
    assert -2 * summary["loglik"][0] == pytest.approx(deviance, abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"power": 1},
        {"power": 2},
        {"covariance": "ar1", "refit_covariance": True},
        {"covariance": "independent", "penalty": "scad", "kernel": "triweight"},
        {"penalty": "mcp", "kernel": "triangular", "criterion": "bic"},
        {"penalize_intercept": True},
        {"anchor": 0},
    ],
    ids=str,
)
def test_tuned_curves_are_log_fold_changes(options):
    _, dense, counts, offsets = two_groups((30, 30), features=12)
    effects = fitted(dense, counts, offsets, **options)[0][:, 5:]
    assert np.median(effects[:, 3:]) == pytest.approx(1.5, abs=0.3)
    assert np.median(np.abs(effects[:, :2])) < 0.1


def test_an_empty_fit_reports_the_smallest_lambda_that_empties_it():
    _, dense, counts, offsets = two_groups(features=8, effect=0)
    options = {"bandwidth": 0.3, "anchor": 0.1}
    solutions, summary = fitted(dense, counts, offsets, **options)
    empty = np.flatnonzero(~solutions[:, 5:].any(axis=1))
    assert len(empty) >= 4
    for row in empty:
        for share, is_empty in ((1.01, True), (0.99, False)):
            again = fitted(dense, counts[[row]], offsets, lambda_=share * summary["lambda"][row], **options)[0]
            assert again[0, 5:].any() != is_empty


def test_refitting_ends_where_the_ratio_suits_the_final_fit():
    _, dense, counts, offsets = two_groups()
    once = fitted(dense, counts, offsets)[1]
    solutions, summary = fitted(dense, counts, offsets, refit_covariance=True)
    mean = np.exp(offsets + dense.z @ solutions[0])
    residuals = (counts[0] + 2 * dense.half_leverages(offsets, dense.hats) - mean) / mean**0.75
    assert summary["variance_ratio"][0] == pytest.approx(dense.best_ratio(residuals), rel=3e-3)
    assert summary["variance_ratio"][0] != pytest.approx(once["variance_ratio"][0], rel=1e-2)


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_absent_taxa_and_enormous_counts_give_finite_curves_of_the_right_sign(power):
    metadata, dense, counts, offsets = two_groups(features=5, effect=0, level=3)
    in_b, at_2 = (metadata["group"] == "B").to_numpy(), (metadata["time"] == 2).to_numpy()
    counts[0, in_b] = counts[1, ~in_b] = counts[2, at_2] = counts[3, in_b & at_2] = 0
    counts[4, np.flatnonzero(in_b & at_2)[0]] = 1e9
    solutions = fitted(dense, counts, offsets, power=power)[0]
    assert np.nanmax(np.abs(solutions)) < 22
    assert solutions[0, 5:].max() < -2
    assert solutions[1, 5:].min() > 2
    assert solutions[2, 2] < 0
    assert np.abs(solutions[2, 5:]).max() < 1
    assert solutions[3, 7] < -1
    if power > 1 or np.isfinite(solutions[4]).any():
        assert solutions[4, 7] > 5
        assert np.abs(solutions[4, [5, 6, 8, 9]]).max() < 1


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_the_bare_equation_has_no_answer_for_an_absent_group(power):
    metadata, dense, counts, offsets = two_groups(features=2)
    counts[0, metadata["group"] == "B"] = 0
    solutions = fitted(dense, counts, offsets, power=power, anchor=0, lambda_=0, bandwidth=0.2)[0]
    assert np.isnan(solutions[0]).all()
    assert np.isfinite(solutions[1]).all()


def test_a_shallow_group_is_no_effect_on_a_taxon_that_is_hardly_seen():
    metadata, dense, counts, offsets = two_groups()
    counts[:] = 0
    counts[0, np.flatnonzero(metadata["group"] == "A")[0]] = 1
    solution = fitted(dense, counts, offsets - 3 * (metadata["group"] == "B").to_numpy())[0][0]
    assert np.abs(solution[6:]).max() < 0.3


def test_a_result_depends_neither_on_the_block_nor_on_the_unit_of_size():
    _, dense, counts, offsets = two_groups(features=6, level=0)
    counts[1], counts[2] = 0, counts[2] * 1e200
    together = fitted(dense, counts, offsets)[0]
    for row in (0, 3, 5):
        np.testing.assert_allclose(fitted(dense, counts[[row]], offsets)[0][0], together[row], atol=1e-6)
    moved = fitted(dense, counts[3:], offsets + 12)[0]
    np.testing.assert_allclose(moved + np.repeat([12, 0], 5), together[3:], atol=1e-4)
