"""Each sample's diversity, the distances between samples, and their principal coordinates.

`counts` is samples x features throughout.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsvcmm_cli.community.census import Census
from lsvcmm_cli.community.overlaps import overlaps
from lsvcmm_cli.inputs import Tree
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.options.plan import (
    COUNT_PSEUDOCOUNT,
)

# Later axes hold each sample's own noise. A study of fewer samples keeps all of its axes.
_MOST_AXES = 256
_FEATURES_AT_ONCE = 2000


class Ordination(NamedTuple):
    """`coordinates` is axes x samples, and `explained` each axis's share of all the variance."""

    coordinates: Array
    explained: Array


class Measures:
    """`counts` is the census's, at its common depth."""

    def __init__(self, census: Census, counts: sparse.csr_array) -> None:
        self._counts, self._are_reads = counts, census.depth is not None
        self._shares = sparse.csr_array(counts / counts.sum(axis=1)[:, None])
        # Samples x nodes: the share below each; and the lengths of their branches.
        self._branches = census.tree and (_by_branch(self._shares, census.tree, census.tips), census.tree.lengths)

    def diversities(self) -> dict[str, Array]:
        from skbio.diversity import alpha

        samples = np.split(self._counts.data, self._counts.indptr[1:-1])
        measures = {"shannon": np.array([alpha.shannon(held, base=np.e) for held in samples])}
        if not self._are_reads:
            return measures
        measures = {"richness": np.array([alpha.sobs(held) for held in samples], float), **measures}
        if self._branches:
            below, lengths = self._branches
            measures["faith"] = below.sign() @ lengths
        return measures

    def distances(self) -> Iterator[tuple[str, Array]]:
        """One at a time, since each is samples x samples."""
        yield "bray-curtis", _absolute_differences(overlaps(self._shares)) / 2
        yield "aitchison", _aitchison(self._counts if self._are_reads else self._shares, are_reads=self._are_reads)
        if not self._branches:
            return
        below, lengths = self._branches
        if self._are_reads:
            yield "unweighted-unifrac", _share_not_shared(overlaps(sparse.csr_array(below.sign() * lengths)))
        yield "weighted-unifrac", _absolute_differences(overlaps(sparse.csr_array(below * lengths)))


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
    own = np.diagonal(shared)
    return np.asarray(np.maximum(np.add.outer(own, own) - 2 * shared, 0))


def _share_not_shared(shared: Array) -> Array:
    """Unweighted UniFrac: Lozupone and Knight (2005), Applied and Environmental Microbiology 71, 8228-8235."""
    unique = _absolute_differences(shared)
    return np.asarray(unique / np.maximum(unique + shared, 1e-300))


def _aitchison(values: sparse.csr_array, *, are_reads: bool) -> Array:
    """The Euclidean distance between CLRs. Logs are taken over the pseudocount, so that zeros stay zero."""
    logs = sparse.csc_array(values[:, np.flatnonzero(values.sum(axis=0))])
    logs.data = np.log1p(logs.data / (COUNT_PSEUDOCOUNT if are_reads else logs.data.min() / 2))
    sums, features = logs.sum(axis=1), logs.shape[1]
    products = -np.outer(sums, sums) / features
    for first in range(0, features, _FEATURES_AT_ONCE):
        block = logs[:, first : first + _FEATURES_AT_ONCE].toarray()
        products += block @ block.T
    return np.asarray(np.sqrt(_absolute_differences(products)))


def _by_branch(counts: sparse.csr_array, tree: Tree, tips: Array) -> sparse.csr_array:
    """Samples x nodes: the sum over the features below each."""
    features, nodes, pairs = np.arange(len(tips)), tips, []
    while len(nodes):
        pairs.append(np.array([features, nodes]))
        has_parent = tree.parents[nodes] >= 0
        features, nodes = features[has_parent], tree.parents[nodes[has_parent]]
    features, nodes = np.hstack(pairs)
    below = sparse.csr_array((np.ones(len(nodes)), (features, nodes)), (len(tips), len(tree.parents)))
    return sparse.csr_array(counts @ below)
