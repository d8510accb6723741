import json
import re
import subprocess
import sys
from dataclasses import fields

import biom
import numpy as np
import pandas as pd
import pytest
from support import EXAMPLE, ROOT, contents, sample_sheet, save

import lsvcmm_cli
from lsvcmm_cli.commands.main import main
from lsvcmm_cli.options.config import read_config
from lsvcmm_cli.options.settings import Settings, flag_of, key_of

# Scripts rely on these columns, in this order.
COLUMNS = {
    "coefficients": "feature term time estimate",
    "bands": "feature term time center se lower upper excludes_zero detected",
    "pvalues": "feature term pvalue qvalue resamples reason method",
    "intervals": "feature term start end direction peak_time peak_effect qvalue taxonomy detected",
    "features": "feature status reason taxonomy prevalence lambda bandwidth anchor sigma2 variance_ratio rho df ebic "
    "loglik absent_from stable contaminant rank parent",
    "samples": "sample status reason subject time depth size_factor",
}


def test_the_example_finds_the_planted_effects_at_the_right_weeks(example_results):
    results, truth = lsvcmm_cli.read_results(example_results), pd.read_csv(EXAMPLE[0].parent / "truth.tsv", sep="\t")
    points = truth.merge(results.bands, on=["feature", "term", "time"])
    planted = set(zip(truth["feature"], truth["term"], strict=True))
    found = set(zip(results.intervals["feature"], results.intervals["term"], strict=True))
    assert len(planted) == 11
    assert planted <= found
    assert len(found - planted) <= 1
    located, real = points["excludes_zero"].to_numpy(bool), points["effect"] != 0
    assert located[real].mean() > 0.85
    assert located[~real].sum() <= 1
    assert (np.sign(points["center"]) == np.sign(points["effect"]))[real].all()


def test_the_example_is_what_simulate_makes(lsvcmm, tmp_path):
    lsvcmm("simulate", "--seed", 2, "-o", "made")
    assert contents(tmp_path / "made") == contents(EXAMPLE[0].parent)
    assert biom.load_table(tmp_path / "made/otu.biom") == biom.load_table(EXAMPLE[0])


@pytest.mark.parametrize(("scenario", "samples"), [("missing-visits", 503), ("irregular", 1000)])
def test_the_papers_scenarios(lsvcmm, tmp_path, scenario, samples):
    lsvcmm("simulate", "--scenario", scenario, "--features", 2, "--noise-variance", 1e-12, "-o", ".")
    table, metadata, truth = (pd.read_csv(f"{name}.tsv", sep="\t", index_col=0) for name in ("table", "meta", "truth"))
    assert table.shape == (2, samples)
    expected = truth.loc["F00000", "effect"].to_numpy()[metadata["time"]] * metadata["group"]
    np.testing.assert_allclose(table.iloc[0], expected, atol=1e-4)


def test_simulate_does_not_overwrite_real_data(lsvcmm, tmp_path):
    (tmp_path / "meta.tsv").write_text("mine")
    assert "not simulated" in lsvcmm("simulate", "-o", ".", status=2)
    assert (tmp_path / "meta.tsv").read_text() == "mine"


def test_a_formula_is_the_only_flag_needed(lsvcmm, tmp_path):
    messages = lsvcmm("fit", *EXAMPLE, "--formula", "~ genotype")
    for text in (
        "294 of 294 used",
        "191 of 300 fitted",
        "genotype = KO",
        "Otu0018 Bacteroides",
        "4 to 12",
        "lsvcmm_results",
    ):
        assert text in messages
    run = json.loads((tmp_path / "lsvcmm_results/run.json").read_text())
    assert [run["settings"][key] for key in ("subject", "time", "pseudocount")] == ["mouse", "week", 0.5]


@pytest.mark.parametrize("inference", ["calibrated", "none"])
def test_every_file_is_written_with_its_columns(lsvcmm, files, tmp_path, inference):
    messages = lsvcmm("fit", *files, "--inference", inference, "--prefix", "run1", "--quiet", "-o", ".")
    assert all(line.startswith("Warning: ") for line in messages.splitlines())
    for name, columns in COLUMNS.items():
        lines = (tmp_path / f"run1_{name}.tsv").read_text().splitlines()
        assert lines[0].split("\t") == columns.split()
        assert (len(lines) == 1) == (inference == "none" and name in ("bands", "pvalues", "intervals"))


def test_the_api_gives_the_commands_tables(lsvcmm, files):
    lsvcmm("fit", *files, "-o", "out")
    table, metadata = (pd.read_csv(path, sep="\t", index_col=0) for path in files[:2])
    direct, written = lsvcmm_cli.fit(table, metadata, "~ group"), lsvcmm_cli.read_results("out")
    assert len(direct.intervals) == 3
    for name in COLUMNS:
        pd.testing.assert_frame_equal(direct.tables[name], written.tables[name], check_exact=True)


def test_the_api_takes_a_taxonomy_frame():
    metadata = sample_sheet()
    table = pd.DataFrame(np.random.default_rng(0).poisson(9, (3, 80)), ["a", "b", "c"], metadata.index)
    taxonomy = pd.DataFrame({"family": ["F", "F", "F"], "genus": ["G", "H", "G"]}, table.index)
    results = lsvcmm_cli.fit(table, metadata, "~ group", taxonomy=taxonomy, rank="genus")
    assert results.features["feature"].tolist() == ["F;G", "F;H"]


def test_check_describes_the_study_and_writes_nothing(lsvcmm, tmp_path):
    messages = lsvcmm("check", *EXAMPLE, "--formula", "~ genotype * diagnosis", "--drop", "sex=F")
    for text in (
        "excluded by --drop on sex",
        "genotype[T.WT] (among diagnosis = ED/CIS)",
        "genotype = KO 16",
        "Ready",
    ):
        assert text in " ".join(messages.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--alpha", "2"], 2, "--alpha cannot be '2': it must be at least 0 and at most 1"),
        (["--kernel", "gausian"], 2, "Did you mean 'gaussian'?"),
        (["--bandwidth", "nan"], 2, "must be a number"),
        (["--shard", "5/4"], 2, "I from 1 to N"),
        (["--rho", "0.5"], 2, "needs --covariance ar1"),
        (["--reference", "group"], 2, "NAME=VALUE"),
        (["--pairwise", "sex"], 2, "Add it to the formula"),
        (["--contrast", "group[T.B]=2 * group[T.B]"], 2, "More than one"),
        (["--fromula", "x"], 2, "--formula"),
        (["--config", "absent.toml"], 2, "absent.toml"),
        (["--taxonomy", "absent.tsv"], 1, "absent.tsv"),
        (["--rank", "genus"], 1, "needs a taxonomy"),
        (["-o", "inputs/meta.tsv/results"], 1, "Cannot write to inputs/meta.tsv/results"),
    ],
)
def test_errors_come_before_fitting_with_no_traceback(lsvcmm, files, options, status, message):
    messages = lsvcmm("fit", *files, *options, status=status)
    assert message in messages
    assert "Traceback" not in messages
    assert "Fitting" not in messages


def test_a_missing_formula_and_swapped_arguments(lsvcmm, files):
    assert "--formula is required" in lsvcmm("fit", *files[:2], status=2)
    assert "swapped" in lsvcmm("fit", files[1], files[0], *files[2:], status=1)
    assert "Traceback" in lsvcmm("fit", files[1], files[0], *files[2:], "--debug", status=1)


def test_no_fitted_feature_is_a_failure(lsvcmm, tmp_path):
    metadata = sample_sheet()
    paths = save(tmp_path / "in", pd.DataFrame(1.5, ["a", "b"], metadata.index), metadata)
    assert "No feature" in lsvcmm("fit", *paths, "--formula", "group", "--transform", "none", status=1)
    assert not (tmp_path / "lsvcmm_results").exists()


def test_flags_override_the_config(lsvcmm, files, tmp_path):
    text = '\ufeffformula = "~ sex"\nreport = true\n[model]\nlambda = [0.1, 0.2]\nalpha = 1\n[reference]\ngroup = "B"\n'
    (tmp_path / "my.toml").write_text(text, encoding="utf-8")
    lsvcmm("fit", *files, "--config", "my.toml", "--alpha", 0, "--no-report", "-o", "out")
    settings = lsvcmm_cli.read_results("out").run["settings"]
    expected = {"formula": "~ group", "alpha": 0, "lambda": [0.2, 0.1], "reference": ["group=B"], "report": False}
    assert {key: settings[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bandwith = 0.2", "Did you mean 'bandwidth'?"),
        ("[modle]\nalpha = 1", "Did you mean 'model'?"),
        ("alpha = 'high'", "must be a number"),
        ("min-depth = 1\nmin_depth = 2", "twice"),
        ("formula = ~ x", "not valid TOML"),
    ],
)
def test_bad_configs(lsvcmm, files, tmp_path, text, message):
    (tmp_path / "my.toml").write_text(text)
    messages = lsvcmm("fit", *files, "--config", "my.toml", status=2)
    assert "my.toml" in messages
    assert message in messages


def test_the_default_config_shows_every_setting_at_its_default():
    path = ROOT / "configs/default.toml"
    assert Settings(**read_config(path)) == Settings()
    keys = {line.lstrip("# ").split(" = ")[0] for line in path.read_text().splitlines()}
    assert {key_of(option) for option in fields(Settings)} <= keys


@pytest.mark.parametrize(("name", "smooths", "correlates"), [("mouse", 1, 1), ("lsvcm", 1, 0), ("alasso", 0, 0)])
def test_the_papers_configs_find_a_planted_effect(name, smooths, correlates):
    results = lsvcmm_cli.fit(*EXAMPLE, config=ROOT / f"configs/paper_{name}.toml", min_prevalence=0.9, resamples=99)
    band = results.bands.query("feature == 'Otu0018' and term == 'genotype[T.KO]'").set_index("time")
    assert band["excludes_zero"][[4, 8, 12]].all()
    assert set(results.analysed["bandwidth"]) == {0.2 if smooths else 0.05}
    assert results.analysed["variance_ratio"].any() == correlates


def test_help_loads_no_numerical_library():
    code = "import sys; from lsvcmm_cli.commands.main import main; main(['fit', '--help']); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--min-prevalence" in output
    assert not {"numpy", "pandas", "numba", "skbio", "formulaic"} & set(output.split())


@pytest.mark.parametrize("command", ["fit", "check"])
def test_help_opens_with_a_dozen_options_and_lists_each_once(command, capsys):
    assert main([command, "--help"]) == 0
    text = capsys.readouterr().out
    flags = [re.findall(r"(?m)^  (?:-\w, )?--([\w-]+)", part) for part in text.split("\nDesign:\n")]
    assert flags[0][:3] == ["formula", "subject", "time"]
    assert len(flags[0]) == 12
    assert sorted(flags[0] + flags[1]) == sorted([*(flag_of(own)[2:] for own in fields(Settings)), "config", "help"])


def test_a_module_that_the_command_postpones_still_works_when_it_is_used():
    code = """
import sys
from lsvcmm_cli.commands import process
process.set_up()
import lsvcmm_cli.pipeline, numpy
assert "numpy.f2py.crackfortran" not in sys.modules and "asyncio.events" not in sys.modules
from numpy.testing import assert_equal
import asyncio
assert_equal(asyncio.run(asyncio.sleep(0, "done")), "done")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_plain_fit_needs_no_formulaic_and_loads_no_blas_after_the_threads_are_limited():
    code = """
import sys, lsvcmm_cli.pipeline, threadpoolctl
libraries = len(threadpoolctl.threadpool_info())
lsvcmm_cli.fit("example_data/otu.biom", "example_data/meta.tsv", "~ genotype + sex")
print("formulaic" in sys.modules, len(threadpoolctl.threadpool_info()) - libraries)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=ROOT)
    assert done.stdout.split() == ["False", "0"]
