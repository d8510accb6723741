"""The values that the Gaussian model fits, worked out for a few features at a time."""

from collections.abc import Callable

import numpy as np

from lsvcmm_cli.inference.magnitude.modes import modes
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.study.response.counts import Counts, sample_sums
from lsvcmm_cli.study.response.thinning import ThinnedLogs

# From dense counts, features x samples, to values.
Transform = Callable[[np.ndarray], np.ndarray]


class Logs:
    """log(count + pseudocount); with `retention`, its expectation after each sample keeps that share of its reads."""

    def __init__(self, pseudocount: float, retention: np.ndarray | None) -> None:
        self.pseudocount, self.retention = pseudocount, retention
        self._thinned = None if retention is None else ThinnedLogs(retention, pseudocount)

    def __call__(self, counts: np.ndarray, samples: np.ndarray | None = None) -> np.ndarray:
        """`counts` is features x samples, or flat with each one's sample."""
        return np.asarray(self._thinned(counts, samples) if self._thinned else np.log(counts + self.pseudocount))

    def sample_means(self, counts: Counts) -> np.ndarray:
        """Zeros all have one log, so only the other values are visited."""
        of_zero = np.log(self.pseudocount)
        excess = sum(sample_sums(chunk, self(chunk.data, chunk.indices) - of_zero) for chunk in counts.chunks())
        return np.asarray(of_zero + excess / len(counts))


def centred_log_ratios(averaged: Counts, logs: Logs) -> Transform:
    """The CLR, whose mean is over the `averaged` features."""
    centres = logs.sample_means(averaged)
    return lambda counts: logs(counts) - centres


def typical_log_ratios(kept: Counts, prevalence: np.ndarray, logs: Logs, layout: Layout) -> Transform:
    """log(count/size + floor), where a sample's size follows its typical taxon and a zero is the same everywhere."""
    common = kept.of_features(prevalence >= np.median(prevalence))
    centres, model = logs.sample_means(common), Unsmoothed(layout, Settings())
    coefficients = np.vstack(
        [model.least_squares(layout.weighted(logs(chunk.toarray()) - centres))[0] for chunk in common.chunks()]
    )
    # Taxa differ in abundance, so it is the intercept's change over time that has a mode.
    intercepts = coefficients[:, : len(layout.grid)]
    intercepts -= (intercepts @ layout.interpolation.mean(axis=0))[:, None]
    sizes = np.exp(centres + layout.design @ modes(coefficients) / np.sqrt(layout.weights))
    floor = 2 * logs.pseudocount / np.quantile(sizes, 0.1)
    if logs.retention is None:
        return lambda counts: np.log(counts / sizes + floor)
    thinned = ThinnedLogs(logs.retention, floor * sizes)
    return lambda counts: np.where(counts > 0, thinned(counts) - np.log(sizes), np.log(floor))
