"""Which tests share a false discovery rate, which rows repeat others, and by what route a p-value came."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA, QUICK, counts, fit, gaussian, late_in, pvalues, sample_sheet

import lsvcmm_cli
from lsvcmm_cli.commands.summary import result_lines
from lsvcmm_cli.report.methods import methods_paragraph
from lsvcmm_cli.report.view import View

PAIRS = ["group[B - A]", "group[C - A]", "group[C - B]"]
OPTIONS = {"pairwise": "group", "change_from": 0, "contrast": "mine=group[T.B]", "resamples": 1999, **QUICK}


@pytest.fixture(scope="module")
def study():
    metadata = sample_sheet((12, 12, 12))
    return gaussian(metadata, 8, np.outer([6, 2] + [0] * 6, late_in(metadata, "C"))), metadata


@pytest.fixture(scope="module")
def results(study):
    return fit(*study, **OPTIONS)


@pytest.mark.parametrize(
    "family",
    [
        PAIRS,
        [f"change({pair})" for pair in PAIRS],
        [f"change(group={level})" for level in "ABC"],
        *(["group"], ["change(group)"], ["mine"], ["change(mine)"]),
    ],
)
def test_a_familys_tests_are_corrected_together(results, family):
    rows = results.pvalues[results.pvalues["term"].isin(family)]
    assert len(rows) == 8 * len(family)
    np.testing.assert_allclose(rows["qvalue"], stats.false_discovery_control(rows["pvalue"]), rtol=1e-6)


def test_one_test_under_two_names_has_one_qvalue_and_is_one_finding(results):
    for repeat, original in (("group[T.C]", "group[C - A]"), ("change(Intercept)", "change(group=A)")):
        pd.testing.assert_series_equal(pvalues(results, repeat, "qvalue"), pvalues(results, original, "qvalue"))
    repeats = results.findings.query("feature == 'F0000'").set_index("term")["repeats"]
    assert repeats["group[T.C]"] == "group[C - A]"
    assert repeats["group"] in PAIRS
    assert repeats["change(group)"] in [f"change({pair})" for pair in PAIRS]
    assert repeats[["group[C - A]", "change(group=C)"]].isna().all()

    told = results.findings[results.findings["repeats"].isna()].drop_duplicates(["feature", "term"])
    assert len(View(results).summary.findings) == len(told) < len(results.significant)
    assert f"{len(told)} findings" in "\n".join(result_lines(results))


def test_the_reference_level_changes_no_pairs_qvalue(study, results):
    other = fit(*study, reference="group=B", **OPTIONS | {"contrast": ()})
    for pair in PAIRS:
        np.testing.assert_allclose(pvalues(other, pair, "qvalue"), pvalues(results, pair, "qvalue"), atol=0.01)


def test_shards_merge_into_the_same_families(study, results, tmp_path):
    for index in (1, 2):
        lsvcmm_cli.write_results(fit(*study, shard=(index, 2), **OPTIONS), tmp_path / str(index))
    merged = lsvcmm_cli.merge(tmp_path.iterdir())
    pd.testing.assert_frame_equal(merged.pvalues, results.pvalues)
    pd.testing.assert_frame_equal(merged.findings, results.findings)


def test_a_larger_family_gets_more_resamples():
    metadata = sample_sheet((20,) * 4, visits=2)
    table = gaussian(metadata, 150, np.outer(np.arange(150) == 149, 6.0 * (metadata["group"] == "B")))
    most = fit(table, metadata, pairwise="group", **QUICK).pvalues.groupby("term")["resamples"].max()
    assert (most["group"], most["group[B - A]"]) == (9999, 1.5 * 150 * 6 / 0.05 - 1)


def test_a_sign_flip_pvalue_is_named_in_the_table_and_the_paragraph():
    metadata = sample_sheet((30, 6))
    table = gaussian(metadata, 20) * (1 + 3 * np.outer(np.arange(20) > 0, metadata["group"] == "B"))
    results = fit(table, metadata, **QUICK)
    methods = results.pvalues["method"]
    assert (methods[0], set(methods)) == ("permutation", {"permutation", "sign-flip"})
    assert f"if it was the larger ({(methods == 'sign-flip').sum()} tests)" in methods_paragraph(View(results))
    assert "Welch" not in methods_paragraph(View(results))


def test_so_is_welchs_which_no_count_of_resamples_gives():
    metadata = sample_sheet((15, 15))
    results = fit(gaussian(metadata, 12, np.outer(np.arange(12) < 4, 3 * metadata["age"])), metadata, "~ age", **QUICK)
    extremes = results.pvalues["pvalue"] * (results.pvalues["resamples"] + 1)
    is_counted = (extremes - extremes.round()).abs() < 1e-3
    assert (results.pvalues["method"] == "welch").tolist() == (~is_counted).tolist()
    assert f"(Welch 1947), with Bonferroni's bound over the windows ({sum(~is_counted)} test" in methods_paragraph(
        View(results)
    )


def test_a_term_that_changes_in_too_few_subjects_is_warned_of():
    files = (DATA / "cases/within-subject-effect-missed" / name for name in ("table.tsv", "sheet.tsv"))
    results = lsvcmm_cli.fit(*files, "~ next_outcome", **QUICK)
    (text,) = (own["text"] for own in results.run["warning_records"] if own["code"] == "few-units")
    assert "Only 9 subjects" in text
    assert f"below {results.pvalues['pvalue'].min():.2g}," in text
    metadata = sample_sheet((10, 10))
    assert "few-units" not in fit(counts(metadata, 30), metadata, "~ drug", **QUICK).warning_codes
