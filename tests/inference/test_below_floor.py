"""P-values below the floor that few units put under permutations."""

import numpy as np
import pytest
from support import QUICK, counts, fit, late_in, sample_sheet

pytestmark = pytest.mark.slow


def planted(size):
    metadata = sample_sheet((size, size))
    return counts(metadata, 150, np.outer([6, -6, 6] + [0] * 147, late_in(metadata)), level=5), metadata


@pytest.mark.parametrize(("size", "floor"), [(4, 1 / 35), (6, 1 / 462)])
def test_a_few_huge_changes_are_found_and_only_the_extremes_are_moderated(size, floor):
    default, exact = (fit(*planted(size), inference=name, **QUICK) for name in ("calibrated", "permutation"))
    assert exact.findings.empty
    assert exact.pvalues["pvalue"].min() == pytest.approx(floor)
    assert set(exact.pvalues["method"]) == {"permutation"}
    assert sorted(default.findings["feature"]) == ["F0000", "F0001", "F0002"]
    assert (default.findings["lower"] * default.findings["upper"] > 0).all()
    is_lower = default.pvalues["pvalue"] < exact.pvalues["pvalue"]
    assert is_lower.equals(default.pvalues["method"] == "moderated")
    assert default.pvalues[~is_lower]["pvalue"].equals(exact.pvalues[~is_lower]["pvalue"])
    assert exact.pvalues["pvalue"][is_lower].max() < 2.001 * floor


@pytest.mark.parametrize("options", [{"test": "separate"}, {"resamples": 199}])
def test_the_separate_test_and_a_part_of_the_permutations_stay_above_it(options):
    assert fit(*planted(6), **options, **QUICK).pvalues["pvalue"].min() >= 1 / 463


def test_sign_flips_stay_above_it():
    table, metadata = planted(3)
    results = fit(table, metadata.drop(columns="group"), "~ 1", **QUICK)
    assert set(results.pvalues["method"]) == {"sign-flip"}
    assert any("--inference moderated" in text and "may be false" in text for text in results.warnings)


def test_two_against_two_are_too_few_to_borrow():
    results = fit(*planted(2), **QUICK)
    assert results.pvalues["pvalue"].min() == pytest.approx(1 / 3)
    assert "too-small" in results.warning_codes


@pytest.mark.parametrize(("size", "mice"), [(3, 1), (4, 1), (4, 2)])
def test_it_is_calibrated_below_the_floor(size, mice):
    metadata = sample_sheet((size * mice,) * 2)
    metadata["cage"] = metadata["subject"].str[1:].astype(int) // mice
    found = []
    for seed in range(6):
        cages = np.random.default_rng(seed).normal(size=(500, 2 * size))[:, metadata["cage"]]
        table = counts(metadata, 500, cages + np.linspace(-3, 3, 500)[:, None], seed=seed)
        found += fit(table, metadata, cluster="cage" if mice > 1 else None, **QUICK).pvalues["pvalue"].tolist()
    assert 0.004 < np.mean(np.array(found) <= 0.01) < 0.016
    assert np.mean(np.array(found) <= 0.05) < 0.065
