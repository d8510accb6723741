"""No command replaces or deletes an input, or a file that lsvcmm did not write."""

import shutil

import pytest
from support import DATA, contents

import lsvcmm_cli

MINE = "id\tnote\nS1\tmine\n"
PLAN = ("--subjects", 4, "--fold-change", 10, "--simulations", 3)


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("samples.tsv", MINE, []),
        ("all_features.tsv", MINE, ["--prefix", "all_"]),
        ("diversity.tsv", MINE, ["--community"]),
        ("candidates.tsv", MINE, ["--shard", "1/2"]),
        ("run.json", '{"flow cell": 7}', []),
        ("values.npz", "mine", []),
        ("report.html", "<title>Mine</title>", ["--report"]),
        ("report.html", "Notes for the lab meeting", ["--report"]),
    ],
)
@pytest.mark.parametrize("command", ["fit", "check"])
def test_a_users_file_stops_the_run_before_the_fit(lsvcmm, files, tmp_path, command, name, content, options):
    (tmp_path / name).write_text(content)
    said = lsvcmm(command, *files, *options, "-o", ".", status=1)
    assert all(words in said for words in (name, "-o", "--prefix"))
    assert "Fitting" not in said
    assert contents(tmp_path, "*") == {name: content.encode()}


def test_an_input_is_kept_even_if_lsvcmm_wrote_it(lsvcmm, files, tmp_path):
    lsvcmm("fit", *files, "--community", "-o", "out")
    before = contents(tmp_path / "out", "*")
    (tmp_path / "link.tsv").symlink_to(tmp_path / "out/samples.tsv")
    # The last would not be replaced, but deleted as out of date.
    for sheet in ("out/samples.tsv", "link.tsv", "out/diversity.tsv"):
        assert "is an input" in lsvcmm("fit", *files, "--metadata", sheet, "-o", "out", status=1)
    assert contents(tmp_path / "out", "*") == before


def test_merge_and_the_api_keep_a_users_table_too(lsvcmm, tmp_path):
    (tmp_path / "pvalues.tsv").write_text(MINE)
    assert "--prefix" in lsvcmm("merge", DATA / "format_3/1", DATA / "format_3/2", "-o", ".", status=1)
    with pytest.raises(lsvcmm_cli.DataError, match=r"pvalues\.tsv was not written by lsvcmm"):
        lsvcmm_cli.write_results(lsvcmm_cli.read_results(DATA / "format_3/whole"), tmp_path)
    assert contents(tmp_path, "*") == {"pvalues.tsv": MINE.encode()}


@pytest.mark.parametrize("folder", ["format_1", "format_2", "format_2_shards/1", "format_3_pairs/whole"])
@pytest.mark.parametrize("record", ["kept", "lost", "cut short"])
def test_earlier_results_of_any_format_are_replaced(lsvcmm, files, tmp_path, folder, record):
    run = shutil.copytree(DATA / folder, tmp_path / "out") / "run.json"
    if record == "lost":
        run.unlink()
    elif record == "cut short":
        run.write_bytes(run.read_bytes()[:200])
    (tmp_path / "out/bands.tsv").write_text("")
    lsvcmm("fit", *files, "--inference", "none", "-o", "out")
    assert len(lsvcmm_cli.read_results("out").features) == 40


def test_a_users_page_and_figure_data_are_left_alone(lsvcmm, files, tmp_path):
    mine = {"report.html": b"<title>Mine</title>", "visits.data.tsv": MINE.encode()}
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    lsvcmm("fit", *files, "-o", ".")
    assert "report.html was not written by lsvcmm" in lsvcmm("report", ".", status=1)
    assert "visits.data.tsv was not written by lsvcmm" in lsvcmm("plot", ".", "--dpi", 50, "-o", ".", status=1)
    assert mine.items() <= contents(tmp_path, "*").items()


def test_a_users_plain_text_page_is_not_taken_for_a_stale_report(lsvcmm, files, tmp_path):
    (tmp_path / "report.html").write_text("Notes for the lab meeting")
    lsvcmm("fit", *files, "--inference", "none", "-o", ".")
    assert (tmp_path / "report.html").read_text() == "Notes for the lab meeting"


def test_power_keeps_a_users_table_and_points_out_its_stale_figure(lsvcmm, files, tmp_path):
    (tmp_path / "power.tsv").write_text(MINE)
    assert "--prefix" in lsvcmm("power", *files[:2], *PLAN, "-o", ".", status=1)
    assert (tmp_path / "power.tsv").read_text() == MINE
    assert "earlier run" not in lsvcmm("power", *files[:2], *PLAN, "-o", "plan")
    assert "power.png is from an earlier run" in lsvcmm("power", *files[:2], *PLAN, "--format", "svg", "-o", "plan")


@pytest.mark.parametrize("name", ["meta.tsv", "truth.tsv", "otu.biom", "table.tsv"])
def test_simulate_replaces_its_own_files_and_no_others(lsvcmm, tmp_path, name):
    for scenario in ("mouse", "irregular", "trial", "mouse"):
        lsvcmm("simulate", "--scenario", scenario, "--features", 4, "-o", ".")
    (tmp_path / name).write_text(MINE)
    assert f"{name} was not simulated" in lsvcmm("simulate", "-o", ".", status=2)
    assert (tmp_path / name).read_text() == MINE
