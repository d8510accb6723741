"""Code terms as columns, with treatment contrasts for factors."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsvcmm_cli.study.design.variables import Variable
from lsvcmm_cli.study.formula.terms import Symbol, Term


@dataclass(frozen=True)
class Column:
    """One column of the design. `levels` gives the level that it marks of each factor in its term."""

    name: str
    term: Term
    levels: dict[Symbol, int]
    values: np.ndarray


def columns_of(terms: list[Term], variables: dict[Symbol, Variable]) -> Iterator[Column]:
    """The columns that go with an intercept. Only an interaction is worth the import of formulaic."""
    if any(len(term) > 1 for term in terms):
        return _by_formulaic(terms, variables)
    return (column for (symbol,) in dict.fromkeys(terms) for column in _main_effect(variables[symbol]))


def _main_effect(variable: Variable) -> Iterator[Column]:
    term = (variable.symbol,)
    if not variable.levels:
        yield Column(variable.name, term, {}, variable.values.astype(float))
    for level in _reference_first(variable)[1:]:
        name = f"{variable.name}[T.{variable.levels[level]}]"
        yield Column(name, term, {variable.symbol: level}, (variable.values == level).astype(float))


def _by_formulaic(terms: list[Term], variables: dict[Symbol, Variable]) -> Iterator[Column]:
    """It codes placeholder names and level numbers, so no text of the user's can confuse it."""
    import formulaic

    symbols, data = list(variables), {}
    for index, variable in enumerate(variables.values()):
        order = _reference_first(variable)
        data[f"v{index}"] = pd.Categorical(variable.values, order) if order else variable.values
    spelt = {":".join(f"v{symbols.index(symbol)}" for symbol in term): term for term in terms}
    matrix = formulaic.model_matrix(" + ".join(["1", *spelt]), pd.DataFrame(data), context={})
    for key, term in spelt.items():
        for position in matrix.model_spec.term_indices[formulaic.Formula(f"0 + {key}")[0]]:
            names, levels = [], {}
            for index, treated, level in re.findall(r"v(\d+)(?:\[(T\.)?(\d+)\])?", matrix.columns[position]):
                symbol = symbols[int(index)]
                if level:
                    levels[symbol] = int(level)
                names.append(symbol.name + (level and f"[{treated}{variables[symbol].levels[int(level)]}]"))
            yield Column(":".join(names), term, levels, matrix.iloc[:, position].to_numpy(float))


def _reference_first(variable: Variable) -> list[int]:
    return sorted(range(len(variable.levels)), key=lambda level: level != variable.reference)
