"""Parse a Wilkinson formula into terms. Nothing in it is ever evaluated: formulaic sees only placeholder names."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.errors import UsageError

FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "center": lambda values: values - values.mean(),
    "scale": lambda values: (values - values.mean()) / values.std(ddof=1),
}
FACTOR_FUNCTIONS = ("C", "factor")
_LONGEST_SUM = 100
_HELP = (
    "A formula joins column names with + : * / and brackets, as in '~ genotype * diet + sex'. Put odd names in "
    f"backticks. The only functions are {', '.join([*FACTOR_FUNCTIONS, *FUNCTIONS])}, each of one column."
)


class Symbol(NamedTuple):
    """A column as the formula uses it: as it is, or inside a function."""

    column: str
    function: str = ""

    @property
    def name(self) -> str:
        return f"{self.function}({self.column})" if self.function else self.column

    @property
    def written(self) -> str:
        return self._replace(column=as_written(self.column)).name


Term = tuple[Symbol, ...]


class Formula(NamedTuple):
    """Terms without the intercept, the random effects, and every column that a term mentions.

    `(1|mouse)` is the grouping ('mouse',). `(1|cage/mouse)` is two, ('cage',) and ('cage', 'mouse').
    """

    terms: list[Term]
    groupings: list[tuple[str, ...]]
    columns: list[str]


def as_written(column: str) -> str:
    """A column's name as any formula can hold it."""
    return column if re.fullmatch(r"[^\W\d][\w.]*", column) else f"`{column}`"


def parse_formula(text: str, columns: Iterable[str], option: str) -> Formula:
    def refuse(cause: str) -> UsageError:
        return UsageError(f"Cannot use {option} {text!r}: {cause}. {_HELP}")

    # A column such as `body-site` is one name, with or without backticks.
    written = (name for name in columns if name in text)
    odd = [name for name in written if re.search(r"[^\W\d]", name) and not re.search(r"[+*:~|`]", name)]
    known = "".join(f"{re.escape(name)}|" for name in sorted(odd, key=len, reverse=True))
    name = rf"`[^`]+`|(?<![\w.])(?:{known}[^\W\d][\w.]*)(?![\w.])"
    functions = "|".join([*FUNCTIONS, *FACTOR_FUNCTIONS])
    random = rf"\(\s*1\s*\|\s*(?P<outer>{name})\s*(?:(?P<joint>[/:])\s*(?P<nested>{name})\s*)?\)"
    token = rf"{random}|\b(?P<function>{functions})\(\s*(?P<inner>{name})\s*\)|{name}"
    symbols: list[Symbol] = []
    groupings: list[tuple[str, ...]] = []

    def placeholder(match: re.Match[str]) -> str:
        if match["outer"]:
            grouping = tuple(column.strip("`") for column in (match["outer"], match["nested"]) if column)
            groupings.extend([grouping[:1], grouping] if match["joint"] == "/" else [grouping])
            return "1"
        symbol = Symbol((match["inner"] or match[0]).strip("`"), match["function"] or "")
        if symbol not in symbols:
            symbols.append(symbol)
        return f"v{symbols.index(symbol)}"

    plain = re.sub(token, placeholder, text).strip().removeprefix("~")
    if "~" in plain:
        raise refuse("nothing goes before the ~, since each feature is the response in turn")
    if "|" in plain:
        raise refuse("the only random effects are (1|subject) and (1|cluster/subject)")
    if re.search(r"v\d+\s*\(|[^v\d\s+\-*:/^()]", plain) or not plain.strip():
        raise refuse("it holds something other than column names and operators")
    parsed = _expanded(plain, refuse)
    if ["1"] not in parsed:
        raise refuse("the intercept cannot be removed, as every effect is a difference from it")
    parsed.remove(["1"])
    if not all(re.fullmatch(r"v\d+", factor) for term in parsed for factor in term):
        raise refuse("a number cannot be a term")
    terms = [tuple(symbols[int(factor[1:])] for factor in term) for term in parsed]
    return Formula(terms, groupings, [symbol.column for symbol in symbols])


def _expanded(plain: str, refuse: Callable[[str], UsageError]) -> list[list[str]]:
    """As `expand`. A short sum, as most formulas are, is not worth the import of formulaic."""
    parts = [part.strip() for part in f"1 + {plain}".split("+")]
    if len(parts) <= _LONGEST_SUM and all(re.fullmatch(r"1|v\d+", part) for part in parts):
        return [[part] for part in dict.fromkeys(parts)]
    from lsvcmm_cli.study.formula.expansion import ExpansionError, expand

    try:
        return expand(plain)
    except ExpansionError as error:
        raise refuse(str(error)) from None


def term_name(term: Term) -> str:
    return ":".join(symbol.name for symbol in term)
