"""Findings of how often a taxon is found, against independent calculations and planted truths."""

from dataclasses import replace

import numpy as np
import pytest
from support import QUICK, counts, fit, sample_sheet

from lsvcmm_cli.commands.summary import result_lines
from lsvcmm_cli.report.methods import methods_paragraph
from lsvcmm_cli.report.view import View
from lsvcmm_cli.wording import presence_words

METADATA = sample_sheet((20, 20))
IN_B = (METADATA["group"] == "B").to_numpy()


def carried(chances, effect=0.0, metadata=METADATA, taxa=30):
    """The first taxa are abundant wherever they are held, each sample by its chance."""
    table = counts(metadata, 4 * taxa, np.outer(np.arange(4 * taxa) < taxa, effect), level=7)
    table.iloc[:taxa] *= np.random.default_rng(1).random((taxa, len(metadata))) < chances
    return table


def planted(results, taxa=30):
    return results.findings[results.findings["feature"] < f"F{taxa:04d}"]


def test_presence_and_the_fold_change_where_present_are_the_planted_ones():
    table = carried(np.where(IN_B, 0.75, 0.25), np.log(3) * IN_B)
    found, logs = planted(fit(table, METADATA, **QUICK)).set_index("feature"), np.log(table.where(table > 0))
    logs -= logs.iloc[30:].mean()
    plain = logs.loc[:, IN_B].mean(axis=1) - logs.loc[:, ~IN_B].mean(axis=1)
    assert found["kind"].tolist() == ["presence"] * 30
    assert found["present_difference"].median() == pytest.approx(0.5, abs=0.04)
    assert ((found["present_lower"] < 0.5) & (found["present_upper"] > 0.5)).mean() > 0.85
    assert (found["log_fold_change_where_present"] - plain).abs().median() < 0.06
    assert ((found["lower_where_present"] < np.log(3)) & (found["upper_where_present"] > np.log(3))).mean() > 0.85
    np.testing.assert_allclose(found["equalized_present_to"], found["present_to"], atol=0.02)
    assert found["log_fold_change"].notna().all()


@pytest.mark.parametrize("chance", [1.0, 0.5])
def test_a_taxon_that_is_found_as_often_on_both_sides_is_told_by_its_abundance(chance):
    found = planted(fit(carried(chance, 3.0 * IN_B), METADATA, **QUICK))
    assert len(found) > 25
    assert (found["kind"] == "abundance").mean() > 0.85


def test_a_shallow_run_is_no_difference_in_presence():
    table = counts(METADATA, 120, level=2)
    table.iloc[:30] = counts(METADATA, 30, 3.0 * IN_B, level=-1, seed=1).to_numpy()
    deep = planted(fit(table, METADATA, **QUICK))
    table[:] = np.random.default_rng(0).binomial(table, np.where(IN_B, 0.1, 1))
    shallow = planted(fit(table, METADATA, **QUICK))
    raw = (shallow["present_to"] - shallow["present_from"]).median()
    assert len(shallow) > 20
    assert raw < 0.2 < 0.35 < shallow["present_difference"].median() < deep["present_difference"].median() + 0.1
    assert shallow["equalized_present_from"].median() < shallow["present_from"].median() / 2


def test_groups_that_part_cleanly_still_get_an_interval():
    metadata = sample_sheet((8, 8))
    (row,) = planted(
        fit(carried(metadata["group"].to_numpy() == "B", 0, metadata, 1), metadata, **QUICK), 1
    ).itertuples()
    assert (row.kind, row.equalized_present_from, row.present_upper) == ("presence", 0, 1)
    # Newcombe's interval for eight of eight against none of eight starts at 0.54.
    assert 0.5 < row.present_lower < 0.7
    assert np.isnan(row.log_fold_change_where_present)


def test_a_slope_has_no_sides_and_is_per_unit():
    metadata = METADATA.assign(dose=METADATA["subject"].str[1:].astype(int) % 5)
    results = fit(carried(0.1 + 0.2 * metadata["dose"].to_numpy()), metadata, "~ dose", **QUICK)
    assert planted(results)["present_difference"].median() == pytest.approx(0.2, abs=0.02)
    assert planted(results)["equalized_present_to"].isna().all()
    assert "found in more samples, by " in "\n".join(result_lines(results))


def test_a_change_in_presence_is_from_the_baseline():
    results = fit(carried(np.where(METADATA["time"] > 0, 0.2, 0.8)), METADATA, "~ 1", **QUICK)
    sides = planted(results)[["equalized_present_from", "equalized_present_to", "present_difference"]].median()
    assert sides.tolist() == pytest.approx([0.8, 0.2, -0.6], abs=0.06)


def test_the_sentence_leads_with_presence_and_quotes_no_fold_change_that_counts_zeros():
    results = fit(carried(np.where(IN_B, 0.9, 0.3), taxa=3), METADATA, **QUICK)
    row = results.findings.iloc[0]
    line = next(line for line in result_lines(results) if row["feature"] in line)
    assert row["fold_change"] > 15 > 10 > row["share_to"] / row["share_from"]
    assert f"B vs A: found in {row['equalized_present_to']:.0%} of samples against" in line
    assert line.count(" times ") == line.partition("where present, ")[2].count(" times ") == 1
    assert "the share of samples that held it" in methods_paragraph(View(results))


@pytest.mark.parametrize(
    ("numbers", "sides", "words"),
    [
        ((0.59, 0.38, 0.74), (0.12, 0.71), "found in 71% of samples against 12% (38 to 74 points more)"),
        ((-1, -1, -0.62), (1, 0), "found in 0% of samples against 100% (62 to 100 points fewer)"),
        ((-0.031, -0.05, -0.012), (np.nan, np.nan), "found in fewer samples, by 3.1 points (1.2 to 5)"),
    ],
)
def test_presence_in_words(numbers, sides, words):
    assert str(presence_words(*numbers, sides)) == words


def test_an_outer_window_that_is_the_whole_study_is_left_out_of_the_sentence():
    results = fit(carried(1.0, 3.0 * IN_B * METADATA["time"].between(1, 2).to_numpy(), taxa=3), METADATA, **QUICK)
    for outer, is_told in (((0, 3), True), ((0, 4), False)):
        findings = results.findings.assign(earliest_start=outer[0], latest_end=outer[1])
        assert ("(at most" in "\n".join(result_lines(replace(results, findings=findings)))) == is_told


def test_values_that_are_not_reads_have_no_presence():
    found = fit(carried(1.0, 3.0 * IN_B) + 0.5, METADATA, transform="log", **QUICK).findings
    assert set(found["kind"]) == {"abundance"}
    assert found["present_lower"].isna().all()
