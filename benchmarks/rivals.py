"""Other tests of two groups. Each takes a Bed whose sheet has x, and gives each taxon's p-value and effect."""

import hashlib
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import interpolate, stats

R_PEERS = {"LinDA": "LinDA", "MaAsLin 3": "maaslin3"}
_KNOTS = 5


def _welch(values, sheet):
    """On each subject's mean, once the course that all subjects share is taken out. `values` is samples x taxa."""
    knots = np.linspace(0, 1, _KNOTS)
    basis = interpolate.make_interp_spline(knots, np.eye(_KNOTS), k=1)(sheet["time"].rank(pct=True))
    means = (
        (values - basis @ (np.linalg.pinv(basis) @ values.to_numpy())).groupby([sheet["x"], sheet["subject"]]).mean()
    )
    t, pvalues = stats.ttest_ind(means.loc[1], means.loc[0], equal_var=False)
    return pd.DataFrame({"pvalue": pvalues, "effect": t}, values.columns)


def on_ranks(bed):
    return _welch((bed.counts / bed.counts.sum()).T.rank(), bed.sheet)


def on_log_shares(bed):
    depths = bed.counts.sum()
    return _welch(np.log(bed.counts / depths + 0.5 / depths.median()).T, bed.sheet)


@cache
def has_r_package(package):
    command = ["Rscript", "-e", f"loadNamespace('{package}')"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def in_r(peer, bed, kept_in=None):
    """`kept_in` is a folder that keeps the answer for the same input."""
    script, names = Path(__file__).with_name("r_peers.R"), [f"count_{row}" for row in range(len(bed.counts))]
    columns = bed.sheet.assign(subject="s" + bed.sheet["subject"].astype(str), group="x" + bed.sheet["x"].astype(str))
    columns = columns[["subject", "time", "group"]].assign(reads=bed.counts.sum())
    text = columns.join(bed.counts.set_axis(names).T).to_csv(sep="\t", index_label="sample")
    with tempfile.TemporaryDirectory() as scratch:
        key = hashlib.sha256((peer + text).encode() + script.read_bytes()).hexdigest()[:16]
        given, answer = Path(scratch, "samples.tsv"), Path(kept_in or scratch, f"{key}.tsv")
        if not answer.exists():
            given.write_text(text)
            answer.parent.mkdir(parents=True, exist_ok=True)
            subprocess.run(["Rscript", script, given, R_PEERS[peer], answer], check=True, capture_output=True)
        return pd.read_csv(answer, sep="\t", index_col="feature").reindex(names).set_axis(bed.counts.index)
