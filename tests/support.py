"""Paths, small simulated studies, and shorthands."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lsvcmm_cli
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.resolve import resolve
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.pipeline import prepare

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
DATA = ROOT / "tests" / "data"
EXAMPLE = (ROOT / "example_data" / "otu.biom", ROOT / "example_data" / "meta.tsv")
# Fixed tuning, for tests of anything but the sparse curve.
QUICK = {"bandwidth": 0.3, "lambda_": 0.1, "anchor": 0.1}
COMMAND = [sys.executable, "-m", "lsvcmm_cli"]

needs_shared = pytest.mark.skipif(not (SHARED / "studies").is_dir(), reason="the public data in ../shared is absent")


def tool(*names):
    """The path of an outside program. Its absence skips a test, except in CI."""
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")


def with_command_on_path():
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def sample_sheet(sizes=(8, 8), visits=5, seen=1.0, seed=0):
    """Groups A, B, ... of those sizes. `age` and `sex` describe subjects; `dose` and `drug` change within them."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(list("ABCDEF"[: len(sizes)]), sizes)
    subject, time = np.nonzero(rng.random((len(groups), visits)) < seen)
    columns = {
        "subject": [f"M{index:03d}" for index in subject],
        "time": time,
        "group": groups[subject],
        "sex": np.array(["F", "M"])[subject % 2],
        "age": rng.normal(size=len(groups)).round(2)[subject],
        "dose": rng.uniform(0.5, 2, len(time)).round(2),
        "drug": rng.integers(0, 2, len(time)),
    }
    return pd.DataFrame(columns, pd.Index([f"S{index:04d}" for index in range(len(time))], name="sample"))


def gaussian(metadata, features=4, effect=0.0, seed=0):
    """A subject effect and noise, each of variance 1, around `effect`."""
    rng, subject = np.random.default_rng([seed, 1]), pd.factorize(metadata["subject"])[0]
    values = rng.normal(size=(features, subject.max() + 1))[:, subject] + rng.normal(size=(features, len(subject)))
    ids = pd.Index([f"F{index:04d}" for index in range(features)], name="feature")
    return pd.DataFrame(values + np.asarray(effect), ids, metadata.index.rename(None))


def counts(metadata, features=12, effect=0.0, level=3.0, seed=0):
    means = np.exp(level + gaussian(metadata, features, effect, seed))
    return pd.DataFrame(np.random.default_rng([seed, 2]).poisson(means), means.index, means.columns)


def late_in(metadata, group="B"):
    return ((metadata["group"] == group) & (metadata["time"] >= 3)).to_numpy(float)


def fit(table, metadata, formula="~ group", **options):
    """Values are taken as they are unless they are counts."""
    is_counts = all(dtype.kind == "i" for dtype in table.dtypes)
    return lsvcmm_cli.fit(table, metadata, formula, **{"transform": "clr" if is_counts else "none", **options})


def plan_of(**options):
    return resolve(Settings(**options))


def prepared_run(table, metadata, formula="~ group", **options):
    return prepare(table, metadata, Settings(formula, **options), Log())


def prepared(table, metadata, formula="~ group", **options):
    """The study and the log, without fitting."""
    ready = prepared_run(table, metadata, formula, **options)
    return ready.study, ready.log


def curves(table, term, column):
    return table[table["term"] == term].pivot(index="feature", columns="time", values=column)


def pvalues(results, term, column="pvalue"):
    return results.pvalues[results.pvalues["term"] == term].set_index("feature")[column]


def save(folder, table, metadata):
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / "table.tsv", sep="\t")
    metadata.to_csv(folder / "meta.tsv", sep="\t")
    return folder / "table.tsv", folder / "meta.tsv"


def contents(folder, pattern="*.tsv"):
    files = {path.name: path.read_bytes() for path in folder.glob(pattern) if path.is_file()}
    assert files
    return files
