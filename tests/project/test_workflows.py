import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import biom
import h5py
import pandas as pd
import pytest
import yaml
from support import EXAMPLE, ROOT, contents, tool, with_command_on_path

from lsvcmm_cli import __version__
from lsvcmm_cli.results.schema import TABLES

NEXTFLOW = ROOT / "configs/nextflow"
SNAKEFILE = ROOT / "configs/snakemake/Snakefile"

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
        SNAKEFILE,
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


@pytest.fixture
def snakemake(tmp_path):
    """Run the workflow in a scratch folder that has the example, and give what it printed."""
    for name in ("example_data", "configs"):
        (tmp_path / name).symlink_to(ROOT / name)

    def run(*arguments, status=0):
        command = [tool("snakemake"), "-s", SNAKEFILE, "--cores", "2", "--printshellcmds", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=with_command_on_path(), capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    return run


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("tabel: mine.tsv", "no key 'tabel'"),
        ("metadata: mine.tsv", "no table or settings"),
        ("table: mine.tsv", "no settings"),
        ("outdir: 2024.10", "Put it in quotes"),
        ("shards: 0", "shards cannot be 0"),
    ],
)
def test_snakemake_refuses_a_config_that_it_would_misread(snakemake, tmp_path, config, message):
    (tmp_path / "mine.yaml").write_text(config)
    assert message in snakemake("--configfile", "mine.yaml", status=1)
    assert not (tmp_path / "lsvcmm_results").exists()


@pytest.mark.parametrize("name", ["2024.10", "007"])
def test_snakemake_announces_the_example_and_keeps_a_folders_name_as_typed(snakemake, name):
    plan = snakemake("--dry-run", "--config", f"outdir={name}")
    assert "runs the simulated example" in plan
    assert f"-o {name} " in plan
    assert all(f"{name}/{table}.tsv" in plan for table in TABLES)


def test_snakemake_waits_for_a_taxonomy_that_the_settings_name(snakemake, tmp_path):
    (tmp_path / "mine.toml").write_text('[table]\ntaxonomy = "lineages.tsv"\n')
    printed = snakemake("--dry-run", "--config", f"table={EXAMPLE[0]}", "settings=mine.toml", status=1)
    assert re.search(r"(?s)Missing input files.*lineages\.tsv", printed)


def module_file(module, name):
    return (NEXTFLOW / "modules/lsvcmm" / module / name).read_text()


def run_task(module, folder, staged, variables, section="script"):
    """Do what Nextflow does for a task: link its inputs into a folder, fill in its script, and check its outputs."""
    source = module_file(module, "main.nf")
    folder.mkdir()
    for name in staged:
        assert f"stageAs: '{re.sub('/.*', '/*', name).rstrip('12')}'" in source
    variables = {"table_arguments": "table", "community_flag": ""} | variables
    for name, target in staged.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).symlink_to(target)

    def filled(text):
        return re.sub(r"\\(.)|\$\{([\w.]+)\}", lambda match: match[1] or str(variables[match[2]]), text)

    script = filled(re.search(rf'(?s){section}:.*?"""(.*?)"""', source)[1])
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
    task = {"task.process": "TASK", "task.cpus": 2, "shards": 2}
    task |= {"metadata_argument": "metadata", "taxonomy_flag": "--taxonomy taxonomy"}
    for shard in (1, 2):
        run_task("fit", tmp_path / f"task{shard}", inputs, task | {"shard": shard, "args": ""})
    shards = {f"shards/shard_{shard}": tmp_path / f"task{shard}/shard_{shard}" for shard in (1, 2)}
    arguments = re.search(r"ext.args\s*= '(.*)'", (NEXTFLOW / "nextflow.config").read_text())[1]
    run_task("merge", tmp_path / "merge", shards, task | {"args": arguments, "prefix": ""})
    assert contents(tmp_path / "merge") == whole


def test_both_workflows_take_a_table_that_carries_its_samples(lsvcmm, snakemake, files, tmp_path):
    table = pd.read_csv(files[0], sep="\t", index_col=0)
    samples = pd.read_csv(files[1], sep="\t", index_col=0, dtype=str).to_dict("records")
    with h5py.File(tmp_path / "study.biom", "w") as file:
        biom.Table(table.to_numpy(), list(table.index), list(table), sample_metadata=samples).to_hdf5(file, "a test")
    (tmp_path / "settings.toml").write_text('formula = "~ group"\n')
    lsvcmm("fit", *files, "-o", "whole")

    snakemake("--config", "table=study.biom", "settings=settings.toml", "shards=1", "outdir=2024")
    assert contents(tmp_path / "2024") == contents(tmp_path / "whole")

    inputs = {"table": tmp_path / "study.biom", "settings.toml": tmp_path / "settings.toml"}
    task = {"task.process": "TASK", "task.cpus": 1, "shard": 1, "shards": 1}
    run_task("fit", tmp_path / "task", inputs, task | dict.fromkeys(["metadata_argument", "taxonomy_flag", "args"], ""))
    lsvcmm("merge", "task/shard_1", "-o", "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")


def test_both_workflows_take_further_runs_and_sheets_and_a_tree(lsvcmm, snakemake, files, tmp_path):
    table, sheet = (pd.read_csv(path, sep="\t", index_col=0) for path in files[:2])
    parts = {"table1": table.iloc[:, ::2], "table2": table.iloc[:, 1::2], "metadata1": sheet[["subject", "time"]]}
    for name, part in {**parts, "metadata2": sheet[["group"]]}.items():
        part.to_csv(tmp_path / name, sep="\t")
    (tmp_path / "taxonomy").write_text("(" * 39 + "F0000:1" + "".join(f",{own}:1):1" for own in table.index[1:]) + ";")
    (tmp_path / "settings.toml").write_text('formula = "~ group"\nmore-metadata = ["metadata2"]\n')
    lsvcmm(
        "fit",
        "table1",
        "metadata1",
        "--table",
        "table2",
        "--tree",
        "taxonomy",
        "--config",
        "settings.toml",
        "-o",
        "whole",
    )

    config = "table=table1", "metadata=metadata1", "more_tables=[table2]", "tree=taxonomy", "settings=settings.toml"
    assert "lsvcmm_results/community.tsv" in snakemake("--config", *config, "shards=1")
    assert contents(tmp_path / "lsvcmm_results") == contents(tmp_path / "whole")

    task = {"task.process": "TASK", "task.cpus": 1, "shard": 1, "shards": 1, "taxonomy_flag": "", "args": ""}
    task |= {"table_arguments": "table1 --table table2", "metadata_argument": "metadata1 --metadata metadata2"}
    inputs = {name: tmp_path / name for name in (*parts, "metadata2", "taxonomy", "settings.toml")}
    run_task("fit", tmp_path / "task", inputs, task | {"community_flag": "--tree taxonomy"})
    lsvcmm("merge", "task/shard_1", "-o", "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")


def test_the_nextflow_stubs_make_every_output(tmp_path):
    task = {"task.process": "TASK", "shard": 1, "prefix": "my study_"}
    for module in ("fit", "merge"):
        run_task(module, tmp_path / module, {}, task, section="stub")
    assert set(contents(tmp_path / "merge")) == {f"my study_{table}.tsv" for table in TABLES}


@pytest.mark.parametrize("module", ["fit", "merge"])
def test_meta_yml_describes_the_channels_of_its_module_as_nf_core_asks(module):
    source, meta = module_file(module, "main.nf"), yaml.safe_load(module_file(module, "meta.yml"))
    assert {"name", "description", "keywords", "authors", "output", "tools"} <= set(meta)
    assert f"process {meta['name'].upper()} " in source
    assert {"homepage", "documentation", "tool_dev_url", "doi"} & set(meta["tools"][0]["lsvcmm"])

    def declared(line):
        return re.findall(r"""\b(?:val|path)[( ]['"]?([^'",)]+)""", line)

    def described(channel):
        (elements,) = channel
        elements = elements if isinstance(elements, list) else [elements]
        assert all({"type", "description"} <= set(facts) for element in elements for facts in element.values())
        return [name for element in elements for name in element]

    assert described(meta["input"]) == declared(re.search(r"(?s)input:.*?output:", source)[0])
    for section, word in (("output", "emit"), ("topics", "topic")):
        channels = {name: declared(line) for line, name in re.findall(rf"(.*) {word}: (\w+)", source)}
        assert {name: described(channel) for name, channel in meta[section].items()} == channels


def test_the_workflow_is_told_every_file_that_the_settings_name(tmp_path):
    (tmp_path / "study.toml").write_text(
        """# tree = "no.nwk"\nmore-tables = ["run 2.biom", 'a,b']\n[table]\n"taxonomy" = "t\\u00e9.tsv"\n"""
    )
    run_task("inputs", tmp_path / "task", {"settings.toml": tmp_path / "study.toml"}, {"task.process": "TASK"})
    named = json.loads((tmp_path / "task/inputs.json").read_text())
    assert named == {"taxonomy": "té.tsv", "tree": None, "more_tables": ["run 2.biom", "a,b"], "more_metadata": []}
    assert set(re.findall(r"\bnamed\.(?!flatMap)(\w+)", (NEXTFLOW / "main.nf").read_text())) == set(named)


def test_the_conda_files_follow_the_project():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    recipe = yaml.safe_load((ROOT / "recipe/recipe.yaml").read_text())
    needs = {need.replace(" ", "").replace("-base", "") for need in recipe["requirements"]["run"]}
    assert needs == {
        f"python{project['requires-python']}",
        *(need for need in project["dependencies"] if ";" not in need),
    }
    assert recipe["package"]["version"] == __version__
    assert yaml.safe_load((ROOT / "configs/environment.yml").read_text())["dependencies"] == [f"lsvcmm={__version__}"]
