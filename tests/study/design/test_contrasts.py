import numpy as np
import pandas as pd
import pytest
from support import counts, curves, fit, gaussian, late_in, pvalues, sample_sheet

from lsvcmm_cli import UsageError
from lsvcmm_cli.study.design.effects import parse_contrast


@pytest.mark.parametrize(
    ("formula", "options"),
    [("~ group", {}), ("~ group + age", {}), ("~ group * sex", {}), ("~ group", {"baseline": "typical"})],
)
@pytest.mark.parametrize("changes_within", [False, True])
def test_a_pairs_band_and_pvalue_do_not_depend_on_the_reference(formula, options, changes_within):
    metadata = sample_sheet((10, 9, 11), seen=0.9)
    if changes_within:
        metadata["group"] = np.random.default_rng(0).permutation(metadata["group"].to_numpy())
    table = counts(metadata, 8, np.outer(np.linspace(0, 2, 8), late_in(metadata)))
    first, second = (
        fit(table, metadata, formula, pairwise="group", reference=f"group={level}", **options) for level in "AC"
    )
    for pair in ("group[B - A]", "group[C - A]", "group[C - B]"):
        for side in ("lower", "upper"):
            np.testing.assert_allclose(curves(first.bands, pair, side), curves(second.bands, pair, side), atol=1e-4)
    for term in ("group[B - A]", "group[C - A]", "group[C - B]", "group"):
        pd.testing.assert_series_equal(pvalues(first, term), pvalues(second, term))


def test_a_contrast_equals_the_term_under_another_reference():
    metadata = sample_sheet((16, 16), seen=0.9)
    table = gaussian(metadata, 3, 3 * late_in(metadata) * (metadata["sex"] == "M"))
    combined = fit(table, metadata, "~ group * sex", contrast={"males": "group[T.B] + group[T.B]:sex[T.M]"})
    direct = fit(table, metadata, "~ group * sex", reference={"sex": "M"})
    np.testing.assert_allclose(
        curves(combined.bands, "males", "upper"), curves(direct.bands, "group[T.B]", "upper"), atol=1e-4
    )
    assert pvalues(combined, "males").tolist() == pvalues(direct, "group[T.B]").tolist()
    parts = [curves(combined.coefficients, term, "estimate") for term in ("males", "group[T.B]", "group[T.B]:sex[T.M]")]
    np.testing.assert_allclose(parts[0], parts[1] + parts[2], atol=1e-5)
    assert "males" in set(combined.intervals["term"])


def test_a_contrast_with_the_intercept_has_a_band_and_no_test():
    metadata = sample_sheet()
    table = gaussian(metadata, 1)
    results = fit(table, metadata, contrast="mean_b=Intercept + group[T.B]")
    means = table.iloc[0][metadata["group"] == "B"].groupby(metadata["time"]).mean()
    np.testing.assert_allclose(curves(results.bands, "mean_b", "center").iloc[0], means, atol=1e-3)
    assert set(results.pvalues["term"]) == {"group[T.B]"}


NAMES = ["a", "a:b", "diet[T.high-fat + 2]", "16S"]


@pytest.mark.parametrize(
    ("expression", "weights"),
    [
        ("a + a:b", {"a": 1, "a:b": 1}),
        ("-a+0.5*a:b", {"a": -1, "a:b": 0.5}),
        ("`diet[T.high-fat + 2]` - a / 4", {"diet[T.high-fat + 2]": 1, "a": -0.25}),
        ("16S + 2 a + a", {"16S": 1, "a": 3}),
    ],
)
def test_contrast_expressions(expression, weights):
    assert parse_contrast(expression, NAMES) == weights


@pytest.mark.parametrize("expression", ["", "b", "a a:b", "a * a:b", "a - a", "a / 0", "a + 1", "__import__('os')"])
def test_bad_contrast_expressions(expression):
    with pytest.raises(UsageError, match="--contrast"):
        parse_contrast(expression, NAMES)
