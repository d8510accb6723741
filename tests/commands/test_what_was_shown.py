"""A finding's sentence says what was shown, and the summary does not hide the main event."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import QUICK, counts, fit, gaussian, late_in, sample_sheet

import lsvcmm_cli
from lsvcmm_cli.commands.summary import result_lines
from lsvcmm_cli.report.page import render_report
from lsvcmm_cli.report.view import View


def printed(results):
    return "\n".join(" ".join(line.split()) for line in result_lines(results))


@pytest.fixture(scope="module")
def swinging():
    """Two of the subjects have a baseline. F0000 is 1 above it at times 1 and 2, and 1 below it at 3 and 4."""
    metadata = sample_sheet((30,)).query("time > 0 or subject < 'M002'")
    return counts(
        metadata, 20, np.outer(np.arange(20) == 0, np.array([0, 1, 1, -1, -1])[metadata["time"]]), 6
    ), metadata


def test_a_change_between_two_later_times_names_them(swinging):
    results = fit(*swinging, "~ 1", **QUICK)
    (row,) = results.findings.query("feature == 'F0000'").itertuples()
    assert row.from_start <= 1 <= row.from_end <= 2 < row.start <= row.end
    assert (row.direction, row.caveat) == ("down", "other baseline")
    assert row.lower < -2 < row.upper < 0
    assert re.search(r"F0000 change from time . to 2: \S+ times lower .*, time [34]", printed(results))
    (figure,) = lsvcmm_cli.plot(results, "F0000").values()
    assert "measured from" in [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    assert "log fold change over the window" not in set(figure.data["shows"])


def test_a_change_since_the_baseline_is_measured_from_it():
    metadata = sample_sheet((20,))
    results = fit(gaussian(metadata, 1, 4.0 * (metadata["time"] >= 3)), metadata, "~ 1", change_from=1)
    (row,) = results.findings.itertuples()
    assert (row.comparison, row.from_start, row.from_end, row.caveat) == ("change since time 1", 1, 1, "")


def test_a_diversity_that_differs_between_later_times_names_them():
    metadata = sample_sheet((30,)).query("time > 0 or subject < 'M002'")
    table = counts(
        metadata, 200, 0.5 * np.array([0, 1, 1, -1, -1])[metadata["time"]] * (np.arange(200) > 0)[:, None], -3
    )
    table.iloc[0] = 5000 - table.iloc[1:].sum()
    results = fit(table, metadata, "~ 1", community=True, **QUICK)
    (row,) = results.community.query("measure == 'richness'").itertuples()
    assert (row.caveat, row.from_end, row.start) == ("other baseline", 2, 3)
    assert row.upper < 0
    assert re.fullmatch("change from time . to 2", row.comparison)
    assert re.search(r"Richness is lower .*, measured from time . to 2 and not from the baseline", printed(results))


@pytest.mark.parametrize("seed", range(4))
def test_a_diversitys_pvalue_and_interval_agree(seed):
    metadata = sample_sheet((8,) * 5, seed=seed)
    effect = np.outer(np.arange(40) < 20, 0.2 * metadata["group"].map("ABCDE".index))
    table = counts(metadata, 40, effect, level=0, seed=seed)
    rows = fit(table, metadata, community=True, pairwise="group", min_prevalence=0.6, **QUICK).community
    rows = rows[rows["lower"].notna()]
    assert len(rows) > 20
    assert ((rows["lower"] * rows["upper"] > 0) == (rows["pvalue"] < 0.05)).all()


def test_a_standing_gap_between_communities_is_no_change():
    metadata, rng = sample_sheet((30, 30)), np.random.default_rng(0)
    course = np.outer(np.arange(40) < 20, -4.0 * (metadata["time"] >= 2)) + rng.normal(size=(40, 1))
    gap = np.outer(np.arange(40) < 15, -2.5 * (metadata["group"] == "B"))
    for change, differs in ((0, False), (np.outer(np.arange(40) >= 32, 2.5 * late_in(metadata)), True)):
        table = counts(metadata, 40, course + gap + change, level=2)
        rows = fit(table, metadata, community=True, change_from=0, **QUICK).community
        rows = rows.query("term == 'change(group[T.B])' and measure in ('aitchison', 'bray-curtis')")
        assert (rows["pvalue"] < 0.01).tolist() == [differs] * 2


def test_a_bin_of_several_visits_is_labelled_with_all_of_them():
    metadata = sample_sheet((10, 10), visits=20)
    results = fit(
        counts(metadata, 12, np.outer(np.arange(12) == 0, 4.0 * (metadata["group"] == "B"))), metadata, **QUICK
    )
    bins = results.fold_changes.query("feature == 'F0000'").dropna(subset="time")
    assert [time for row in bins.itertuples() for time in range(int(row.start), int(row.end) + 1)] == [*range(20)]
    labels = [
        f"{row.start:g}" if row.start == row.end else f"{row.start:g} to {row.end:g}" for row in bins.itertuples()
    ]
    assert re.search(r"in B (?:at|over) time (.*)\.", printed(results))[1] in labels
    overview = lsvcmm_cli.plot(results, top=0)["overview_group_T.B"]
    assert [label.get_text() for label in overview.axes[0].get_xticklabels()] == labels


def test_a_slopes_shares_name_the_halves_that_they_are_of():
    metadata = sample_sheet((40, 40))
    results = fit(counts(metadata, 12, np.outer(np.arange(12) == 0, 2 * metadata["age"])), metadata, "~ age", **QUICK)
    middle = f"{metadata['age'].median():.3g}"
    assert f"of reads (age ≤ {middle} → age > {middle})" in printed(results)
    assert f"(age \\u2264 {middle} " in render_report(View(results))


@pytest.fixture(scope="module")
def crowded():
    """Twenty minor taxa differ, and the commonest is ten times higher late in group B."""
    metadata = sample_sheet((20, 20))
    effects = np.outer([np.log(10)] + [4, -4] * 10 + [0] * 59, late_in(metadata))
    return fit(
        counts(metadata, 80, effects + np.array([4] + [-3] * 20 + [0] * 59)[:, None], level=6), metadata, **QUICK
    )


def test_a_tenfold_rise_of_the_commonest_taxon_is_found_and_told_first(crowded):
    row = crowded.findings.set_index("feature").loc["F0000"]
    assert row["lower"] < np.log(10) < row["upper"]
    text = printed(crowded)
    assert text.index("scarcer is F0000") < text.index("Features that differ")
    assert text.count("Where the stable taxa themselves moved most") == 1
    assert '<p id="shift">Some taxa take' in render_report(View(crowded))


def test_the_main_event_is_on_screen_whatever_its_caveats(crowded):
    caveats = np.where(crowded.findings["feature"] == "F0000", "one subject", "")
    assert len(caveats) > 15
    assert "\nF0000 B vs A: " in printed(replace(crowded, findings=crowded.findings.assign(caveat=caveats)))


def test_a_main_event_that_is_no_finding_is_named_as_that(crowded):
    tests = crowded.pvalues.assign(qvalue=crowded.pvalues["qvalue"].mask(crowded.pvalues["feature"] == "F0000", 0.3))
    text = printed(replace(crowded, pvalues=tests, findings=crowded.findings.query("feature != 'F0000'")))
    assert re.search(r"F0000 is \d+% in A and \d+% in B, but that is no finding \(q = 0.3\)", text)
    assert "is no finding" not in printed(crowded)


def test_a_finding_with_no_size_is_listed_apart_with_the_reason(crowded):
    findings = crowded.findings.set_index("feature")
    findings.loc["F0000", ["lower", "upper", "caveat"]] = -np.inf, np.inf, "absent;unsure size"
    results = replace(crowded, findings=findings.reset_index())
    text = printed(results)
    assert re.search(r"No size can be given for 1 finding:\nF0000 B vs A, time 3 to 4 .*a group has no reads", text)
    assert "unknown amount" not in text
    assert "No size can be given for 1 finding at the end" in render_report(View(results))


def test_a_change_from_a_baseline_that_could_hide_a_gap_says_so():
    metadata = sample_sheet((30, 30))
    rises = np.outer(np.arange(20) < 2, 5.0 * (metadata["group"] == "B") * (metadata["time"] > 0))
    table = counts(metadata, 20, rises - 5.0 * (np.arange(20) == 0)[:, None])
    caveats = fit(table, metadata, change_from=0, **QUICK).findings.set_index(["feature", "term"])["caveat"]
    marked = caveats.index[caveats.str.contains("sparse baseline")]
    assert ("F0001", "change(group[T.B])") in caveats
    assert list(marked) == [("F0000", "change(group[T.B])")]
