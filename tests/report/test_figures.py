"""What the saved figures hold."""

import xml.etree.ElementTree as ET

import numpy as np
import pytest
from matplotlib.colors import to_hex
from support import counts, fit, late_in, sample_sheet

import lsvcmm_cli
from lsvcmm_cli.report import figures
from lsvcmm_cli.report.share_axis import ShareAxis
from lsvcmm_cli.report.view import WINDOW_COLOUR, View

METADATA = sample_sheet((10, 10))
TABLE = counts(METADATA, 20, np.outer([-6] + [0] * 19, late_in(METADATA)), level=4)


def texts(path):
    return set(ET.parse(path).getroot().itertext())


def drawn(results, **options):
    view = View(results)
    with figures.style():
        return figures.finding(view, view.terms[-1], 0, **options).axes


@pytest.mark.parametrize("dates", [False, True])
def test_both_panels_shade_the_window(dates):
    metadata = METADATA.assign(time="1970-01-0" + (METADATA["time"] + 1).astype(str)) if dates else METADATA
    for axes in drawn(fit(TABLE, metadata)):
        (shade,) = (patch for patch in axes.patches if to_hex(patch.get_facecolor()).upper() == WINDOW_COLOUR)
        edges = shade.get_patch_transform().transform(shade.get_path().vertices)[:, 0]
        assert [edges.min(), edges.max()] == pytest.approx([3, 4], abs=0.1)


def test_relative_abundance_shows_every_sample_and_its_zeros_apart():
    axes = drawn(fit(TABLE, METADATA), relative=True)[0]
    heights = np.concatenate([np.asarray(points.get_offsets())[:, 1] for points in axes.collections[1::2]])
    shares = (TABLE.iloc[0] / TABLE.sum()).to_numpy()
    ticks = {label.get_text(): label.get_position()[1] for label in axes.get_yticklabels()}
    assert ticks["1%"] == -2
    assert 10 ** heights[shares > 0] == pytest.approx(shares[shares > 0], rel=1e-5)
    assert len(set(heights[shares == 0])) == (shares == 0).sum() > 10
    assert axes.get_ylim()[0] < heights.min() < ticks["0"] < heights[shares == 0].max() < heights[shares > 0].min()


@pytest.mark.parametrize("shares", [[0.0], [0.01], [1.0], [0.02, 0.03], [0, 1e-12, 1], [np.nan, 0.5]])
def test_the_axis_of_shares_holds_them_and_has_a_scale(shares):
    axis = ShareAxis.holding(np.array(shares))
    heights = axis.heights(np.array(shares), spread=True)
    assert all(axis.limits[0] < height < axis.limits[1] for height in [*heights[~np.isnan(shares)], *axis.ticks])
    assert 3 <= len(axis.ticks) <= 7


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({}, ["CLR abundance (natural log)", "effect (natural log-fold)"]),
        ({"transform": "none"}, ["value (the table's units)", "effect (the table's units)"]),
        ({"family": "tweedie"}, ["ln((count + 0.5) / depth)", "natural log fold change"]),
    ],
)
def test_the_axes_name_their_scales(options, labels):
    assert [axes.get_ylabel() for axes in drawn(fit(TABLE, METADATA, **options))] == labels


def test_plot_draws_the_findings_on_either_scale(lsvcmm, example_results, tmp_path):
    findings = lsvcmm_cli.read_results(example_results).findings.query("term == 'diagnosis[T.SCC]'")
    for scale in ("model", "relative"):
        lsvcmm("plot", example_results, "--term", "diagnosis[T.SCC]", "--format", "svg", "--scale", scale, "-o", "out")
    assert {path.stem for path in (tmp_path / "out").glob("Otu*")} == {
        f"{feature}_diagnosis_T.SCC{ending}" for feature in findings["feature"] for ending in ("", "_relative")
    }
    words = texts(tmp_path / "out/Otu0022_diagnosis_T.SCC_relative.svg")
    assert {"relative abundance", "0", "window"} <= words
    assert any(text.startswith("SCC vs ED/CIS, among WT: ") and "times lower" in text for text in words)


def test_a_repeated_term_is_drawn_only_on_request(lsvcmm, tmp_path):
    lsvcmm_cli.write_results(fit(TABLE, METADATA, change_from="first"), "out")
    assert "Intercept" not in lsvcmm("plot", "out", "--feature", "F0000", "--dpi", 50)
    assert len(list((tmp_path / "out/figures").glob("F0000*"))) == 4
    assert "F0000_change_Intercept.png" in lsvcmm("plot", "out", "--feature", "F0000", "--term", "change(Intercept)")


def test_a_short_name_finds_its_feature_though_others_share_theirs(lsvcmm):
    lineages = {"F0000": "f__A;g__Alone", "F0001": "f__A;g__Twin", "F0002": "f__B;g__Twin"}
    lsvcmm_cli.write_results(fit(TABLE.rename(index=lineages), METADATA), "out")
    assert "1 figure" in lsvcmm("plot", "out", "--feature", "Alone", "--dpi", 50)
    assert "'f__A;g__Twin', 'f__B;g__Twin'" in lsvcmm("plot", "out", "--feature", "Twin", status=1)


def test_untransformed_values_have_no_relative_scale(lsvcmm):
    lsvcmm_cli.write_results(fit(TABLE, METADATA, transform="none"), "out")
    assert "--transform none" in lsvcmm("plot", "out", "--scale", "relative", status=1)


def test_control_characters_and_markup_leave_an_svg_whole(lsvcmm, tmp_path):
    metadata = METADATA.replace({"group": {"B": "_b\x1b[1m<&$x^$"}}).rename(columns={"time": "t\x02"})
    table = TABLE.rename(index={"F0000": "a\x01\x08\uffff</text>"})
    lsvcmm_cli.write_results(fit(table, metadata, time="t\x02"), "out")
    lsvcmm("plot", "out", "--format", "svg", "--top", 1)
    found = {path.name.split("_")[0]: texts(path) for path in (tmp_path / "out/figures").glob("*.svg")}
    assert len(found) == 4
    assert r"a\x01\x08\uffff</text>" in found["heatmap"]
    assert {r"_b\x1b[1m<&$x^$", r"t\x02"} <= found["a"] & found["visits.svg"]
