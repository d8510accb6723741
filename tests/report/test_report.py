import re
import shutil
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from support import DATA, counts, fit, gaussian, late_in, sample_sheet

import lsvcmm_cli
from lsvcmm_cli.labels import taxon_name

MARKUP = '</script><img src=x onerror="document.title=1">$x^$'


def column(page, number):
    return page.locator(f"#table .row td:nth-child({number})").all_inner_texts()


def shaded_ticks(page):
    """For each chart of the open finding, the times on its axis that lie in a shaded window."""
    return page.evaluate(
        """[...document.querySelectorAll("#detail svg")].map((svg) => {
            const spans = [...svg.querySelectorAll(".window")].map((rect) => rect.getBBox());
            const isShaded = (x) => spans.some((span) => span.x <= x && x <= span.x + span.width);
            const ticks = [...svg.querySelectorAll("text[text-anchor=middle][x]")].slice(0, -1);
            return ticks.filter((tick) => isShaded(+tick.getAttribute("x"))).map((tick) => tick.textContent);
        })"""
    )


def test_the_heat_map_shows_the_estimates_and_the_bands(opened, example_results):
    page, results = opened(example_results), lsvcmm_cli.read_results(example_results)
    rows = "feature == 'Otu0018' and term == 'genotype[T.KO]'"
    page.check("#scale input[value=model]")
    row = page.locator("#heatmaps > div").first.locator(".row", has_text="Otu0018")
    fills = [cell.get_attribute("fill") for cell in row.locator("rect").all()]
    assert [fill == "#ffffff" for fill in fills] == (results.coefficients.query(rows)["estimate"] == 0).tolist()
    red, _, blue = map(int, fills[2][4:-1].split(","))
    assert red > blue
    assert row.locator("circle").count() == results.bands.query(rows)["excludes_zero"].sum() == 3
    start, end = results.findings.query(rows).iloc[0][["start", "end"]]
    box, cells = row.locator(".window").bounding_box(), [cell.bounding_box() for cell in row.locator("rect").all()]
    boxed = [box["x"] < cell["x"] + cell["width"] / 2 < box["x"] + box["width"] for cell in cells]
    assert boxed == [start <= week <= end for week in results.run["design"]["grid"]]
    row.click()
    assert "Otu0018 Bacteroides" in page.inner_text("#detail h3")
    assert re.match(
        rf"KO vs WT, among ED/CIS: \d+ times higher \(.*\), weeks 4 to {end:g} ", page.inner_text(".verdict")
    )
    assert shaded_ticks(page) == [[str(week) for week in range(4, int(end) + 1, 2)]] * 2
    assert page.locator("#detail svg").count() == 2


def test_a_finding_opens_on_its_fold_changes(opened, example_results):
    page, results = opened(example_results), lsvcmm_cli.read_results(example_results)
    rows = "feature == 'Otu0018' and term == 'genotype[T.KO]'"
    sizes = results.fold_changes.query(rows).dropna(subset="time")["log_fold_change"]
    row = page.locator("#heatmaps > div").first.locator(".row", has_text="Otu0018")
    assert row.locator("title").nth(2).text_content().endswith(f": {np.exp(sizes.iloc[2]):.2g} times higher")
    row.click()
    shares, chart = page.locator("#detail svg").all()
    assert shares.get_attribute("aria-label").startswith("relative abundance of Otu0018 Bacteroides over time")
    assert "higher over weeks 4 to" in chart.get_attribute("aria-label")
    ticks = {own.text_content(): float(own.get_attribute("y")) - 4 for own in chart.locator("[text-anchor=end]").all()}
    heights = [float(dot.get_attribute("cy")) for dot in chart.locator("circle").all()]
    heights.append(float(re.match(r"M\S+ (\S+)H", chart.locator(".quoted").get_attribute("d"))[1]))
    read = (ticks["same"] - np.array(heights)) / (ticks["same"] - ticks["16× higher"]) * np.log(16)
    assert read == pytest.approx([*sizes, *results.findings.query(rows)["log_fold_change"]], abs=1e-4)


def test_the_report_opens_on_the_community(reported):
    metadata = sample_sheet((10, 10))
    table = counts(metadata, 40, -6 * np.outer(np.arange(40) % 4 == 0, late_in(metadata)))
    page = reported(fit(table, metadata.replace({"group": {"B": MARKUP}}), reference="group=A", community=True))
    assert page.locator("section").first.get_attribute("id") == "community"
    assert page.inner_text("#verdicts h3") == f"{MARKUP} vs A"
    assert "The communities differ from time 3 to time 4" in page.inner_text("#verdicts")
    assert page.locator("#community img").count() == 2


def test_the_table_lists_searches_and_sorts_the_findings(opened, example_results):
    page = opened(example_results)
    findings = lsvcmm_cli.read_results(example_results).findings
    listed = zip(column(page, 1), column(page, 2), strict=True)
    assert sorted(listed) == sorted(zip(findings["name"], findings["comparison"], strict=True))
    page.click("#table .row")
    assert page.inner_text("#detail h3") == column(page, 1)[0]
    page.click("th[data-key=size]")
    ratios, points = (findings[findings["kind"] == kind] for kind in ("abundance", "presence"))
    by_size = [
        ratios.sort_values("fold_change", ascending=False),
        points.sort_values("present_difference", ascending=False),
    ]
    assert column(page, 1) == [name for rows in by_size for name in rows["name"]]
    page.select_option("#term", "sex[T.M]")
    assert column(page, 1) == ["Otu0026 Bacteroides"]
    page.select_option("#term", "")
    page.fill("#search", "neisseriaceae T.KO")
    assert column(page, 1) == ["Otu0024 Neisseria"]
    page.click("#table .row")
    assert "Otu0024" in page.inner_text("#detail h3")


def test_the_design_and_the_methods(opened, example_results):
    page = opened(example_results)
    cells = [list(map(int, row.split("\t")[1:])) for row in page.locator("#visits tbody tr").all_inner_texts()]
    assert [cells[0][0] + cells[1][0], sum(cells[0][1:] + cells[1][1:])] == [65, 294]
    for text in ("294 samples from 65 subjects", "genotype = WT", "pseudocount 0.5", "Fontaine"):
        assert text in page.inner_text("#methods")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt.length > 30)")


def test_markup_in_ids_and_levels_stays_text(reported):
    metadata = sample_sheet((10, 10))
    table = counts(metadata, 5, np.outer([5, 0, 0, 0, 0], late_in(metadata))).rename(index={"F0000": MARKUP})
    table.loc[MARKUP, (metadata["group"] == "A").to_numpy()] = 0
    page = reported(fit(table, metadata.replace({"group": {"B": MARKUP}}), reference="group=A"))
    assert [column(page, 1)[0], column(page, 2)[0]] == [MARKUP, f"{MARKUP} vs A"]
    assert MARKUP in page.text_content("#warnings")
    assert page.locator("img:not([src^='data:image/svg'])").count() == 0
    page.click("#leading a")
    assert page.inner_text("#detail h3") == MARKUP
    assert page.title().startswith("lsvcmm")


def test_no_findings_shows_the_nearest(reported):
    metadata = sample_sheet()
    results = fit(gaussian(metadata, 30), metadata, fdr=0.001)
    page = reported(results)
    assert "No findings" in page.inner_text("#headline")
    assert column(page, 1) == results.pvalues.sort_values("pvalue", kind="stable")["feature"][:10].tolist()


def test_a_finding_that_no_band_confirms_has_its_window(reported):
    metadata = sample_sheet((40, 40), visits=12)
    table = gaussian(metadata, 1)
    means = table.T.groupby([metadata["group"], metadata["time"]]).transform("mean").T
    results = fit(table - means + 0.6 * (metadata["group"] == "B") * (-1) ** metadata["time"].to_numpy(), metadata)
    page = reported(results)
    assert results.intervals.empty
    assert column(page, 1) == ["F0000"]
    assert column(page, 4)[0].startswith(f"time {results.findings['start'].min():g}")
    assert page.locator("#scale input[value=relative]").count() == 0


def test_a_folder_in_format_1_falls_back_to_its_intervals(lsvcmm, opened, tmp_path):
    shutil.copytree(DATA / "format_1", "old")
    lsvcmm("report", "old")
    page = opened(tmp_path / "old")
    assert [column(page, number)[0] for number in (1, 3, 4)] == [
        "Otu0002 Blautia",
        "higher (peak effect +5.81)",
        "weeks 16 to 22",
    ]
    page.click("#table .row")
    assert shaded_ticks(page) == [["16", "18", "20", "22"]] * 2
    assert column(page, 3)[-1] == "no single time located"
    assert "the test pools evidence across times" in page.inner_text("#findings")
    assert page.locator("#scale").count() == 0
    assert "Run the fit again" in lsvcmm("plot", "old", "--scale", "relative", status=1)


def test_the_toggle_shows_relative_abundance_with_its_zeros(reported):
    metadata = sample_sheet((10, 10))
    table = counts(metadata, 20, level=5)
    table.iloc[0] *= (1 - late_in(metadata)).astype(int)
    page = reported(fit(table, metadata))
    assert [column(page, 5)[0].split(" → ")[1], column(page, 7)[0]] == ["0%", "absent"]
    assert column(page, 3)[0].startswith("found in 0% of samples against")
    page.click("#table .row")
    assert "only a bound" in page.inner_text("#detail .caveat")
    chart = page.locator("#detail svg").first
    page.check("#scale input[value=model]")
    assert chart.get_attribute("aria-label").startswith("CLR abundance (natural log)")
    page.check("#scale input[value=relative]")
    assert chart.get_attribute("aria-label").startswith("relative abundance")
    heights = {
        tick.text_content(): float(tick.get_attribute("y")) - 4 for tick in chart.locator("[text-anchor=end]").all()
    }
    means = np.array([float(dot.get_attribute("cy")) for dot in chart.locator("circle").all()])
    true = (table.iloc[0] / table.sum()).groupby([metadata["group"], metadata["time"]]).mean().to_numpy()
    assert means[true == 0] == pytest.approx([heights["0"]] * 2, abs=0.01)
    assert 10 ** ((heights["1%"] - means[true > 0]) / (heights["1%"] - heights["10%"])) / 100 == pytest.approx(
        true[true > 0], rel=1e-3
    )
    points = re.findall(
        r"M\S+ (\S+?)h0", "".join(path.get_attribute("d") for path in chart.locator("[stroke-linecap]").all())
    )
    divider = float(re.match(r"M\S+ (\S+)H", chart.locator("[stroke-dasharray]").get_attribute("d"))[1])
    assert sum(float(height) > divider for height in points) == (table.iloc[0] == 0).sum()


@pytest.mark.parametrize(
    ("formula", "options", "comparison"),
    [
        ("~ 1", {}, "change since time 0"),
        ("~ group", {"change_from": "first"}, "change since time 0, among A"),
        ("~ group", {"cluster": "cage"}, "B vs A"),
        ("~ group", {"inference": "moderated"}, "B vs A"),
        ("~ group", {"family": "tweedie"}, "B vs A"),
    ],
)
def test_each_kind_of_analysis_opens_on_its_findings(reported, formula, options, comparison):
    metadata = sample_sheet((16, 16))
    metadata["cage"] = "c" + (metadata["subject"].str[1:].astype(int) // 2).astype(str)
    table = counts(metadata, 15, np.outer([5] + [0] * 14, late_in(metadata, "A")))
    results = fit(table, metadata, formula, baseline="typical", **options)
    page, found = reported(results), results.findings.query("feature == 'F0000' and comparison == @comparison").iloc[0]
    rows = list(zip(column(page, 1), column(page, 2), column(page, 4), strict=True))
    times = " to ".join(f"{time:g}" for time in sorted({found["start"], found["end"]}))
    assert [row[2].split(" (")[0] for row in rows if row[:2] == ("F0000", comparison)] == [f"time {times}"]
    page.check("#scale input[value=relative]")
    for row in page.locator("#table .row").all():
        row.click()
        assert "NaN" not in page.inner_html("#detail")


@pytest.mark.parametrize("inference", ["none", "bootstrap", "calibrated"])
def test_dates_gaps_joint_tests_and_constant_terms(reported, inference):
    metadata = sample_sheet((8, 8, 8)).query("group != 'C' or time < 4")
    table = gaussian(metadata, 2, 6 * late_in(metadata) + 4 * metadata["age"].to_numpy())
    metadata = metadata.assign(time="2024-03-0" + (metadata["time"] + 1).astype(str))
    page = reported(fit(table, metadata, constant="age", inference=inference))
    page.check("#scale input[value=model]")
    assert (
        page.locator("#heatmaps rect[fill='#B8B8B8']").count()
        == page.locator("#heatmaps > div").nth(1).locator(".row").count()
    )
    assert ("2024-03-04 to 2024-03-05" in column(page, 4)) == (inference != "none")
    assert ("over the whole study" in column(page, 4)) == (inference != "none")
    for row in page.locator("#table .row").all():
        row.click()
        assert "NaN" not in page.inner_html("#detail")


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_plot_saves_each_format(lsvcmm, example_results, tmp_path, kind, start):
    lsvcmm("plot", example_results, "--format", kind, "--term", "sex[T.M]", "--dpi", 60, "-o", "figures")
    saved = {path.stem: path.read_bytes() for path in (tmp_path / "figures").glob(f"*.{kind}")}
    of_term = {f"{name}_sex_T.M" for name in ("composition", "heatmap", "overview", "courses", "Otu0026")}
    assert set(saved) == {"visits", "pvalues", *of_term}
    assert all(content.startswith(start) for content in saved.values())
    if kind == "svg":
        assert {"week", "fold change"} <= set(ET.fromstring(saved["Otu0026_sex_T.M"]).itertext())


def test_plot_takes_any_fitted_feature(lsvcmm, example_results, tmp_path):
    shutil.copytree(example_results, "out")
    lsvcmm("plot", "out", "--feature", "Otu0001", "--dpi", 50)
    assert len(list((tmp_path / "out/figures").glob("Otu0001_*.png"))) == 4
    assert "was not fitted" in lsvcmm("plot", "out", "--feature", "Otu0300", status=1)
    assert "Did you mean 'sex[T.M]'" in lsvcmm("plot", "out", "--term", "sex[M]", status=1)


@pytest.mark.parametrize(
    ("feature", "taxonomy", "name"),
    [
        ("Otu1", "Bacteria;Enterobacteriaceae;Enterobacteriaceae_unclassified", "Otu1 Enterobacteriaceae"),
        ("0123456789abcdef0123456789abcdef", "k__B;g__Bacteroides;s__ovatus", "Bacteroides ovatus"),
        ("k__B;f__Lachnospiraceae;unclassified", None, "Lachnospiraceae unclassified"),
        ("k__B|g__Bacteroides|s__Bacteroides_ovatus", None, "Bacteroides ovatus"),
        ("Otu2", None, "Otu2"),
    ],
)
def test_taxon_names(feature, taxonomy, name):
    assert taxon_name(feature, taxonomy) == name
