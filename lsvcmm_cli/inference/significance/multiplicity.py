"""The correction for testing many features."""

from collections.abc import Sequence

import numpy as np


def benjamini_hochberg(pvalues: np.ndarray, explained: np.ndarray | None = None) -> np.ndarray:
    """q_(i) = the least m·p_(j)/j over j ≥ i, among the m p-values that are not missing.

    Benjamini and Hochberg (1995), JRSS B 57, 289-300. scipy.stats has this, but its import would add to every run:
    see benchmarks/numerics.py. `explained` has the threshold from which each finding is no longer listed, and j then
    counts only the listed ones. That is the Focused BH of Katsevich, Sabatti and Bogomolov (2023), JASA 118, 165-176.
    """
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    listed = np.arange(1, len(order) + 1)
    if explained is not None:
        passing, unlisted = (np.searchsorted(np.sort(of), pvalues[order], "right") for of in (pvalues, explained))
        listed = np.maximum(passing - unlisted, 1)
    qvalues = np.full(len(pvalues), np.nan)
    qvalues[order] = np.minimum.accumulate((pvalues[order] * len(order) / listed)[::-1])[::-1].clip(max=1)
    return qvalues


def family_qvalues(
    pvalues: np.ndarray, families: Sequence[str], originals: Sequence[int], explained: np.ndarray | None = None
) -> np.ndarray:
    """For features x tests. The tests of a family are corrected together, and a repeat takes its original's q-value.

    `originals` has, for each test, its own index or that of the test that it repeats.
    """
    qvalues, is_counted = np.full(pvalues.shape, np.nan), np.equal(originals, np.arange(len(originals)))
    for family in set(families):
        members = is_counted & [name == family for name in families]
        of_family = None if explained is None else explained[:, members].ravel()
        qvalues[:, members] = benjamini_hochberg(pvalues[:, members].ravel(), of_family).reshape(len(pvalues), -1)
    return qvalues[:, originals]


def passes(pvalues: np.ndarray, fdr: float) -> np.ndarray:
    """With slack, since the tables' q-values come from p-values rounded to seven digits."""
    return np.asarray(pvalues <= fdr * (1 + 1e-5))
