"""Each sample's diversity, the distances between samples, and their principal coordinates.

`counts` is samples x features throughout.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsvcmm_cli.community.branches import branch_sums
from lsvcmm_cli.community.overlaps import ROWS_AT_ONCE, overlaps
from lsvcmm_cli.community.rarefied import CommunityCounts
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.options.plan import (
    COUNT_PSEUDOCOUNT,
)

# Later axes hold each sample's own noise. A study of fewer samples keeps all of its axes.
_MOST_AXES = 256


class Ordination(NamedTuple):
    """`coordinates` is axes x samples, and `explained` each axis's share of all the variance."""

    coordinates: Array
    explained: Array


class Measures:
    """`counts` is `whole`, rarefied to its common depth. Where the tree lacks features, the rest are drawn anew."""

    def __init__(self, whole: CommunityCounts, counts: sparse.csr_array, seed: int = 0) -> None:
        self._counts, self._are_reads = counts, whole.depth is not None
        self._tree, self._tips, self._totals = whole.tree, whole.tips, counts.sum(axis=1)
        self._placed = counts
        if (whole.tips < 0).any():
            placed = whole.on_tree()
            self._placed, self._tips = placed.rarefied(seed), placed.tips

    def diversities(self) -> dict[str, Array]:
        from skbio.diversity import alpha

        samples = np.split(self._counts.data, self._counts.indptr[1:-1])
        measures = {"shannon": np.array([alpha.shannon(held, base=np.e) for held in samples])}
        if not self._are_reads:
            return measures
        measures = {"richness": np.array([alpha.sobs(held) for held in samples], float), **measures}
        if self._tree:
            measures["faith"] = np.asarray(sum(lengths @ (below > 0) for below, lengths in self._branches()))
        return measures

    def distances(self) -> Iterator[tuple[str, Array]]:
        """One at a time, since each is samples x samples."""
        samples, totals = len(self._totals), self._totals
        yield (
            "bray-curtis",
            _absolute_differences(overlaps((block / totals for block in self._features()), samples)) / 2,
        )
        yield "aitchison", self._aitchison()
        if not self._tree:
            return
        if self._are_reads:
            held = ((below > 0) * lengths[:, None] for below, lengths in self._branches())
            yield "unweighted-unifrac", _share_not_shared(overlaps(held, samples))
        placed = np.maximum(self._placed.sum(axis=1), 1e-300)
        weighted = (below / placed * lengths[:, None] for below, lengths in self._branches())
        yield "weighted-unifrac", _absolute_differences(overlaps(weighted, samples))

    @cached_property
    def _by_feature(self) -> sparse.csr_array:
        return sparse.csr_array(self._counts.T)

    def _features(self) -> Iterator[Array]:
        """Dense blocks of the features that occur x samples."""
        occurring = np.flatnonzero(np.diff(self._by_feature.indptr))
        for first in range(0, len(occurring), ROWS_AT_ONCE):
            yield self._by_feature[occurring[first : first + ROWS_AT_ONCE]].toarray()

    def _branches(self) -> Iterator[tuple[Array, Array]]:
        assert self._tree is not None
        by_feature = self._by_feature if self._placed is self._counts else sparse.csr_array(self._placed.T)
        return branch_sums(by_feature, self._tree, self._tips)

    def _aitchison(self) -> Array:
        """The Euclidean distance between CLRs. Logs are taken over the pseudocount, so that zeros stay zero."""
        pseudocounts: Array | float = COUNT_PSEUDOCOUNT
        if not self._are_reads:
            least = np.minimum.reduceat(self._counts.data, self._counts.indptr[:-1]) / self._totals
            pseudocounts = least.min() / 2 * self._totals
        products, sums, features = np.zeros((len(self._totals),) * 2), np.zeros(len(self._totals)), 0
        for logs in (np.log1p(block / pseudocounts) for block in self._features()):
            products += logs.T @ logs
            sums, features = sums + logs.sum(axis=0), features + len(logs)
        products -= np.outer(sums, sums) / features
        return np.asarray(np.sqrt(_absolute_differences(products)))


def ordinate(distance: Array) -> Ordination:
    """Gower (1966), Biometrika 53, 325-338. Each axis points to its farthest sample, since its sign is arbitrary."""
    from skbio import DistanceMatrix
    from skbio.stats.ordination import pcoa

    variance = np.vdot(distance, distance) / len(distance) / 2
    if variance < 1e-12:
        return Ordination(np.zeros((0, len(distance))), np.zeros(0))
    axes = min(_MOST_AXES, len(distance) - 1)
    found = pcoa(DistanceMatrix(distance, validate=False), dimensions=axes, warn_neg_eigval=False)
    explained = found.eigvals.to_numpy() / variance
    coordinates = found.samples.to_numpy().T[explained > 1e-9]
    signs = np.sign(np.take_along_axis(coordinates, np.abs(coordinates).argmax(axis=1)[:, None], axis=1))
    return Ordination(np.ascontiguousarray(coordinates * signs), explained[explained > 1e-9])


def _absolute_differences(shared: Array) -> Array:
    """Σ |a - b|, from the overlaps. Or Σ (a - b)², from the products."""
    totals = np.diagonal(shared)
    return np.asarray(np.maximum(np.add.outer(totals, totals) - 2 * shared, 0))


def _share_not_shared(shared: Array) -> Array:
    """Unweighted UniFrac: Lozupone and Knight (2005), Applied and Environmental Microbiology 71, 8228-8235."""
    unique = _absolute_differences(shared)
    return np.asarray(unique / np.maximum(unique + shared, 1e-300))
