"""What `fit` and `merge` print at the end."""

import re
from dataclasses import replace
from math import log, nan

import numpy as np
import pytest
from support import DATA, counts, fit, gaussian, late_in, sample_sheet

import lsvcmm_cli
from lsvcmm_cli.commands.summary import result_lines
from lsvcmm_cli.results.merge import with_settings
from lsvcmm_cli.wording import size_words, when_words


def printed(results):
    return "\n".join(" ".join(line.split()) for line in result_lines(results))


def line_of(text, feature):
    return next(line for line in text.splitlines() if line.startswith(feature))


@pytest.fixture(scope="module")
def planted():
    """F0000 is 20 times higher late in group B, and F0001 as much lower."""
    metadata = sample_sheet((12, 12))
    return fit(counts(metadata, 30, np.outer([3, -3] + [0] * 28, late_in(metadata)), level=5), metadata)


@pytest.mark.parametrize(
    ("ratios", "is_bound", "words"),
    [
        ((12, 5, 30), False, "12 times higher (5 to 30)"),
        ((1 / 12, 1 / 3000, 1 / 5), False, "12 times lower (5 to 3,000)"),
        ((4, 1 / 2, 32), False, "4 times higher (2 lower to 32 higher)"),
        ((1 / 4, 1 / 32, 2), False, "4 times lower (2 higher to 32 lower)"),
        ((1.021, 1.012, 1.03), False, "1.021 times higher (1.012 to 1.03)"),
        ((2, 1.02, 3.9), False, "2 times higher (1.02 to 3.9)"),
        ((1 / 900, 1 / 27000, 1 / 30), True, "at least 30 times lower"),
        ((9, 1 / 2, 160), True, "higher by an unknown amount"),
        ((9, nan, nan), False, "9 times higher (no interval)"),
    ],
)
def test_ratios_in_words(ratios, is_bound, words):
    assert str(size_words(*map(log, ratios), is_ratio=True, is_bound=is_bound)) == words


def test_differences_and_times_in_words():
    assert str(size_words(-2.5, -4, -1, is_ratio=False)) == "2.5 lower (1 to 4)"
    assert str(size_words(0.5, -0.25, 1.25, is_ratio=False)) == "0.5 higher (0.25 lower to 1.25 higher)"
    assert [when_words(2, end, "day_of_life", "") for end in (2, 9)] == ["day 2", "days 2 to 9"]
    assert when_words(2, 9, "visit_week", "") == "weeks 2 to 9"
    assert when_words(2, 9, "timepoint", "") == "timepoint 2 to 9"


def test_a_finding_reads_as_its_row_of_the_table(planted):
    text, row = printed(planted), planted.findings.set_index("feature").loc["F0001"]
    said = re.fullmatch(
        r"F0001 B vs A: (\S+) times lower \((\S+) to (\S+)\), time 3 to 4 (?:\(at most .*\) )?"
        r"(\S+)% → (\S+)% of reads in (\S+)% → (\S+)% of samples q = (\S+)",
        line_of(text, "F0001"),
    )
    expected = [*np.exp(-row[["log_fold_change", "upper", "lower"]].to_numpy(float))]
    expected += [*100 * row[["share_from", "share_to", "present_from", "present_to"]], row["qvalue"]]
    assert list(map(float, said.groups())) == pytest.approx(expected, rel=0.05)
    assert float(said[2]) < np.exp(3) < float(said[3])
    assert "B vs A 2 (1 higher, 1 lower)" in text
    assert "[" not in text


def test_the_command_points_to_the_findings_and_counts_clusters(lsvcmm, files):
    metadata = files[1].read_text().splitlines()
    cages = ["cage", *(f"c{int(line.split()[1][1:]) // 2}" for line in metadata[1:])]
    files[1].write_text("".join(f"{line}\t{cage}\n" for line, cage in zip(metadata, cages, strict=True)))
    messages = lsvcmm("fit", *files, "--cluster", "cage", "--fdr", 0.2, "--prefix", "a")
    assert "Subjects: 20 in 10 clusters" in messages
    assert "the findings are in a_findings.tsv" in messages


def test_only_the_caveats_shown_are_explained(planted):
    findings = planted.findings.assign(caveat=["absent;where present", ""])
    text, row = printed(replace(planted, findings=findings)), findings.iloc[0]
    bound = re.search(r"at least (\S+) times .* \[absent\] \[where present\]$", line_of(text, row["feature"]))
    assert float(bound[1]) == pytest.approx(np.exp(min(abs(row["lower"]), abs(row["upper"]))), rel=0.05)
    assert re.findall(r"(?m)^\[(.*?)\]", text) == ["absent", "where present"]


def test_an_interval_that_includes_no_change_says_so(planted):
    unsure = planted.findings.assign(log_fold_change=1.0, lower=-1.0, upper=3.0, caveat="unsure size")
    text = printed(replace(planted, findings=unsure))
    assert re.search(r"2.7 times higher \(2.7 lower to 20 higher\).*\[unsure size\]", line_of(text, "F0000"))


@pytest.mark.parametrize("baseline", ["mean", "typical"])
def test_in_format_2_shifts_of_the_baseline_do_not_crowd_out_the_rest(baseline):
    metadata = sample_sheet((12, 12))
    results = fit(counts(metadata, 60, np.outer([4, -4] * 8 + [0] * 44, late_in(metadata)), level=5), metadata)
    last = results.findings["feature"].iloc[-1]
    results.findings["caveat"] = np.where(results.findings["feature"] == last, "", "baseline")
    results = with_settings(replace(results, run=results.run | {"format_version": 2}), baseline=baseline)
    text, total = printed(results), len(results.significant)
    assert re.findall(r"(?m)^F\d+", text)[0] == last
    assert f"12 of {total} findings" in text
    assert f"{total - 1} of the {total} findings move with the baseline" in text
    assert ("--baseline typical" in text) == (baseline == "mean")


def test_differences_dates_joint_tests_and_constant_terms():
    metadata = sample_sheet((10, 10, 10))
    table = gaussian(metadata, 2, [8 * (metadata["group"] == "B"), 4 * metadata["age"]])
    dated = metadata.assign(time="2024-03-0" + (metadata["time"] + 1).astype(str))
    text = printed(fit(table, dated, constant="age"))
    assert re.search(r"F0000 B vs A: [78]\.\d+ higher \(\S+ to \S+\), 2024-03-01 to 2024-03-05", text)
    assert re.search(r"F0001 per unit of age: [34]\.\d+ higher \(\S+ to \S+\), over the whole study", text)
    assert re.search(r"F000. C vs B: \S+ lower \(\S+ to \S+\), 2024-03-01 to 2024-03-05 q = \S+ \(joint test\)", text)
    assert "C vs A none" in text
    assert "nan" not in text.casefold()


def test_a_turn_takes_two_rows_in_order_of_time():
    metadata = sample_sheet((15, 15), visits=6)
    shape = np.array([5, 5, 0, 0, -7, -7])[metadata["time"]] * (metadata["group"] == "B").to_numpy()
    text = printed(fit(gaussian(metadata, 1, shape), metadata))
    assert re.search(r"F0000 B vs A: \S+ higher .*, time 0 to 1 .*q = \S+\nthen \S+ lower .*, time 4 to 5", text)
    assert "B vs A 1 each in turn" in text


def test_a_comparison_that_has_two_terms_is_told_once():
    metadata = sample_sheet((12, 12))
    results = fit(gaussian(metadata, 1, 6 * late_in(metadata, "A")), metadata, change_from="first", pairwise="group")
    assert {"change(Intercept)", "change(group=A)", "group[T.B]", "group[B - A]"} <= set(results.findings["term"])
    told = re.findall(r"(?m)^F0000 (.*):", printed(results))
    assert sorted(told) == ["B vs A", "change since time 0, B vs A", "change since time 0, among A"]


@pytest.mark.parametrize(("no", "yes"), [("no", "yes"), ("absent", "present")])
def test_factors_with_the_same_levels_are_told_apart(no, yes):
    metadata = sample_sheet((12, 12))
    table = gaussian(metadata, 1, 6 * late_in(metadata))
    text = printed(fit(table, metadata.replace({"A": no, "B": yes, "F": no, "M": yes}), "~ group + sex"))
    assert f"F0000 {yes} vs {no} (group): " in text
    assert f"{yes} vs {no} (sex) none" in text


def test_mirrored_pairs_are_told_once():
    metadata = sample_sheet((10, 10, 10))
    results = fit(gaussian(metadata, 1, 6 * late_in(metadata)), metadata, pairwise="group", reference="group=B")
    told = re.findall(r"(?m)^F0000 (.) vs (.):", printed(results))
    assert sorted(map(sorted, told)) == [["A", "B"], ["B", "C"]]


@pytest.mark.parametrize("options", [{}, {"pairwise": "group"}, {"pairwise": "group", "reference": "group=yes"}])
def test_comparisons_whose_sparse_curves_are_all_zero_are_still_told(options):
    metadata = sample_sheet((12, 12))
    table = gaussian(metadata, 1, 6 * late_in(metadata))
    metadata = metadata.replace({"A": "no", "B": "yes", "F": "no", "M": "yes"})
    text = printed(fit(table, metadata, "~ group + sex", lambda_=1000, **options))
    assert len(re.findall(r"(?m)^F0000 \w+ vs \w+ \(group\): ", text)) == 1
    assert "yes vs no (sex) none" in text


def test_the_dominant_bloom_leads_and_the_table_keeps_its_order():
    metadata = sample_sheet((12, 12))
    effects = np.outer([2] + [5, -5] * 8 + [0] * 63, late_in(metadata))
    effects[0] += 6
    results = fit(counts(metadata, 80, effects - 2 * (np.arange(80) < 17)[:, None], level=5), metadata)
    assert results.findings["feature"].iloc[0] != "F0000"
    assert re.findall(r"(?m)^F\d+", printed(results))[0] == "F0000"


def test_the_summary_says_what_taxa_are_compared_with(planted):
    text = printed(planted)
    assert "compared with the stable taxa: the two thirds of the 30 commonest" in text
    said = re.search(r"they hold (\d+)% of the reads in A and (\d+)% in B at time (\d)", text)
    shares, time, groups = planted.observations.shares, planted.observations.time, planted.observations.groups[-1]
    stable = shares[planted.features["stable"].to_numpy(bool)].sum(axis=0)
    expected = [100 * stable[(time == int(said[3])) & (groups == code)].mean() for code in (0, 1)]
    assert [int(said[1]), int(said[2])] == pytest.approx(expected, abs=0.51)


def test_a_folder_in_format_1_is_told_by_its_intervals():
    results = lsvcmm_cli.read_results(DATA / "format_1")
    text = printed(results)
    assert "Otu0002 Blautia genotype[T.WT]: higher (peak effect +5.81), weeks 16 to 22" in text
    assert "Otu0005 Streptococcus genotype[T.WT]: no single time located" in text
    assert all(feature in text for feature in results.significant["feature"])


def test_a_joint_tests_qvalue_is_explained_and_its_stable_taxa_are_told_between_any_two_levels():
    metadata = sample_sheet((10, 10, 10))
    bloom = metadata["group"].map({"A": 3.0, "B": 0.0, "C": 6.0}).to_numpy()
    table = counts(metadata, 30, np.pad([bloom], ((0, 29), (0, 0))), level=5)
    text = printed(fit(table, metadata, transform="clr"))
    assert "(joint test) The q-value is for any difference among the levels" in text
    assert re.search(r"moved most, they hold \S+ of the reads in B and \S+ in C at", text)


def test_without_findings_the_nearest_is_named_and_times_keep_their_unit():
    metadata = sample_sheet().rename(columns={"time": "visit_week"})
    results = fit(counts(metadata, 20), metadata, time="visit_week", fdr=1e-6)
    nearest = results.pvalues.sort_values("pvalue", kind="stable")["feature"].iloc[0]
    assert f"The nearest is {nearest} (B vs A)" in printed(results)
    assert "from week 0 to 4" in printed(results)


def test_warnings_name_the_column_of_levels_that_say_nothing_alone():
    metadata = sample_sheet((2, 2))
    metadata["treated"] = metadata["group"].map({"A": "No", "B": "Yes"})
    results = fit(counts(metadata, 20), metadata, "~ treated")
    assert "any discovery about 'Yes vs No (treated)'" in " ".join(results.warnings)


def test_missed_visits_are_told_in_their_unit():
    metadata = sample_sheet().query("group == 'A' or time < 3").rename(columns={"time": "week_num"})
    assert "no samples around weeks 3, 4," in " ".join(fit(counts(metadata, 20), metadata, time="week_num").warnings)
