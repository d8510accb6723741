"""The correction for testing many features."""

from collections.abc import Sequence

import numpy as np


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    """q_(i) = the least m·p_(j)/j over j ≥ i, among the m p-values that are not missing.

    Benjamini and Hochberg (1995), JRSS B 57, 289-300. scipy.stats has this, but its import would add to every run:
    see benchmarks/numerics.py.
    """
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    scaled = pvalues[order] * len(order) / np.arange(1, len(order) + 1)
    qvalues = np.full(len(pvalues), np.nan)
    qvalues[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return qvalues


def family_qvalues(pvalues: np.ndarray, families: Sequence[str], originals: Sequence[int]) -> np.ndarray:
    """For features x tests. The tests of a family are corrected together, and a repeat takes its original's q-value.

    `originals` has, for each test, its own index or that of the test that it repeats.
    """
    qvalues, is_counted = np.full(pvalues.shape, np.nan), np.equal(originals, np.arange(len(originals)))
    for family in set(families):
        members = is_counted & [name == family for name in families]
        qvalues[:, members] = benjamini_hochberg(pvalues[:, members].ravel()).reshape(len(pvalues), -1)
    return qvalues[:, originals]


def passes(pvalues: np.ndarray, fdr: float) -> np.ndarray:
    """With slack, since the tables' q-values come from p-values rounded to seven digits."""
    return np.asarray(pvalues <= fdr * (1 + 1e-5))
