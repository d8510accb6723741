"""The values that the Gaussian model fits, worked out for a few features at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lsvcmm_cli.inference.modes import modes
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.study.response.counts import Counts, sample_sums
from lsvcmm_cli.study.response.thinning import thinned_counts

# From dense counts, features x samples, to values.
Transform = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Logs:
    """log(count + pseudocount); with `retention`, its expectation after each sample keeps that share of its reads."""

    # One for all samples, or one for each.
    pseudocount: np.ndarray | float
    retention: np.ndarray | None

    def equalized(self, counts: np.ndarray) -> np.ndarray:
        if self.retention is None:
            return counts
        features, samples = np.nonzero(counts)
        result = np.zeros(counts.shape)
        result[features, samples] = self._equalized_entries(counts[features, samples], samples)
        return result

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        return np.asarray(np.log(self.equalized(counts) + self.pseudocount))

    def sample_means(self, counts: Counts) -> np.ndarray:
        """Zeros all have one log, so only the other values are visited. For one pseudocount."""
        excess = sum(
            sample_sums(chunk, np.log1p(self._equalized_entries(chunk.data, chunk.indices) / self.pseudocount))
            for chunk in counts.chunks()
        )
        return np.asarray(np.log(self.pseudocount) + excess / len(counts))

    def _equalized_entries(self, entries: np.ndarray, samples: np.ndarray) -> np.ndarray:
        if self.retention is None:
            return entries
        pseudocounts = np.broadcast_to(self.pseudocount, self.retention.shape)
        return thinned_counts(entries, self.retention[samples], pseudocounts[samples])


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
    floored = replace(logs, pseudocount=floor * sizes)
    return lambda counts: np.log(floored.equalized(counts) / sizes + floor)
