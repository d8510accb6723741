import numpy as np
import pytest
from count_cases import drawn, layout_of, two_groups
from dense import DenseCounts
from support import late_in, plan_of, sample_sheet

from lsvcmm_cli.inference.unsmoothed_counts import UnsmoothedCounts
from lsvcmm_cli.model.covariance import CovarianceModel


def fitted(dense, counts, offsets, **options):
    plan = plan_of(family="tweedie", **options).curves
    return UnsmoothedCounts(layout_of(dense), CovarianceModel.of(plan), plan.power).fit(counts, offsets)


@pytest.mark.parametrize("power", [1, 1.5, 2])
@pytest.mark.parametrize("covariance", ["independent", "compound-symmetry", "ar1"])
def test_agrees_with_dense_scoring(power, covariance):
    metadata = sample_sheet((9, 9), visits=7, seen=0.8)
    dense = DenseCounts(metadata, [metadata["group"] == "B"], [metadata["age"]], 4, metadata["dose"])
    counts, offsets = drawn(metadata, 1, 2 + late_in(metadata), 0)
    fit = fitted(dense, counts, offsets, power=power, covariance=covariance)
    ratio, rho = fit.covariance.ratio[0], fit.covariance.rho[0]
    assert (ratio > 0.05) == (covariance != "independent")

    y = counts[0] + dense.half_leverages(offsets, dense.z)
    expected = dense.unpenalised(y, offsets, power, ratio, rho)
    np.testing.assert_allclose(fit.solution[0], expected, atol=3e-4)
    mean = np.exp(offsets + dense.z @ expected)
    residuals = (y - mean) / mean ** (power / 2)
    np.testing.assert_allclose(fit.scales[0], mean ** (1 - power / 2), rtol=1e-3)
    np.testing.assert_allclose(fit.residuals[0], residuals * dense.weights**0.5, atol=3e-3)
    information = dense.z.T @ dense.linearised(y, offsets, expected, power, ratio, rho)[1] @ dense.z
    np.testing.assert_allclose((fit.information - fit.roughness)[0], information, atol=1e-3 * information.max())
    squares = residuals @ np.linalg.solve(dense.covariance(ratio, rho), residuals)
    assert fit.dispersion[0] == pytest.approx(squares / (len(y) - len(expected)), rel=1e-3)


def test_each_group_and_visit_gains_half_a_read():
    metadata, dense, counts, offsets = two_groups()
    counts[0, metadata["group"] == "B"] = 0
    solution = fitted(dense, counts, offsets, power=1, covariance="independent").solution[0]
    cells = metadata.assign(reads=counts[0], size=np.exp(offsets)).groupby(["group", "time"])[["reads", "size"]].sum()
    rates = np.log((cells["reads"] + 0.5) / cells["size"])
    np.testing.assert_allclose(solution, [*rates["A"], *(rates["B"] - rates["A"])], atol=0.01)


def test_a_correlation_that_leaves_no_root_is_weakened_unless_it_was_given():
    metadata, dense, _, offsets = two_groups()
    rng, subject = np.random.default_rng(0), layout_of(dense).subject
    counts = rng.poisson(np.exp(rng.normal(0, 4, (40, 20))[:, subject] + rng.normal(0, 0.5, (40, len(metadata)))))
    fit, plain = (fitted(dense, counts, offsets, covariance=name) for name in ("compound-symmetry", "independent"))
    assert fit.converged.all()
    assert (np.vecdot(fit.residuals, fit.residuals) < 1.51 * np.vecdot(plain.residuals, plain.residuals)).all()
    assert (fit.covariance.ratio < [0.3 * dense.best_ratio(row) for row in plain.residuals]).any()
    assert set(fitted(dense, counts, offsets, variance_ratio=20).covariance.ratio) == {20}


def test_a_row_that_cannot_be_fitted_is_flagged_and_harms_no_other():
    _, dense, counts, offsets = two_groups(features=3)
    counts[1, 0] = np.inf
    fit = fitted(dense, counts, offsets)
    assert fit.converged.tolist() == [True, False, True]
    assert np.isfinite(np.linalg.inv(fit.information)).all()
    np.testing.assert_allclose(fit.solution[2], fitted(dense, counts[2:], offsets).solution[0], atol=1e-9)
