"""The package as a notebook user meets it."""

import doctest
import inspect
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from support import QUICK, ROOT, counts, fit, gaussian, late_in, sample_sheet

import lsvcmm
import lsvcmm_cli
from lsvcmm_cli.options.keywords import FitOptions, PowerOptions
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.power_analysis.planned import PILOT_SETTINGS, PlannedStudies

FUNCTIONS = ["fit", "merge", "plot", "power", "read_results", "write_results"]
METADATA = sample_sheet((10, 10))
TABLE = counts(METADATA, 60, np.outer([4, -4] * 6 + [0] * 48, late_in(METADATA)))


@pytest.fixture(scope="module")
def results():
    return fit(TABLE.rename(index={"F0000": "<b>F</b>"}), METADATA, **QUICK)


@pytest.mark.parametrize("package", [lsvcmm, lsvcmm_cli])
def test_both_names_list_the_same_objects(package):
    assert {*FUNCTIONS, "Results", "UsageError"} <= set(dir(package))
    assert [name for name in dir(package) if getattr(package, name) is not getattr(lsvcmm_cli, name)] == []


def test_the_import_loads_no_numerical_library():
    code = "import sys, lsvcmm; dir(lsvcmm); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_every_option_is_a_typed_keyword_with_its_default_and_help():
    assert {*FitOptions.__annotations__, "formula"} == {option.name for option in fields(Settings)}
    assert {*PowerOptions.__annotations__} == {*PILOT_SETTINGS, *(option.name for option in fields(PlannedStudies))}
    assert inspect.signature(lsvcmm.fit).parameters["fdr"].default == 0.05
    assert "The q-value that a finding must pass" in lsvcmm.fit.__doc__
    assert "family" not in inspect.signature(lsvcmm.power).parameters


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_describes_its_parameters_and_its_example_runs(name, tmp_path, monkeypatch):
    function = getattr(lsvcmm, name)
    described = inspect.getdoc(function).partition("Parameters\n")[2]
    assert [name for name in inspect.signature(function).parameters if name not in described] == []
    (tmp_path / "example_data").symlink_to(ROOT / "example_data")
    monkeypatch.chdir(tmp_path)
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, 0))
    assert (outcome.failed, outcome.attempted > 2) == (0, True)


def test_results_show_briefly_and_their_text_stays_text(results):
    assert len(repr(results)) < 1500
    assert "60 features in 100 samples of 20 subjects" in repr(results)
    assert f"{results.significant['feature'].nunique()} features with a finding" in repr(results)
    results.findings.loc[0, "name"] = "<b>F</b>"
    page = results._repr_html_()
    assert "<table" in page and "&lt;b&gt;F" in page and "<b>" not in page


@pytest.mark.parametrize("options", [{"shard": "1/2"}, {"inference": "none"}, {"transform": "none"}])
def test_any_results_can_be_shown(options):
    shown = fit(TABLE, METADATA, **QUICK, **options)
    assert repr(shown).startswith("lsvcmm results for ~ group") and shown._repr_html_().startswith("<p>lsvcmm")


def test_size_factors_follow_the_depth_and_not_a_bloom():
    depths = 1 + np.arange(len(METADATA)) % 4
    table = counts(METADATA, 90, np.outer([6] + [0] * 89, METADATA["group"] == "B") + np.log(depths), level=4)
    samples = fit(table, METADATA, **QUICK).samples
    per_depth = np.log(samples["size_factor"] / depths)
    assert np.polyfit(np.log(depths), np.log(samples["size_factor"]), 1)[0] == pytest.approx(1, abs=0.15)
    assert abs(np.diff(per_depth.groupby(METADATA["group"].to_numpy()).mean())[0]) < 0.5
    assert fit(table, METADATA, relative_to="total", **QUICK).samples.eval(
        "size_factor / depth"
    ).tolist() == pytest.approx([1] * 100)


def test_terms_with_stable_taxa_of_their_own_have_a_column_each(tmp_path):
    lsvcmm.write_results(fit(TABLE, METADATA, "~ group + sex", **QUICK), tmp_path)
    results = lsvcmm.read_results(tmp_path)
    assert results.samples["size_factor"].isna().all()
    assert list(results.size_factors) == ["group[T.B]", "sex[T.M]"]
    assert results.size_factors.index.tolist() == METADATA.index.tolist()
    assert fit(gaussian(METADATA), METADATA, **QUICK).size_factors is None


WRONG = {
    "features": lambda results: lsvcmm.plot(results, None),
    "terms": lambda results: lsvcmm.plot(results, terms=[1]),
    "rows": lambda results: lsvcmm.plot(results, rows=0),
    "top": lambda results: lsvcmm.plot(results, top="some"),
    "width": lambda results: lsvcmm.plot(results, width="wide"),
    "scale": lambda results: lsvcmm.plot(results, scale=3),
    "--label": lambda results: lsvcmm.plot(results, labels=None),
    "--colour": lambda results: lsvcmm.plot(results, colours={"B": 7}),
    "--event": lambda results: lsvcmm.plot(results, events={"dose": None}),
    "read_results": lambda results: lsvcmm.plot("folder"),
    r"list, such as \['shards/1'\]": lambda results: lsvcmm.merge("shards/1"),
    "folders": lambda results: lsvcmm.merge([results]),
    "results": lambda results: lsvcmm.write_results("folder", results),
    "folder": lambda results: lsvcmm.read_results(None),
    "prefix": lambda results: lsvcmm.write_results(results, "folder", "a/b"),
    "config": lambda results: lsvcmm.fit(TABLE, METADATA, config=3),
    "table": lambda results: lsvcmm.fit(None, METADATA, "~ group"),
    "metadata": lambda results: lsvcmm.fit(TABLE, [1, 2], "~ group"),
    "--subjects": lambda results: lsvcmm.power(TABLE, METADATA, subjects="few"),
}


@pytest.mark.parametrize("named", WRONG)
def test_a_wrong_argument_is_a_usage_error_that_names_it(results, named):
    with pytest.raises(lsvcmm.UsageError, match=named):
        WRONG[named](results)
