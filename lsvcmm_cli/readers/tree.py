"""A phylogeny, from Newick or NEXUS, a QIIME 2 artifact, or R's `phylo` object. scikit-bio roots it."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import Tree
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers.r_objects import SIGNATURES, RObject, read_objects
from lsvcmm_cli.readers.containers.r_vectors import floats, texts
from lsvcmm_cli.readers.containers.source import Source, damaged, load, zip_member, zip_members
from lsvcmm_cli.readers.containers.text import decode
from lsvcmm_cli.readers.newick import parse_tree

_IN_ARTIFACT = re.compile(r"[^/]+/data/tree\.nwk")


def read_tree(path: str, encoding: str | None, log: Log) -> tuple[Tree, str]:
    """With the file's checksum."""
    source = load(path)
    if source.is_zip:
        source = source.seekable()
        members = list(filter(_IN_ARTIFACT.fullmatch, zip_members(source)))
        if not members:
            raise DataError(f"{path} holds no tree. Give --tree a Phylogeny[Rooted] artifact, or a Newick file.")
        source = zip_member(source, members[0])
    if source.start.startswith(SIGNATURES):
        return _saved_in_r(source, path, encoding, log), source.checksum
    root = parse_tree("".join(decode(source, encoding, log).blocks()), path, log)
    return _rooted(root, path, log), source.checksum


def _saved_in_r(source: Source, path: str, encoding: str | None, log: Log) -> Tree:
    trees = [item for item in read_objects(source, encoding, log).values() if "phylo" in item.classes]
    if len(trees) != 1:
        raise DataError(f"{path} holds {counted(len(trees), 'phylo object')}. Save one with saveRDS(), for --tree.")
    return _rooted(_nodes_of_phylo(trees[0], path), path, log)


def with_links(phylo: RObject, nodes: dict[str, int]) -> RObject:
    """A tree whose features lie at the nodes of those numbers, whatever its tips are named."""
    links = RObject(np.array(list(nodes.values()), int), {"names": RObject(list(nodes))})
    return RObject(phylo.stored, phylo.attributes | {"links": links})


def tree_of_phylo(phylo: RObject, source: str, log: Log) -> Tree | None:
    """The tree that a study carries. It was not asked for, so one without lengths is passed over."""
    if "edge.length" not in phylo.named():
        log.notes.append(f"The tree in {source} has no branch lengths, so Faith's diversity and UniFrac are left out.")
        return None
    return _rooted(_nodes_of_phylo(phylo, source), source, log)


def _nodes_of_phylo(phylo: RObject, source: str) -> Any:
    """ape numbers the tips from 1, and then the other nodes. Its edges are a matrix of parents and children."""
    from skbio import TreeNode

    parts, links = phylo.named(), phylo.attributes.get("links")
    try:
        parents, children = parts["edge"].value.astype(int).reshape(2, -1)
        names = [] if links else texts(parts["tip.label"])
        nodes = [TreeNode(name) for name in [*names, *[None] * (len(children) + 1 - len(names))]]
        lengths = floats(parts["edge.length"].value).tolist() if "edge.length" in parts else [None] * len(children)
        for parent, child, length in zip(parents, children, lengths, strict=True):
            nodes[child - 1].length = length
            nodes[parent - 1].append(nodes[child - 1])
        (root,) = (node for node in nodes if node.parent is None)
        root.length = float(floats(parts["root.edge"].value)[0]) if "root.edge" in parts else None
        # A feature may stand for a whole clade, or share its node, so each gets a tip of its own there.
        for name, number in zip(links["names"].strings, links.value, strict=True) if links else ():
            nodes[number - 1].append(TreeNode(name, 0.0))
    except (ValueError, LookupError, AttributeError) as error:
        raise damaged(source, f"its tree is not as ape writes one: {error}") from None
    return root


def _settle_lengths(root: Any, source: str, log: Log) -> None:
    """Leave every branch a finite length of at least 0. The root needs none."""
    nodes = list(root.preorder())
    if endless := [node for node in nodes if math.isinf(node.length or 0)]:
        raise DataError(
            f"The tree in {source} has an infinite branch length, at {_branches(endless)}. Correct it, or prune "
            "that branch."
        )
    missing = [node for node in nodes[1:] if node.length is None or math.isnan(node.length)]
    negative = sum((node.length or 0) < 0 for node in nodes)
    for node in nodes:
        node.length = node.length if node.length and node.length > 0 else 0.0
    if not any(node.length for node in nodes[1:]):
        raise DataError(f"The tree in {source} has no branch lengths, which UniFrac needs. Export it with them.")
    if missing:
        log.warn(
            "missing-branch-lengths",
            f"In {source}, the length is missing or NaN for {len(missing):,} of the {len(nodes) - 1:,} branches: "
            f"{_branches(missing)}. Each was taken as 0, so it adds nothing to Faith's diversity or UniFrac. Export "
            "the tree with all of its lengths.",
        )
    if negative:
        log.notes.append(f"Took the negative branch lengths in {source}, {negative:,} in all, as 0.")


def _branches(nodes: list[Any], most: int = 3) -> str:
    def words(node: Any) -> str:
        name = next((tip.name for tip in node.tips(include_self=True) if tip.name), "an unnamed tip")
        return name if node.is_tip() else f"a clade with {name}"

    return listing([*map(words, nodes[:most]), *[""] * len(nodes[most:])], most)


def _rooted(root: Any, source: str, log: Log) -> Tree:
    names = [tip.name for tip in root.tips()]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise DataError(f"The tree in {source} has several tips named {listing(repeated)}. Keep one of each.")
    _settle_lengths(root, source, log)
    # scikit-bio finds the midpoint by name, and a tip may have none, or that of a clade.
    for node in root.traverse():
        node.name = None
    for number, tip in enumerate(root.tips()):
        tip.name = str(number)
    if len(root.children) > 2:
        log.notes.append(f"The tree in {source} is unrooted, so it was rooted at its midpoint.")
        root.clear_caches()
        root = root.root_at_midpoint(inplace=True)
    nodes = list(root.preorder())
    places = {id(node): place for place, node in enumerate(nodes)}
    tips = {names[int(node.name)]: place for place, node in enumerate(nodes) if node.is_tip() and node.name}
    return Tree(
        parents=np.array([places.get(id(node.parent), -1) for node in nodes]),
        lengths=np.array([node.length or 0.0 for node in nodes]),
        tips={name: place for name, place in tips.items() if name},
        source=source,
    )
