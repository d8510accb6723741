import json

import numpy as np
import pytest
from support import DATA, curves

import lsvcmm_cli

FOLDER = DATA / "r_package"
CASES = json.loads((FOLDER / "cases.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_matches_the_converged_fit(name):
    case = CASES[name]
    fixed = {"transform": "none", "anchor": 0, "inference": "none"}
    results = lsvcmm_cli.fit(FOLDER / "table.tsv", FOLDER / "metadata.tsv", **fixed, **case["options"])
    for term, expected in case["coefficients"].items():
        estimate = curves(results.coefficients, term, "estimate").iloc[0]
        assert list(estimate.index) == case["times"]
        np.testing.assert_allclose(estimate, expected, atol=1e-4)
        assert list(estimate == 0) == [value == 0 for value in expected]
    for term, expected in case.get("constant", {}).items():
        row = results.coefficients[results.coefficients["term"] == term]
        assert row["estimate"].item() == pytest.approx(expected, abs=1e-4)
        assert row["time"].isna().all()
    summary = results.features.iloc[0]
    assert [summary[key] for key in ("sigma2", "loglik", "ebic")] == pytest.approx(
        [case[key] for key in ("sigma2", "loglik", "ebic")], abs=2e-3
    )
