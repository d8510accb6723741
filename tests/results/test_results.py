import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, contents, counts, fit, late_in, sample_sheet, save

import lsvcmm_cli
from lsvcmm_cli.results.tsv import rounded


@pytest.mark.parametrize("seed", range(5))
def test_tables_do_not_depend_on_order_orientation_or_threads(lsvcmm, tmp_path, seed):
    metadata = sample_sheet((7, 6, 6), seen=0.8, seed=seed)
    table = counts(metadata, 40, np.outer(np.arange(40) < 9, 4 * late_in(metadata)), level=0, seed=seed)
    table = table / table.sum() if seed == 1 else table
    flags = ["", "--baseline typical", "--clr-over all", "--family tweedie", "--change-from 0 --equalize-depth on"]
    options = ["--formula", "~ group + drug", *flags[seed].split()]
    lsvcmm("fit", *save(tmp_path / "tidy", table, metadata), *options, "-o", "first")

    def shuffled(frame):
        return frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)

    mixed = shuffled(table).T if seed else shuffled(table)
    lsvcmm("fit", *save(tmp_path / "mixed", mixed, shuffled(metadata)), *options, "--threads", 2, "-o", "second")
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--baseline", "typical", "--constant", "age"],
        ["--inference", "bootstrap", "--resamples", 50],
        ["--inference", "none"],
        ["--inference", "moderated", "--equalize-depth", "on"],
        ["--family", "tweedie", "--change-from", "first"],
        ["--test", "separate", "--cluster", "sex"],
    ],
)
def test_merged_shards_are_byte_identical_to_one_run(lsvcmm, files, tmp_path, options):
    lsvcmm("fit", *files, *options, "-o", "whole")
    for index in (1, 2, 3):
        lsvcmm("fit", *files, *options, "--shard", f"{index}/3", "--threads", index, "-o", index)
    shard = lsvcmm_cli.read_results("1")
    assert len(shard.analysed) == 13
    assert shard.pvalues["qvalue"].isna().all()
    assert shard.intervals.empty
    lsvcmm("merge", 3, 1, 2, "-o", "merged")
    for pattern in ("*.tsv", "*.npz"):
        assert contents(tmp_path / "merged", pattern) == contents(tmp_path / "whole", pattern)


def test_shards_may_be_empty_share_a_folder_and_have_odd_ids_and_dates(lsvcmm, tmp_path):
    metadata = sample_sheet((10, 10))
    table = counts(metadata, 4, np.outer([5, 0, 0, 0], late_in(metadata))).set_axis(["NA", "=1+1", "007", 'a"\tb'])
    metadata["time"] = "2024-03-0" + (metadata["time"] + 1).astype(str)
    files = *save(tmp_path / "in", table, metadata), "--formula", "group", "--constant", "age"
    lsvcmm("fit", *files, "-o", "whole")
    for index in range(1, 7):
        lsvcmm("fit", *files, "--shard", f"{index}/6", "--prefix", index, "-o", "shards")
    assert "leading apostrophe" in lsvcmm("merge", "shards", "-o", "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    written = pd.read_csv("merged/features.tsv", sep="\t", dtype=str, keep_default_na=False)
    assert written["feature"].tolist() == ["007", "'=1+1", "NA", 'a"\tb']
    assert lsvcmm_cli.read_results("merged").features["feature"].tolist() == sorted(table.index)


def test_merge_refuses_what_is_not_one_analysis(lsvcmm, files, tmp_path):
    quick = (*files, "--inference", "none")
    for name, options in {"a": ["1/2"], "b": ["2/2"], "seed": ["2/2", "--seed", 1], "third": ["2/3"]}.items():
        lsvcmm("fit", *quick, "--shard", *options, "-o", name)
    lsvcmm("fit", *quick, "-o", "whole")
    files[1].write_text(files[1].read_text().replace("\tB\t", "\tA\t", 1))
    lsvcmm("fit", *quick, "--shard", "2/2", "-o", "edited")
    shutil.copytree("b", "cut")
    os.truncate("cut/coefficients.tsv", 500)
    for folders, message in {
        "a": "missing: '2/2'",
        "a b b": "Shard 2 is repeated",
        "a seed": "differ in --seed",
        "a third": "the number of shards",
        "a edited": "the metadata file",
        "a whole": "not a shard",
        "a cut": "coefficients.tsv has changed",
        "a inputs": "no run.json",
        "a nowhere": "not a folder",
    }.items():
        assert message in lsvcmm("merge", *folders.split(), "-o", "merged", status=1)
    assert not (tmp_path / "merged").exists()
    assert "would overwrite" in lsvcmm("merge", "a", "b", "-o", "a", status=2)
    assert "lsvcmm merge" in lsvcmm("report", "a", status=1)


def test_rounding_gives_the_number_that_is_written():
    values = np.random.default_rng(0).normal(size=5000) * 10.0 ** np.random.default_rng(1).integers(-12, 12, 5000)
    assert rounded(values).tolist() == [float(f"{value:.7g}") for value in values]


@pytest.fixture
def earlier(tmp_path):
    """A folder with results, their report and a file of the user's; and other results to write over them."""
    metadata = sample_sheet()
    first, second = (fit(counts(metadata, 3, seed=seed), metadata) for seed in (0, 1))
    lsvcmm_cli.write_results(first, tmp_path / "out")
    lsvcmm_cli.write_results(second, tmp_path / "new")
    for name in ("notes.txt", "report.html"):
        (tmp_path / "out" / name).write_text(name)
    return tmp_path / "out", second


def test_a_new_run_replaces_results_and_their_report_but_nothing_else(earlier, tmp_path):
    folder, results = earlier
    lsvcmm_cli.write_results(results, folder)
    assert contents(folder, "*") == {**contents(tmp_path / "new", "*"), "notes.txt": b"notes.txt"}
    assert len(list(folder.iterdir())) == 11


@pytest.mark.parametrize(
    ("target", "failing_call"), [("os.fsync", 3), *(("os.replace", call) for call in range(1, 20))]
)
def test_a_full_disk_at_any_step_leaves_the_earlier_results(earlier, monkeypatch, target, failing_call):
    folder, results = earlier
    before, real, calls = contents(folder, "*"), getattr(os, target[3:]), iter(range(1, 1000))

    def failing(*arguments):
        if next(calls) == failing_call:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(target, failing)
    with pytest.raises(lsvcmm_cli.DataError, match="No space left"):
        lsvcmm_cli.write_results(results, folder)
    assert contents(folder, "*") == before
    assert len(list(folder.iterdir())) == len(before)


KILLED_WRITER = """
import os, shutil, sys
from pathlib import Path
from lsvcmm_cli.results.staging import replacing
calls, replace = iter(range(1, 100)), os.replace
os.replace = lambda *paths: os._exit(9) if next(calls) == int(sys.argv[3]) else replace(*paths)
with replacing(Path(sys.argv[2]), outdated=["report.html"]) as stage:
    shutil.copytree(sys.argv[1], stage, dirs_exist_ok=True)
"""


def test_a_kill_at_any_step_never_mixes_two_runs(earlier, tmp_path):
    folder, _ = earlier
    before, new = contents(folder, "*"), contents(tmp_path / "new", "*")
    for call in range(1, 20):
        assert (
            subprocess.run([sys.executable, "-c", KILLED_WRITER, tmp_path / "new", folder, str(call)]).returncode == 9
        )
        left = contents(folder, "*").items() - {("notes.txt", b"notes.txt")}
        assert left <= before.items() or left <= new.items()
        lsvcmm_cli.read_results(folder)
        assert contents(folder, "*") == before


def test_format_1_opens_whole(lsvcmm, tmp_path):
    folder = Path(shutil.copytree(DATA / "format_1", tmp_path / "old"))
    results = lsvcmm_cli.read_results(folder)
    for name, table in results.tables.items():
        stored = pd.read_csv(folder / f"{name}.tsv", sep="\t")
        assert len(table) == len(stored) > 0
        for column in stored.select_dtypes("number").dropna(axis=1, how="all"):
            np.testing.assert_allclose(table[column].astype(float), stored[column])
    assert results.observations.values.shape == (len(results.analysed), len(results.samples))
    lsvcmm("report", folder)
    lsvcmm("plot", folder, "--top", 1, "--dpi", 50)


def test_a_later_format_is_refused(lsvcmm, tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 99}))
    assert "later lsvcmm" in lsvcmm("report", ".", status=1)


@pytest.mark.parametrize(("key", "value"), [("design", {"dates": False}), ("settings", {"fdr": "low"}), ("notes", 3)])
def test_a_record_of_the_wrong_shape_is_called_damaged(tmp_path, key, value):
    folder = shutil.copytree(DATA / "format_3/whole", tmp_path / "copy")
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {key: value}))
    with pytest.raises(lsvcmm_cli.DataError, match=r"run\.json is damaged"):
        lsvcmm_cli.read_results(folder)
