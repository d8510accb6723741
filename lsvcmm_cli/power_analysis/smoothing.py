"""A smoothed bootstrap, for studies larger than the pilot: Silverman and Young (1987), Biometrika 74, 469-479.

Copies of k values vary by (k - 1)/k of what new values would. A sparse taxon is in one or two samples at a time, so its
copies hardly vary, and plain copies doubled the power predicted for ECAM. The missing σ²/k is added back as noise.
"""

import numpy as np
from scipy import sparse

from lsvcmm_cli.inference.windows import MOST_BINS
from lsvcmm_cli.power_analysis.pilot import Pilot

# Each taxon's variance is shrunk towards that of all, as in the moderated test.
_PRIOR_DF = 3


def with_fresh_noise(
    pilot: Pilot, samples: np.ndarray, subjects: np.ndarray, rng: np.random.Generator
) -> sparse.coo_array:
    """Copies of those samples, for those new subjects. Half of the noise is shared by a subject's samples."""
    variances, holding, bins = _spread(pilot)
    copies = pilot.reads[:, samples].tocoo()
    pairs = np.unique(copies.row.astype(np.int64) * len(samples) + subjects[copies.col], return_inverse=True)[1]
    noise = (rng.normal(size=copies.nnz) + rng.normal(size=copies.nnz)[pairs]) / np.sqrt(2)
    deviations = np.sqrt(variances[copies.row] / holding[copies.row, bins[samples][copies.col]])
    copies.data = np.maximum(np.rint(copies.data * np.exp(deviations * noise)), 1)
    return copies


def _spread(pilot: Pilot) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each feature's variance of log shares within bins of time; the samples that hold it in each; and their bins."""
    times, bins = np.unique(pilot.time, return_inverse=True)
    if len(times) > MOST_BINS:
        bins = np.searchsorted(np.quantile(pilot.time, np.arange(1, MOST_BINS) / MOST_BINS), pilot.time)
    reads, shape = pilot.reads.tocoo(), (pilot.reads.shape[0], MOST_BINS)
    cells, logs = reads.row * MOST_BINS + bins[reads.col], np.log(reads.data / pilot.reads.sum(axis=0)[reads.col])
    holding, sums = (np.bincount(cells, weights, shape[0] * shape[1]) for weights in (None, logs))
    squares = np.bincount(reads.row, (logs - sums[cells] / holding[cells]) ** 2, shape[0])
    df = np.maximum(holding - 1, 0).reshape(shape).sum(axis=1)
    return (squares + _PRIOR_DF * squares.sum() / max(df.sum(), 1)) / (df + _PRIOR_DF), holding.reshape(shape), bins
