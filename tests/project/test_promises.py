"""What was written against a release keeps working, and what a release wrote still opens."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from released import layout_of, parameters_of, signature_of
from released_runs import RUNS, numbers_of
from support import DATA, contents

import lsvcmm_cli
from lsvcmm_cli.commands.main import lsvcmm as program
from lsvcmm_cli.options.config import read_config
from lsvcmm_cli.options.settings import Settings, option_named

RELEASES = {path.stem[10:]: json.loads(path.read_text()) for path in sorted(DATA.glob("interface_*.json"))}
FIRST_TABLES = ["coefficients", "bands", "pvalues", "intervals", "features", "samples"]
WHOLE_RUNS = [
    ("format_1", ""),
    ("format_1_shards/merged", ""),
    ("format_1_prefixed", "bootstrap_"),
    ("format_1_prefixed", "untested_"),
    ("format_2", ""),
    ("format_2_groups/whole", ""),
    ("format_3/whole", ""),
    ("format_3_pairs/whole", ""),
    ("format_4/whole", ""),
]
# The earlier default of each is still a choice.
IMPROVED_DEFAULTS = {("plot", "--scale")}
SHARDS = [("format_1_shards/1", ""), ("format_1_shards/2", "")]


def each_released(part):
    """A test for each name in that part of each release's interface."""
    cases = [
        pytest.param(name, described, id=f"{version}-{name}")
        for version, interface in RELEASES.items()
        for name, described in interface[part].items()
    ]
    return pytest.mark.parametrize(("key", "released"), cases)


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.mark.quick
@each_released("commands")
def test_flags_and_arguments_take_what_they_took(key, released):
    today = parameters_of({"lsvcmm": program, **program.commands}[key])
    assert set(released) <= set(today)
    assert [name for name in today if today[name].get("required") and not released.get(name, {}).get("required")] == []
    for name, then in released.items():
        now = today[name]
        if (key, name) in IMPROVED_DEFAULTS and "default" in then:
            assert then["default"] in now["choices"]
            now = now | {"default": then["default"]}
        assert all(now.get(fact) == then.get(fact) for fact in ("switch", "repeats", "default")), name
        assert all(set(then.get(fact, [])) <= set(now.get(fact, [])) for fact in ("spellings", "choices")), name
        assert now.get("min", -np.inf) <= then.get("min", -np.inf), name
        assert now.get("max", np.inf) >= then.get("max", np.inf), name


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(inner)}" for key, inner in value.items()) + "}"
    return json.dumps(value)


@pytest.mark.quick
@each_released("settings")
def test_settings_keep_their_keys_sections_choices_and_defaults(key, released, tmp_path):
    name = option_named(key).name
    assert name == ("lambda_" if key == "lambda" else key.replace("-", "_"))
    assert json.dumps(getattr(Settings(), name)) == json.dumps(released["default"])
    for value in released["accepts"]:
        for heading in ("", f"[{released['section']}]"):
            (tmp_path / "config.toml").write_text(f"{heading}\n{key} = {as_toml(value)}\n")
            assert list(read_config(tmp_path / "config.toml")) == [name]


def test_commands_write_the_same_files_columns_and_keys(lsvcmm, release, tmp_path):
    for line, files in release["outputs"].items():
        lsvcmm(*line.split())
        for name, released in files.items():
            path = tmp_path / line.split()[-1] / name
            assert path.is_file(), line
            today = layout_of(path)
            if path.suffix == ".json":
                assert [key for key in released if not any(own.startswith(key) for own in today)] == [], line
            else:
                assert today[: len(released)] == released, line


@pytest.mark.quick
@each_released("functions")
def test_functions_take_the_same_calls(key, released):
    """A parameter keeps its name, kind, place and default. It may gain a default, and a new one must have one."""
    today = signature_of(getattr(lsvcmm_cli, key))
    by_name = {parameter[0]: parameter for parameter in today}
    for place, parameter in enumerate(released):
        now = today[place] if parameter[1] == "POSITIONAL_OR_KEYWORD" else by_name.get(parameter[0], [])
        assert now[: len(parameter)] == parameter
    added = by_name.keys() - {name for name, *_ in released}
    assert [name for name in added if len(by_name[name]) < 3] == []


@pytest.mark.quick
def test_public_names_and_errors(release):
    assert set(release["names"]) <= {name for name in lsvcmm_cli.__all__ if hasattr(lsvcmm_cli, name)}
    for error, status in ((lsvcmm_cli.DataError, 1), (lsvcmm_cli.UsageError, 2)):
        assert isinstance(error("cause"), lsvcmm_cli.LsvcmmError)
        assert (str(error("cause")), error.exit_status) == ("cause", status)


def test_results_are_built_from_the_released_fields(lsvcmm, release, files, tmp_path):
    fitted = lsvcmm_cli.fit(*files[:2], "~ group", drop={"subject": "M000"}, lambda_=[0.1], min_prevalence=0.1)
    assert [name for name in release["attributes"] if not hasattr(fitted, name)] == []
    assert list(fitted.tables)[:7] == [*FIRST_TABLES, "findings"]
    assert list(fitted.observations._fields[: len(release["observations"])]) == release["observations"]
    parts = {name: getattr(fitted, name) for name, *_ in release["functions"]["Results"]}
    for folder, built in (("placed", lsvcmm_cli.Results(*parts.values())), ("named", lsvcmm_cli.Results(**parts))):
        lsvcmm_cli.write_results(built, folder)
        assert lsvcmm_cli.read_results(folder).significant["feature"].tolist() == fitted.significant["feature"].tolist()
        lsvcmm("report", folder)
        page = (tmp_path / folder / "report.html").read_text("utf-8")
        assert len(fitted.significant) > 1
        assert all(feature in page for feature in fitted.significant["feature"])


@pytest.fixture
def stored(tmp_path):
    """Copies of the folders that the release wrote."""
    for folder in DATA.glob("format_*"):
        shutil.copytree(folder, tmp_path / folder.name)
    return tmp_path


def assert_same_cells(folder, released, prefix=""):
    names = sorted(path.name for path in released.glob(f"{prefix}*.tsv"))
    assert sorted(path.name for path in folder.glob(f"{prefix}*.tsv")) == names
    for name in names:
        now, then = (pd.read_csv(own / name, sep="\t", dtype=str, na_filter=False) for own in (folder, released))
        pd.testing.assert_frame_equal(now, then, obj=name)


@pytest.mark.quick
@pytest.mark.parametrize(("folder", "prefix"), WHOLE_RUNS + SHARDS)
def test_a_released_folder_is_read_and_written_back_whole(stored, folder, prefix):
    results = lsvcmm_cli.read_results(stored / folder, prefix)
    lsvcmm_cli.write_results(results, stored / "copy", prefix)
    assert_same_cells(stored / "copy", DATA / folder, prefix)
    copy = lsvcmm_cli.read_results(stored / "copy")
    record = json.loads((DATA / folder / f"{prefix}run.json").read_bytes())
    for key in ("versions", "settings", "inputs", "design"):
        assert record[key].keys() <= copy.run[key].keys()
    assert copy.run["format_version"] == record["format_version"]
    assert record["settings"].items() <= copy.run["settings"].items()
    assert (copy.warnings, copy.run["notes"]) == (record["warnings"], record["notes"])
    with np.load(DATA / folder / f"{prefix}values.npz") as arrays:
        for name in arrays:
            np.testing.assert_array_equal(getattr(copy.observations, name), arrays[name])


@pytest.mark.parametrize(("folder", "prefix"), WHOLE_RUNS)
def test_a_released_folder_is_reported_and_plotted_untouched(lsvcmm, stored, folder, prefix):
    results = lsvcmm_cli.read_results(stored / folder, prefix)
    feature = (results.findings if results.has_findings_table else results.analysed)["feature"].iloc[0]
    lsvcmm("report", folder, "--prefix", prefix)
    assert feature in (stored / folder / f"{prefix}report.html").read_text("utf-8")
    lsvcmm("plot", folder, "--prefix", prefix, "--top", 1, "--dpi", 50, "-o", "overview")
    assert (stored / "overview" / f"{prefix}visits.png").is_file()
    lsvcmm("plot", folder, "--prefix", prefix, "--feature", feature, "--dpi", 50, "-o", "chosen")
    assert list((stored / "chosen").glob(f"{prefix}{feature}*.png"))
    assert contents(DATA / folder, "*").items() <= contents(stored / folder, "*").items()


@pytest.mark.quick
def test_format_2_keeps_its_findings_and_its_shards_merge_into_them(stored):
    whole = lsvcmm_cli.read_results(stored / "format_2")
    merged = lsvcmm_cli.merge((stored / "format_2_shards").iterdir())
    assert len(whole.findings) > 3
    assert whole.observations.shares.shape == whole.observations.values.shape
    assert "coarse-pvalues" in whole.warning_codes
    for name, results in (("copied", whole), ("merged", merged)):
        lsvcmm_cli.write_results(results, stored / name)
        assert contents(DATA / "format_2").items() <= contents(stored / name).items()


@pytest.mark.quick
@pytest.mark.parametrize("folder", ["format_2_groups", "format_3", "format_3_pairs", "format_4"])
def test_shards_with_joint_tests_and_changes_merge_into_their_whole_run(stored, folder):
    lsvcmm_cli.write_results(lsvcmm_cli.merge(stored / folder / name for name in "12"), stored / "merged")
    assert contents(stored / "merged") == contents(DATA / folder / "whole")


@pytest.mark.parametrize("run", RUNS)
def test_curves_bands_and_the_papers_pvalues_are_those_of_0_2_0(run):
    released = pd.read_csv(DATA / "numbers_0.2.0.tsv", sep="\t").query("run == @run").reset_index(drop=True)
    pd.testing.assert_frame_equal(numbers_of(run), released, check_dtype=False, rtol=1e-4, atol=1e-5)


@pytest.mark.quick
def test_released_shards_merge_as_the_release_merged_them(lsvcmm, stored):
    folders = [folder for folder, _ in SHARDS]
    lsvcmm("merge", *folders, "--report", "-o", "by_command")
    lsvcmm_cli.write_results(lsvcmm_cli.merge(folders), "by_function")
    for merged in ("by_command", "by_function"):
        assert_same_cells(stored / merged, DATA / "format_1_shards/merged")
        assert len(lsvcmm_cli.read_results(merged).intervals) == 3
    lsvcmm("plot", "by_command", "--top", 1, "--dpi", 50)
    assert list((stored / "by_command/figures").glob("Otu*.png"))
