import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, contents, tool, with_command_on_path

NEXTFLOW = ROOT / "configs/nextflow"

KILLS_SHARD_2_ONCE = """#!/usr/bin/env bash
echo "$*" >> calls
if [[ "$*" == *"--shard 2/"* && ! -e killed ]]; then
  touch killed
  exec timeout --signal KILL 1 "$REAL_LSVCMM" "$@"
fi
exec "$REAL_LSVCMM" "$@"
"""


@pytest.fixture
def whole(lsvcmm, files, tmp_path):
    """The tables of one run, whose settings and taxonomy are in the scratch folder."""
    (tmp_path / "settings.toml").write_text('formula = "~ group"\n')
    (tmp_path / "taxonomy").write_text("Feature ID\tTaxon\n" + "".join(f"F{n:04d}\tk__B; g__G{n}\n" for n in range(40)))
    lsvcmm("fit", *files, "--taxonomy", "taxonomy", "-o", "whole")
    return contents(tmp_path / "whole")


def test_snakemake_redoes_a_killed_shard_alone(whole, files, tmp_path):
    (wrapper := tmp_path / "bin/lsvcmm").parent.mkdir()
    wrapper.write_text(KILLS_SHARD_2_ONCE)
    wrapper.chmod(0o755)
    environment = os.environ | {
        "PATH": f"{wrapper.parent}{os.pathsep}{os.environ['PATH']}",
        "REAL_LSVCMM": str(Path(sys.executable).with_name("lsvcmm")),
    }
    table = files[0].rename(tmp_path / "my $(table).tsv")
    config = [f"table={table}", f"metadata={files[1]}", "settings=settings.toml", "taxonomy=taxonomy", "shards=3"]
    command = [
        tool("snakemake"),
        "-s",
        ROOT / "configs/snakemake/Snakefile",
        "--cores",
        "2",
        "--keep-going",
        "--config",
        *config,
    ]

    def shards_fitted(status):
        (tmp_path / "calls").write_text("")
        done = subprocess.run(
            [*command, "threads=1", "outdir=my results"], env=environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        return sorted(re.findall(r"--shard (\d)/3 --threads 1", (tmp_path / "calls").read_text()))

    assert shards_fitted(status=1) == ["1", "2", "3"]
    assert not (tmp_path / "my results/run.json").exists()
    assert shards_fitted(status=0) == ["2"]
    assert contents(tmp_path / "my results") == whole
    assert "Results are in" in (tmp_path / "my results/logs/merge.log").read_text()


def run_task(module, folder, staged, variables):
    """Do what Nextflow does for a task: link its inputs into a folder, fill in its script, and check its outputs."""
    source = (NEXTFLOW / "modules/lsvcmm" / module / "main.nf").read_text()
    for name, target in staged.items():
        assert f"stageAs: '{re.sub('/.*', '/*', name)}'" in source
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).symlink_to(target)

    def filled(text):
        return re.sub(r"\\(.)|\$\{([\w.]+)\}", lambda match: match[1] or str(variables[match[2]]), text)

    script = filled(re.search(r'(?s)script:.*?"""(.*?)"""', source)[1])
    subprocess.run(["bash", "-euo", "pipefail", "-c", script], cwd=folder, env=with_command_on_path(), check=True)
    outputs = re.findall(r"""path[( ]['"](.*?)['"]""", re.search(r"(?s)output:.*?when:", source)[0])
    assert outputs
    assert all(list(folder.glob(filled(pattern))) for pattern in outputs)
    assert re.fullmatch(r'"TASK":\n    lsvcmm: [\d.]+\n', (folder / "versions.yml").read_text())


def test_the_command_lines_of_the_nextflow_modules(whole, files, tmp_path):
    inputs = {
        "table": files[0],
        "metadata": files[1],
        **{name: tmp_path / name for name in ("settings.toml", "taxonomy")},
    }
    task = {"task.process": "TASK", "task.cpus": 2, "shards": 2, "taxonomy_flag": "--taxonomy taxonomy"}
    for shard in (1, 2):
        run_task("fit", tmp_path / f"task{shard}", inputs, task | {"shard": shard, "args": ""})
    shards = {f"shards/shard_{shard}": tmp_path / f"task{shard}/shard_{shard}" for shard in (1, 2)}
    arguments = re.search(r"ext.args\s*= '(.*)'", (NEXTFLOW / "nextflow.config").read_text())[1]
    run_task("merge", tmp_path / "merge", shards, task | {"args": arguments, "prefix": ""})
    assert contents(tmp_path / "merge") == whole
