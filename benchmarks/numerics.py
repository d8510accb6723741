"""What each hand-written routine gains over the library call that could replace it.

python benchmarks/numerics.py [--update-docs]
"""

import subprocess
import sys
import timeit

import numba
import numpy as np
import pandas as pd
from scipy import stats
from skbio.diversity import beta_diversity
from tables import markdown, publish
from threadpoolctl import threadpool_limits

from lsvcmm_cli.community.overlaps import overlaps
from lsvcmm_cli.inference.reference.thinning import Thinning
from lsvcmm_cli.inference.significance import pooled_kernels
from lsvcmm_cli.model.lu import solve_vectors

RNG = np.random.default_rng(0)


def seconds(call):
    call()
    return min(timeit.repeat(call, number=1, repeat=3))


def lu():
    roots, vectors = RNG.normal(size=(2000, 30, 60)), RNG.normal(size=(2000, 30))
    matrices = roots @ roots.mT
    return lambda: solve_vectors(matrices, vectors), lambda: np.linalg.solve(matrices, vectors[:, :, None])


def exponential():
    def summing(exp):
        @numba.njit(fastmath={"reassoc", "contract"})
        def add(values, out):
            for row in values:
                for k in range(len(out)):
                    out[k] += exp(row[k])

        return lambda: add(values, out)

    values, out = RNG.chisquare(1, (2000, 1000)).astype(np.float32), np.zeros(1000, np.float32)
    ours = pooled_kernels._exp
    return summing(ours.make() if hasattr(ours, "make") else ours), summing(np.exp)


def thinning():
    counts, retention = RNG.poisson(3, (64, 500)).astype(float), RNG.uniform(0.2, 1, 500)
    kept = np.arange(counts.max() + 1)[:, None, None]
    return (
        lambda: Thinning(retention, 0.5).logs(counts),
        lambda: (stats.binom.pmf(kept, counts, retention) * np.log1p(kept / 0.5)).sum(axis=0),
    )


def bray_curtis():
    counts = RNG.poisson(20, (1000, 5000)) * (RNG.random((1000, 5000)) < 0.05)
    shares = counts / counts.sum(axis=1, keepdims=True)
    return lambda: overlaps(np.array_split(shares.T, 20), 1000), lambda: beta_diversity("braycurtis", shares)


def importing(library):
    """A process that loads the analysis, without and with the library."""

    def process(modules):
        return lambda: subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)

    return lambda: (process("lsvcmm_cli.pipeline"), process(f"lsvcmm_cli.pipeline, {library}"))


ROWS = {
    ("LU without pivoting, 2,000 systems of order 30", "`numpy.linalg.solve`"): lu,
    ("The exponential, 2 million terms", "`exp` in the same compiled loop"): exponential,
    ("Expected thinning, 32,000 counts", "`scipy.stats.binom`"): thinning,
    ("Bray-Curtis, 1,000 samples that hold 5% of 5,000 taxa", "scikit-bio's `beta_diversity`"): bray_curtis,
    ("Starting up, with kernels that link at their first call", "Importing numba, for `@njit`"): importing("numba"),
    ("Starting up, with a plain sum of columns coded by hand", "Importing formulaic"): importing("formulaic"),
    ("Starting up, with Benjamini-Hochberg in five lines", "Importing `scipy.stats`"): importing("scipy.stats"),
}

if __name__ == "__main__":
    with threadpool_limits(1):
        times = {names: [seconds(call) for call in make()] for names, make in ROWS.items()}
    rows = [[ours, f"{a * 1000:,.1f}", library, f"{b * 1000:,.1f}"] for (ours, library), (a, b) in times.items()]
    table = pd.DataFrame(rows, columns=["Ours", "ms", "In its place", "ms "])
    publish("performance.md", "numerics", markdown(table), "--update-docs" in sys.argv)
