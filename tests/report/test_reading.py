"""The report as its reader uses it: by clicking and typing, on a laptop and on a phone."""

import io
import re
import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from support import counts, late_in, sample_sheet, save

import lsvcmm_cli
from lsvcmm_cli.commands.main import main

GENERA = ["Blautia", "Dorea", "Roseburia", "Prevotella", "Alistipes", "Akkermansia", "Veillonella"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """In B, Blautia is higher late, Dorea lower throughout and Roseburia higher at time 1. Veillonella is very rare."""
    place, metadata = tmp_path_factory.mktemp("reading"), sample_sheet((16, 16))
    metadata["cage"] = "c" + (metadata["subject"].str[1:].astype(int) // 2).astype(str)
    is_b, effect = (metadata["group"] == "B").to_numpy(), np.zeros((30, len(metadata)))
    effect[:3] = 4 * late_in(metadata), -3 * is_b, 5 * is_b * (metadata["time"] == 1).to_numpy()
    table = counts(metadata, 30, effect, level=5)
    table.iloc[6, 1:] = 0
    names = [*GENERA, *["Clostridium"] * 23]
    lineages = [f"k__Bacteria;f__Family_{index % 3};g__{name};s__some_species" for index, name in enumerate(names)]
    pd.Series(lineages, table.index.rename("Feature ID"), name="Taxon").to_csv(place / "taxonomy.tsv", sep="\t")
    options = ["--formula", "group", "--taxonomy", place / "taxonomy.tsv", "--sizes", "all", "--fdr", "0.01"]
    assert main(list(map(str, ["fit", *save(place, table, metadata), *options, "--report", "-o", place / "out"]))) == 0
    return place / "out"


def listed(page):
    return sorted(name.split()[1] for name in page.locator("#table .row a").all_inner_texts())


def saved_by(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.path().read_bytes()


def test_it_opens_on_the_answer_and_the_doubts(opened, folder):
    page = opened(folder)
    assert page.inner_text("h1") == "Which taxa differ by group, and when?"
    assert "160 samples from 32 subjects, over time 0 to 4" in page.inner_text("#headline")
    assert re.search(r"Blautia some species, B vs A: \d+ times higher .* time 3 to 4", page.inner_text("#leading"))
    assert re.search(r"(?s)counted as independent.*--cluster cage", page.inner_text("#warnings li"))
    assert page.locator("#warnings").bounding_box()["y"] < 300
    assert "treated as independent" in page.inner_text("#methods")
    assert str(folder.parent) not in (folder / "report.html").read_text("utf-8")


def test_any_taxon_has_an_answer(opened, folder):
    page, results = opened(folder), lsvcmm_cli.read_results(folder)
    page.fill("#search", "SOME_species blautia")
    assert listed(page) == ["Blautia"]
    page.fill("#search", "akkermansia")
    page.click("#others summary")
    (test,) = results.pvalues.query("feature == 'F0005'").itertuples()
    (size,) = results.fold_changes.query("feature == 'F0005' and time != time").itertuples()
    words = page.inner_text("#others")
    assert f"B vs A: not found (p = {test.pvalue:.2g}, q = {test.qvalue:.2g})" in words
    assert f"more than {np.exp(-size.lower):.2g} times lower, or more than {np.exp(size.upper):.2g} times" in words
    chart = page.locator("#others svg")
    ticks = {
        float(own.text_content()): float(own.get_attribute("y")) - 4 for own in chart.locator("[text-anchor=end]").all()
    }
    heights = [float(dot.get_attribute("cy")) for dot in chart.locator("circle").all()]
    read = np.polyval(np.polyfit(list(ticks.values()), list(ticks), 1), heights)
    table, sheet = (pd.read_csv(folder.parent / name, sep="\t", index_col=0) for name in ("table.tsv", "meta.tsv"))
    means = (100 * table.loc["F0005"] / table.sum()).groupby([sheet["group"], sheet["time"]]).mean()
    np.testing.assert_allclose(read, means, atol=0.005 * means.max())
    page.fill("#search", "veillonella")
    assert re.search(r"F0006.*not tested.*prevalence below 0.05", page.inner_text("#others"))
    page.fill("#search", "salmonella")
    assert "No taxon in the table has that name" in page.inner_text("#others")


def test_the_filters_and_the_table_as_it_is_filtered(opened, folder):
    page = opened(folder)
    assert listed(page) == ["Blautia", "Dorea", "Roseburia"]
    page.select_option("#direction", "higher")
    assert listed(page) == ["Blautia", "Roseburia"]
    page.select_option("#time", label="At time 4")
    assert listed(page) == ["Blautia"]
    header, *lines = (folder / "findings.tsv").read_text("utf-8").splitlines()
    wanted = [header, *(line for line in lines if line.startswith("F0000\t"))]
    assert saved_by(page, page.locator("#export")).decode().splitlines() == wanted


def test_links_back_and_reload_keep_the_place(opened, folder):
    page = opened(folder)
    page.select_option("#direction", "lower")
    page.click("#table .row")
    address = page.url
    page.click("nav >> text=Methods")
    assert page.url.split("#")[1].startswith("methods")
    page.go_back()
    page.reload()
    assert (listed(page), page.input_value("#direction")) == (["Dorea"], "lower")
    assert "Dorea" in page.inner_text("#detail h3")
    page.go_back()
    assert page.locator("#detail").count() == 0
    page.goto("about:blank")
    page.goto(address)
    assert 0 <= page.locator("#table .chosen").bounding_box()["y"] < 200


def test_every_figure_is_saved_as_svg_and_png(opened, folder):
    page = opened(folder)
    page.click("#table .row")
    figures = page.locator("figure").all()
    assert len(figures) == 7
    for figure in figures:
        assert len(list(ET.fromstring(saved_by(page, figure.locator("button >> text=SVG"))).itertext())) > 5
        pixels = np.asarray(Image.open(io.BytesIO(saved_by(page, figure.locator("button >> text=PNG")))).convert("L"))
        assert pixels.shape[1] > 800
        assert 0.005 < (pixels < 200).mean() < 0.9


def test_by_keyboard_on_a_phone_and_on_paper(opened, folder):
    page = opened(folder)
    page.set_viewport_size({"width": 375, "height": 700})
    page.reload()
    page.focus("#table th:last-child button")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.evaluate("document.activeElement.textContent") == page.inner_text("#detail h3")
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert all(chart.bounding_box()["width"] <= 375 for chart in page.locator("#detail svg").all())
    page.emulate_media(media="print")
    assert [page.is_visible(part) for part in ("nav", "#search", "#table", "#warnings")] == [False, False, True, True]


def test_the_composition_is_the_mean_shares_and_the_courses_go_by_pattern(folder):
    results = lsvcmm_cli.read_results(folder)
    figures = lsvcmm_cli.plot(results, top=0)
    table, sheet = (pd.read_csv(folder.parent / name, sep="\t", index_col=0) for name in ("table.tsv", "meta.tsv"))
    drawn = figures["composition_group_T.B"].data.set_index(["taxon", "group", "time"])["value"]
    means = (table.loc["F0000"] / table.sum()).groupby([sheet["group"], sheet["time"]]).mean()
    np.testing.assert_allclose(drawn["Blautia some species"], means, rtol=1e-4)
    np.testing.assert_allclose(drawn.groupby(["group", "time"]).sum(), 1, rtol=1e-4)
    patterns = figures["courses_group_T.B"].data.groupby("feature")["pattern"].first()
    assert patterns.tolist() == ["from then on", "throughout", "for a time"]


def test_the_heat_maps_share_one_key_with_numbers(opened, example_results):
    cards = opened(example_results).locator("#heatmaps svg").all()
    keys = {
        tuple(re.findall(r"\d+× (?:higher|lower)", card.text_content()))
        for card in cards
        if "fold change" in card.text_content()
    }
    assert len(cards) > 2
    assert [len(key) for key in keys] == [2]
