"""Newick and NEXUS as programs write them, made plain enough for scikit-bio, which takes neither's dialects."""

import io
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.log import Log

# One capitalised word in brackets is no comment, but a genus in doubt, as in [Eubacterium]_rectale.
_GENUS = r"\[[A-Z][a-z]+\]"
_TOKEN = re.compile(
    rf"""'(?:[^']|'')*'|"(?:[^"]|"")*"|[(),:;=]|(?:{_GENUS}(?=\w| \w)|[^\s(),:;=\[])(?:{_GENUS}|[^\s(),:;=\[])*"""
    r"|(?P<comment>\[(?:[^\[\]]|\[[^\[\]]*\])*\])|\S"
)
_PUNCTUATION = {*"(),:;"}
# pplacer and EPA number each branch after its length.
_BRANCH_NUMBER = re.compile(r"\{\d+\}$")


def parse_tree(text: str, path: str, log: Log) -> Any:
    """The file's first tree, as a TreeNode."""
    from skbio import TreeNode
    from skbio.io import NewickFormatError

    tokens = [match[0] for match in _TOKEN.finditer(text) if not match["comment"]]
    is_nexus = bool(tokens) and tokens[0].upper() == "#NEXUS"
    statements, translation = list(_split(tokens[is_nexus:], ";")), {}
    trees = [each for each in statements if each[0] == "("]
    if is_nexus:
        trees = [each[each.index("(") :] for each in statements if each[0].lower() in ("tree", "utree") and "(" in each]
        pairs = next((each[1:] for each in statements if each[0].lower() == "translate"), [])
        translation = {_name(pair[:1]): _name(pair[1:]) for pair in _split(pairs, ",")}
    try:
        if not trees:
            raise NewickFormatError("it has no TREE line" if is_nexus else "it does not start with a bracket")
        plain, names = _with_numbers_for_names(trees[0])
        root = TreeNode.read(io.StringIO(plain), format="newick", verify=False)
        for node in root.traverse():
            name = names[int(node.name)] if node.name else None
            node.name = translation.get(name or "", name)
    except (NewickFormatError, ValueError, IndexError) as error:
        cause = str(error).split(". ")[0].rstrip(".")
        raise DataError(
            f"{path} is no tree in Newick format or NEXUS ({cause}). Export it as Newick, for --tree."
        ) from None
    if len(trees) > 1:
        log.warn("several-trees", f"{path} holds {len(trees):,} trees. The first was used; save any other by itself.")
    return root


def _split(tokens: list[str], mark: str) -> Iterator[list[str]]:
    """The last part needs no mark after it."""
    ends = [-1, *(place for place, token in enumerate(tokens) if token == mark), len(tokens)]
    return (tokens[start + 1 : end] for start, end in pairwise(ends) if end > start + 1)


def _name(words: list[str]) -> str:
    unquoted = (
        word[1:-1].replace(word[0] * 2, word[0]) if word[0] == word[-1] in "'\"" and word[1:] else word
        for word in words
    )
    return " ".join(unquoted).replace(" = ", "=")


def _with_numbers_for_names(tokens: list[str]) -> tuple[str, list[str]]:
    plain: list[str] = []
    names: list[str] = []
    words: list[str] = []
    depth = 0
    for token in [*tokens, ";"]:
        if token not in _PUNCTUATION:
            words.append(token)
            continue
        if words and plain[-1] == ":":
            length = _BRANCH_NUMBER.sub("", " ".join(words))
            plain.append("nan" if length == "NA" else length)
        elif words:
            plain.append(str(len(names)))
            names.append(_name(words))
        elif plain[-1:] == [":"]:
            plain.pop()
        depth += (token == "(") - (token == ")")
        if depth < 0 or (token == ";" and depth):
            raise ValueError("its brackets do not pair up, as if it was cut short")
        plain.append(token)
        words = []
    return "".join(plain), names
