"""What each sample has below each branch of the tree, a few branches at a time."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lsvcmm_cli.community.overlaps import ROWS_AT_ONCE
from lsvcmm_cli.inputs import Tree
from lsvcmm_cli.model.layout import Array


def branch_sums(counts: sparse.csr_array, tree: Tree, tips: Array) -> Iterator[tuple[Array, Array]]:
    """Blocks of branches x samples, each with its branches' lengths. `counts` is features x samples.

    Branches with no feature below them are left out.
    """
    at_tip, block, nodes = defaultdict(list), [], []
    for feature, tip in enumerate(tips.tolist()):
        at_tip[tip].append(feature)
    unfinished: dict[int, Array] = {}
    for node in _largest_clades_first(tree.parents):
        if node not in unfinished and node not in at_tip:
            continue
        below = unfinished.pop(node) if node in unfinished else np.zeros(counts.shape[1])
        for feature in at_tip.get(node, ()):
            entries = slice(counts.indptr[feature], counts.indptr[feature + 1])
            below[counts.indices[entries]] += counts.data[entries]
        parent = int(tree.parents[node])
        unfinished[parent] = unfinished.get(parent, 0) + below
        block.append(below)
        nodes.append(node)
        if len(nodes) == ROWS_AT_ONCE:
            yield np.array(block), tree.lengths[nodes]
            block, nodes = [], []
    if nodes:
        yield np.array(block), tree.lengths[nodes]


def _largest_clades_first(parents: Array) -> list[int]:
    """The nodes, each after its children. In this order at most log2(nodes) sums are unfinished, however deep the tree.

    A parent's number is below its children's.
    """
    sizes, children = [1] * len(parents), defaultdict(list)
    for node, parent in reversed(list(enumerate(parents.tolist()))[1:]):
        sizes[parent] += sizes[node]
        children[parent].append(node)
    waiting, order = [0], []
    while waiting:
        order.append(node := waiting.pop())
        waiting += sorted(children[node], key=sizes.__getitem__, reverse=True)
    return order[::-1]
