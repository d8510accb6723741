"""The typical taxon as a baseline. When many taxa move one way, the CLR moves all the others the opposite way."""

import math

import numpy as np

from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.settings import Settings

_MEAN_SHIFTS = 50
# A shared shift deserves a warning when it has this many taxa behind it, this size, and this many standard errors.
_FEWEST_TAXA, _SHARE, _SHIFT, _STANDARD_ERRORS = 10, 2 / 3, 0.25, 4
_MOST_TAXA = 500


def modes(values: np.ndarray) -> np.ndarray:
    """Each column's mode, by mean shift from its densest half, whose spread is the kernel's."""
    ordered = np.sort(values, axis=0)
    half, columns = len(values) // 2, np.arange(values.shape[1])
    lengths = ordered[half:] - ordered[: len(values) - half]
    start = lengths.argmin(axis=0)
    length = np.maximum(lengths[start, columns], 1e-12)
    centre, spread = ordered[start, columns] + length / 2, length / 1.349
    for _ in range(_MEAN_SHIFTS):
        weights = np.exp(-0.5 * ((values - centre) / spread) ** 2)
        centre = (weights * values).sum(axis=0) / weights.sum(axis=0)
    return np.asarray(centre)


def typical_log_ratios(counts: np.ndarray, prevalence: np.ndarray, pseudocount: float, layout: Layout) -> np.ndarray:
    """log(count/size + floor), where a sample's size follows its typical taxon and a zero is the same everywhere."""
    logs = np.log(counts[prevalence >= np.median(prevalence)] + pseudocount)
    mean_logs = logs.mean(axis=0)
    coefficients = Unsmoothed(layout, Settings()).least_squares(layout.weighted(logs - mean_logs))[0]
    # Taxa differ in abundance, so it is the intercept's change over time that has a mode.
    intercepts = coefficients[:, : len(layout.grid)]
    intercepts -= (intercepts @ layout.interpolation.mean(axis=0))[:, None]
    sizes = np.exp(mean_logs + layout.design @ modes(coefficients) / np.sqrt(layout.weights))
    ratios = counts / sizes
    ratios += 2 * pseudocount / np.quantile(sizes, 0.1)
    return np.asarray(np.log(ratios, out=ratios))


def shared_shifts(ratios: np.ndarray, layout: Layout, readers: list[np.ndarray]) -> list[float]:
    """For each curve, the largest shift that most taxa share at some time or throughout; 0 if there is none."""
    values = ratios[:: math.ceil(len(ratios) / _MOST_TAXA)]
    if len(values) < _FEWEST_TAXA:
        return [0.0] * len(readers)
    model = Unsmoothed(layout, Settings())
    coefficients = model.least_squares(layout.weighted(values))[0]
    # Taxa are correlated, so chance is judged from how the median taxon varies between subjects.
    median = np.median(values - values.mean(axis=1, keepdims=True), axis=0)
    fit = model.fit(layout.weighted(median[None]))
    variance = np.linalg.inv(fit.information[0]) * fit.covariance.squared_norms(fit.residuals) / model.residual_freedom
    shifts = []
    for points in readers:
        # A shift that lasts shows best in its average over time.
        precisions = 1 / np.vecdot(points @ variance, points)
        reader = np.vstack([points, precisions @ points / precisions.sum()])
        effects = coefficients @ reader.T
        shift = modes(effects)
        is_shared = (np.mean(effects * shift > 0, axis=0) >= _SHARE) & (np.abs(shift) >= _SHIFT)
        is_real = (reader @ fit.solution[0]) ** 2 > _STANDARD_ERRORS**2 * np.vecdot(reader @ variance, reader)
        shifts.append(float(max(shift[is_shared & is_real], key=abs, default=0.0)))
    return shifts
