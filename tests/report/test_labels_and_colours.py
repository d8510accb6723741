"""A label or a colour reaches the level that it names, and nothing that only reads like it."""

import pytest
from matplotlib.colors import to_hex
from support import DATA, QUICK, counts, fit, late_in, sample_sheet

import lsvcmm_cli
from lsvcmm_cli.report.figure_style import figure_style_of
from lsvcmm_cli.report.view import View


def viewed(results, labels=(), colours=()):
    return View(results, figure_style_of(results, labels, colours, (), None))


def with_levels(*levels, formula="~ group", features=None, **options):
    metadata = sample_sheet((8,) * len(levels))
    table = counts(metadata, 8, [5 * late_in(metadata, "ABC"[len(levels) - 1])] + [0 * late_in(metadata)] * 7)
    metadata["group"] = metadata["group"].map(dict(zip("ABC", levels, strict=False)))
    return fit(table.set_axis(features or table.index), metadata, formula, **QUICK, **options)


def test_a_colour_stays_with_its_level():
    results = with_levels("HFD", "HFD, probiotic")
    (figure,) = lsvcmm_cli.plot(results, "F0000", colours={"HFD": "red"}).values()
    colours = [to_hex(line.get_color()) for line in figure.axes[0].lines if line.get_zorder() == 3]
    assert colours == ["#ff0000", "#d55e00"]


@pytest.mark.parametrize("other", ["Control (sham)", "Control, treated", "Control vs diet", "in Control"])
def test_a_label_stays_with_its_level(other):
    (term,) = viewed(with_levels("Control", other), {"Control": "Chow"}).terms
    assert (term.title, term.group_names) == (f"{other} vs Chow", ["Chow", other])


def test_a_level_and_a_feature_of_one_name_are_labelled_apart():
    results = with_levels("1", "2", features=list("12345678"), reference="group=1")
    view = viewed(results, ["1=Placebo", "feature=2=E. coli"])
    assert view.terms[0].title == "2 vs Placebo (group)"
    assert [view.name(0), view.name(1)] == ["1", "E. coli"]


def test_a_factors_name_tells_two_levels_of_one_name_apart():
    results = with_levels("F", "G", formula="~ group + sex")
    assert [term.title for term in viewed(results, {"F": "f"}).terms] == ["G vs f", "M vs f"]
    assert [term.title for term in viewed(results, ["sex=F=female"]).terms] == ["G vs F", "M vs female"]


def test_a_joint_tests_pair_takes_the_labels_after_a_round_trip(tmp_path):
    lsvcmm_cli.write_results(with_levels("a", "b", "c, late", change_from="first"), tmp_path)
    view = viewed(lsvcmm_cli.read_results(tmp_path), {"c, late": "C", "a": "ref", "b": "ref"})
    pairs = {term.name: view.pair(term, 0) for term in view.terms if term.about.joint}
    assert pairs == {"group": "C vs ref", "change(group)": "change since time 0, C vs ref"}


@pytest.mark.parametrize("folder", ["format_2_groups/whole", "format_3/whole"])
def test_older_results_take_labels_and_colours_too(folder):
    view = viewed(lsvcmm_cli.read_results(DATA / folder), {"A": "Chow"}, {"B": "black"})
    titles = {term.name: term.title for term in view.all_terms}
    assert titles["change(group[T.B])"] == "change since time 0, B vs Chow"
    assert titles["change(group=A)"] == "change since time 0, among Chow"
    assert view.colours(view.terms[0])[1] == "#000000"
