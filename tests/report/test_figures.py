"""What the saved figures hold."""

import io
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text
from support import counts, fit, late_in, sample_sheet

import lsvcmm_cli
from lsvcmm_cli.report.scales import ShareAxis, SizeAxis
from lsvcmm_cli.report.view import SIZE_COLOUR, WINDOW_COLOUR

METADATA = sample_sheet((10, 10))
TABLE = counts(METADATA, 20, np.outer([-6] + [0] * 19, late_in(METADATA)), level=4)


def texts(path):
    return set(ET.parse(path).getroot().itertext())


def drawn(results, scale="model", **options):
    (figure,) = lsvcmm_cli.plot(results, "F0000", scale=scale, **options).values()
    return figure.axes


@pytest.mark.parametrize("dates", [False, True])
def test_both_panels_shade_the_window(dates):
    metadata = METADATA.assign(time="1970-01-0" + (METADATA["time"] + 1).astype(str)) if dates else METADATA
    for axes in drawn(fit(TABLE, metadata)):
        (shade,) = (patch for patch in axes.patches if to_hex(patch.get_facecolor()).upper() == WINDOW_COLOUR)
        edges = shade.get_patch_transform().transform(shade.get_path().vertices)[:, 0]
        assert [edges.min(), edges.max()] == pytest.approx([3, 4], abs=0.1)


def test_relative_abundance_shows_every_sample_and_its_zeros_apart():
    axes = drawn(fit(TABLE, METADATA), "relative")[0]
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
        ({}, ["CLR abundance (natural log)", "difference in CLR (natural log)"]),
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
    assert {path.stem for path in (tmp_path / "out").glob("Otu*.svg")} == {
        f"{feature}_diagnosis_T.SCC{ending}" for feature in findings["feature"] for ending in ("", "_relative")
    }
    words = texts(tmp_path / "out/Otu0022_diagnosis_T.SCC_relative.svg")
    assert {"relative abundance", "0", "window"} <= words
    assert any(text.startswith("SCC vs ED/CIS, among WT: found in ") and "points fewer" in text for text in words)


def test_a_repeated_term_is_drawn_only_on_request(lsvcmm, tmp_path):
    lsvcmm_cli.write_results(fit(TABLE, METADATA, change_from="first"), "out")
    assert "Intercept" not in lsvcmm("plot", "out", "--feature", "F0000", "--dpi", 50)
    assert len(list((tmp_path / "out/figures").glob("F0000*.png"))) == 4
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
    assert len(found) == 7
    assert r"a\x01\x08\uffff</text>" in found["heatmap"]
    assert {r"_b\x1b[1m<&$x^$", r"t\x02"} <= found["a"] & found["visits.svg"]


@pytest.fixture(scope="module")
def results():
    return fit(counts(METADATA, 20, np.outer([-3, 3] + [0] * 18, late_in(METADATA)), level=4), METADATA, community=True)


def test_by_default_a_figure_shows_the_size_in_its_title_on_an_axis_of_times(results):
    (figure,) = lsvcmm_cli.plot(results, "F0000").values()
    shares, sizes = figure.axes
    finding = results.findings.query("feature == 'F0000'").iloc[0]
    by_time = results.fold_changes.query("feature == 'F0000'").dropna(subset="time")
    assert f"{1 / finding['fold_change']:.2g} times lower" in figure.get_suptitle()
    assert [shares.get_ylabel(), sizes.get_ylabel()] == ["relative abundance", "fold change"]
    np.testing.assert_allclose(sizes.lines[-1].get_ydata(), finding["log_fold_change"])
    (points,) = (own for own in sizes.collections if own.get_zorder() == 4)
    np.testing.assert_allclose(points.get_offsets(), by_time[["time", "log_fold_change"]])
    means = figure.data.query("shows == 'mean'")["value"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(means.T, by_time[["share_from", "share_to"]], rtol=1e-5)


@pytest.mark.parametrize("ends", [(-0.01, 0.03), (0.2, 0.9), (-3, -1), (-20, 22), (5, np.inf)])
def test_each_tick_of_times_stands_at_the_ratio_that_it_names(ends):
    axis = SizeAxis.holding(np.array(ends), np.array(ends), is_ratio=True)
    assert 2 <= len(axis.ticks) <= 7
    assert axis.ticks.pop(0) == "same"
    for height, text in axis.ticks.items():
        ratio, side = text.replace(",", "").split("× ")
        assert np.exp(height) == pytest.approx(float(ratio) ** (1 if side == "higher" else -1))


def test_each_figures_numbers_are_saved_beside_it_and_replace_no_result(lsvcmm, tmp_path):
    shuffled = METADATA.set_axis(np.random.default_rng(0).permutation(METADATA.index))
    table = TABLE.set_axis(shuffled.index, axis=1)
    lsvcmm_cli.write_results(fit(table, shuffled, community=True, change_from=0), "out")
    lsvcmm("plot", "out", "--term", "group[T.B]", "--top", 1, "--dpi", 50, "-o", "out")
    stems = {path.stem for path in (tmp_path / "out").glob("*.png")}
    kinds = ("composition", "courses", "F0000", "overview", "heatmap", "diversity", "ordination", "from_baseline")
    assert stems == {"visits", "pvalues", *(f"{kind}_group_T.B" for kind in kinds)}
    assert all(len(pd.read_csv(f"out/{stem}.data.tsv", sep="\t")) for stem in stems)
    samples = pd.read_csv("out/F0000_group_T.B.data.tsv", sep="\t").query("shows == 'sample'").set_index("sample")
    np.testing.assert_allclose(samples["value"], (table.iloc[0] / table.sum())[samples.index], rtol=1e-5)
    assert (samples["subject"] == shuffled["subject"][samples.index]).all()
    assert len(lsvcmm_cli.read_results("out").pvalues)


def test_the_overview_has_each_findings_fold_changes(results):
    data = lsvcmm_cli.plot(results, top=0)["overview_group_T.B"].data
    merged = data.merge(results.fold_changes, on=["feature", "time"])
    assert data["feature"].iloc[[0, -1]].tolist() == ["F0001", "F0000"]
    assert merged["value"].tolist() == merged["log_fold_change"].tolist()


def test_panels_take_labels_colours_events_and_a_width(lsvcmm, results, tmp_path):
    lsvcmm_cli.write_results(results, "out")
    style = "--label", "B=Treated, a=1", "--label", "time=Day", "--label", "F0001=E. coli", "--colour", "B=#123456"
    events = "--event", "dose=1", "--event", "diet=2..3.5"
    lsvcmm(
        "plot",
        "out",
        "--feature",
        "F0001",
        "--feature",
        "F0000",
        "--panels",
        *style,
        *events,
        "--width",
        127,
        "--format",
        "svg",
    )
    (path,) = (tmp_path / "out/figures").glob("*.svg")
    assert path.name == "panels_group_T.B.svg"
    assert {"Treated, a=1 vs A", "Treated, a=1", "Day", "A  E. coli", "B  F0000", "dose", "diet"} <= texts(path)
    assert ET.parse(path).getroot().get("width") == "360pt"
    assert "#123456" in path.read_text()


def test_a_returned_figure_keeps_its_text_editable(results, tmp_path):
    (figure,) = lsvcmm_cli.plot(results, "F0000", width=85, events={"diet": (1, 2)}).values()
    for kind in ("svg", "pdf"):
        figure.savefig(tmp_path / f"figure.{kind}")
    assert "fold change" in texts(tmp_path / "figure.svg")
    assert b"/FontFile2" in (tmp_path / "figure.pdf").read_bytes()
    assert figure.axes[0].get_position().y0 > figure.axes[1].get_position().y1


@pytest.mark.parametrize(
    ("option", "says"),
    [
        (("--label", "b=x"), "Did you mean 'B'"),
        (("--colour", "B=blu"), "such as darkorange"),
        (("--event", "diet=3..1"), "a span such as 0..7"),
        (("--event", "diet"), "NAME=VALUE"),
        (("--width", 7), "millimetres"),
    ],
)
def test_a_style_that_does_not_fit_is_refused(lsvcmm, results, option, says):
    lsvcmm_cli.write_results(results, "out")
    assert says in lsvcmm("plot", "out", *option, status=2)


def test_narrow_panels_keep_their_titles_whole(results):
    (figure,) = lsvcmm_cli.plot(results, ["F0000", "F0001"], as_panels=True, width=85).values()
    figure.savefig(io.BytesIO())
    assert figure.get_tightbbox().x1 <= figure.get_figwidth()


def test_among_dates_an_event_is_a_date_and_an_interactions_groups_take_their_levels_colours():
    results = fit(TABLE, METADATA.assign(time="2024-03-0" + (METADATA["time"] + 1).astype(str)), "~ group * sex")
    with pytest.raises(lsvcmm_cli.UsageError, match="such as 2024-03-01"):
        lsvcmm_cli.plot(results, "F0000", events={"dose": 7})
    style = {"events": {"dose": "2024-03-02"}, "colours": {"B": "black"}}
    (figure,) = lsvcmm_cli.plot(results, "F0000", "group[T.B]:sex[T.M]", **style).values()
    assert [line.get_color() == "#000000" for line in figure.axes[0].lines[1:5]] == [False, False, True, True]


def test_the_names_of_close_events_do_not_overlap():
    events = {"clindamycin": 0, "C. difficile": 0.3, "end": 4}
    axes = drawn(fit(TABLE, METADATA), "shares", events=events, width=90, as_panels=True)[0]
    axes.figure.draw_without_rendering()
    first, second, last = (text.get_window_extent() for text in axes.texts if text.get_text() in events)
    (title,) = (text for text in axes.findobj(Text) if text.get_text().startswith("A  F0000"))
    assert not first.overlaps(second)
    assert not first.overlaps(title.get_window_extent())
    assert second.y0 == pytest.approx(last.y0, abs=2)


def test_a_term_goes_by_the_summarys_words_and_a_joint_test_has_an_overview_of_pairs():
    metadata = sample_sheet((10, 10, 10))
    effects = np.pad([metadata["group"].map({"A": 0, "B": 2, "C": -4})], ((0, 19), (0, 0)))
    results = fit(counts(metadata, 20, effects, level=5), metadata, transform="clr")
    assert list(lsvcmm_cli.plot(results, "F0000", ["C vs A", "group[T.C]"])) == ["F0000_group_T.C"]
    overview = lsvcmm_cli.plot(results, terms="group", top=1)["overview_group"]
    assert "F0000\nC vs B" in [label.get_text() for label in overview.axes[0].get_yticklabels()]
    rows = overview.data.query("feature == 'F0000'")
    assert set(rows["comparison"]) == {"C vs B"}
    assert rows["value"].mean() == pytest.approx(-6, abs=1)


def test_a_finding_with_no_size_has_no_line_on_the_wrong_side():
    results = fit(TABLE, METADATA)
    row = results.findings.iloc[:1].assign(
        direction="down", log_fold_change=-3.0, lower=-np.inf, upper=1.5, kind="abundance"
    )
    (figure,) = lsvcmm_cli.plot(
        replace(results, findings=pd.concat([row, results.findings[1:]])), row["feature"].item()
    ).values()
    assert "lower by an unknown amount" in figure.get_suptitle()
    assert [line for line in figure.axes[1].lines if line.get_color() == SIZE_COLOUR] == []
