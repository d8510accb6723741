"""Small count studies as arrays, for the count model's own tests."""

import numpy as np
import pandas as pd
from dense import DenseCounts
from support import late_in, sample_sheet

from lsvcmm_cli.model.layout import Layout


def layout_of(dense, clusters=None):
    subject = pd.factorize(dense.subject)[0]
    return Layout(dense.time, subject, dense.x, dense.u, dense.grid, dense.weights, clusters)


def two_groups(sizes=(10, 10), features=1, effect=1.5, level=2.0, seed=0):
    """The sheet, the dense model, counts and offsets. Group B rises by `effect` at the last two of five visits."""
    metadata = sample_sheet(sizes, seen=0.9, seed=seed)
    dense = DenseCounts(metadata, [metadata["group"] == "B"])
    return metadata, dense, *drawn(metadata, features, level + effect * late_in(metadata), seed)


def drawn(metadata, features, log_rates, seed):
    rng, subject = np.random.default_rng([seed, 7]), pd.factorize(metadata["subject"])[0]
    offsets = rng.normal(0, 0.4, len(subject))
    noise = rng.normal(0, 0.5, (features, subject.max() + 1))[:, subject] + rng.normal(0, 0.4, (features, len(subject)))
    return rng.poisson(np.exp(offsets + log_rates + noise)).astype(float), offsets
