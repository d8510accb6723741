"""Code the terms as columns, and refuse a design that the data cannot identify."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.inference.effect import orthonormal_basis
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.study.design.coding import Column, columns_of
from lsvcmm_cli.study.design.variables import Variable
from lsvcmm_cli.study.formula.terms import Symbol, Term

INTERCEPT = "Intercept"
MOST_COEFFICIENTS = 1500
_FAR_FROM_ZERO = 5


@dataclass(frozen=True)
class Design:
    variables: dict[Symbol, Variable]
    varying_terms: list[Term]
    constant_terms: list[Term]
    subject: np.ndarray
    # The terms that are neither tested nor listed, and any of their columns that these samples have no use for.
    adjusted: frozenset[Term] = frozenset()
    omitted: frozenset[str] = frozenset()

    @cached_property
    def listed(self) -> list[Variable]:
        """The variables of the terms that are not only adjusted for."""
        symbols = {
            symbol for term in self.varying_terms + self.constant_terms if term not in self.adjusted for symbol in term
        }
        return [variable for symbol, variable in self.variables.items() if symbol in symbols]

    @cached_property
    def varying(self) -> list[Column]:
        intercept = Column(INTERCEPT, (), {}, np.ones(len(self.subject)))
        return [intercept, *(column for column in self._columns if column.term in self.varying_terms)]

    @cached_property
    def constant(self) -> list[Column]:
        return [column for column in self._columns if column.term in self.constant_terms]

    @cached_property
    def centres(self) -> np.ndarray:
        """What to subtract from each constant column. One far from zero, like a year, would swamp the intercept."""
        values = self.matrix(self.constant)
        means = values.mean(axis=0)
        return np.where(np.abs(means) > _FAR_FROM_ZERO * values.std(axis=0), means, 0.0)

    @cached_property
    def changing(self) -> set[Symbol]:
        """The variables that change within some subject."""
        same_subject = np.diff(self.subject) == 0
        return {symbol for symbol, variable in self.variables.items() if np.diff(variable.values)[same_subject].any()}

    @cached_property
    def fixed(self) -> np.ndarray:
        """Which of the varying and then the constant columns describe subjects rather than samples."""
        return np.array([self.changing.isdisjoint(column.term) for column in self.varying + self.constant])

    def matrix(self, columns: list[Column]) -> np.ndarray:
        return np.array([column.values for column in columns]).reshape(len(columns), len(self.subject)).T.copy()

    def words(self, column: Column) -> str:
        """'diet = fat and sex = F', as the sheet has them."""
        return " and ".join(
            f"{symbol.name} = {self.variables[symbol].levels[column.levels[symbol]]}"
            if symbol in column.levels
            else symbol.name
            for symbol in column.term
        )

    def as_deviations(self) -> "Design":
        """With each tested number that changes within subjects as its distance from the subject's own mean.

        Not one in an interaction, where its zero says which effect of the other term is meant.
        """
        variables, interacting = (
            dict(self.variables),
            {symbol for term in self.varying_terms + self.constant_terms if len(term) > 1 for symbol in term},
        )
        for variable in self.listed:
            if not variable.is_grouping and variable.symbol in self.changing - interacting:
                means = np.bincount(self.subject, variable.values) / np.bincount(self.subject)
                variables[variable.symbol] = replace(
                    variable, values=variable.values - means[self.subject], is_deviation=True
                )
        return replace(self, variables=variables)

    def with_default_references(self) -> "Design":
        return replace(self, variables={symbol: replace(v, reference=0) for symbol, v in self.variables.items()})

    @cached_property
    def _columns(self) -> list[Column]:
        # An adjusted term's are centred, so that the intercept's curve is of all the periods, and not of the first.
        centred = self.adjusted.intersection(self.varying_terms)
        columns = (
            replace(column, values=column.values - column.values.mean()) if column.term in centred else column
            for column in columns_of(self.varying_terms + self.constant_terms, self.variables)
        )
        return [column for column in columns if column.name not in self.omitted]


def term_words(term: Term) -> str:
    return ":".join(symbol.name for symbol in term)


def groups_of(design: Design) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the samples of each level of each variable that forms groups."""
    for variable in design.listed:
        if variable.is_grouping:
            codes, levels = variable.groups()
            for code, level in enumerate(levels):
                yield level.with_factor, codes == code


def refuse_oversize(design: Design, grid_size: int) -> None:
    """Counted from the levels, before anything large is built."""

    def width(terms: list[Term]) -> int:
        return sum(math.prod(max(len(design.variables[symbol].levels) - 1, 1) for symbol in term) for term in terms)

    curves = 1 + width(design.varying_terms)
    size = curves * grid_size + width(design.constant_terms)
    if size <= MOST_COEFFICIENTS:
        curves = len(design.varying)
        size = curves * grid_size + len(design.constant)
    if size > MOST_COEFFICIENTS:
        raise DataError(
            f"The model has {size:,} coefficients ({curves:,} terms × {grid_size:,} grid times), past the limit of "
            f"{MOST_COEFFICIENTS:,}. Use a smaller --grid, merge levels, or move terms to --constant."
        )


def dependent_columns(columns: list[Column]) -> Iterator[Column]:
    """Those that the ones before them determine."""
    span = np.zeros((len(columns[0].values), 0))
    for column in columns:
        leftover = column.values - span @ (span.T @ column.values)
        if (length := np.linalg.norm(leftover)) <= 1e-7 * np.linalg.norm(column.values):
            yield column
        else:
            span = np.column_stack([span, leftover / length])


def refuse_aliases(design: Design, layout: Layout, source: str) -> None:
    columns = design.varying + design.constant
    matrix = np.hstack([layout.varying, layout.constant])
    matrix /= np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    leftovers = np.zeros(len(columns))
    leftovers[: min(matrix.shape)] = np.abs(np.diagonal(np.linalg.qr(matrix, mode="r")))
    for index in np.flatnonzero(leftovers < 1e-7)[:1]:
        if not columns[index].values.any():
            raise DataError(
                f"No sample used from {source} has the combination {design.words(columns[index])}. "
                f"Take the interaction {term_words(columns[index].term)!r} out of the formula, or merge levels."
            )
        weights = np.linalg.lstsq(matrix[:, :index], matrix[:, index])[0]
        others = (column.term for column, weight in zip(columns, weights, strict=False) if abs(weight) > 1e-6)
        terms = [term_words(term) for term in dict.fromkeys(others) if term and term != columns[index].term]
        own = term_words(columns[index].term)
        if not terms:
            raise DataError(
                f"In {source}, {own!r} is aliased with itself: the samples used have too few of its values to "
                f"estimate {design.words(columns[index])}. Take it out of the formula, or merge levels."
            )
        raise DataError(
            f"In {source}, {own!r} is aliased with {listing(terms)}: {design.words(columns[index])} follows exactly "
            f"from {'that term' if len(terms) == 1 else 'those terms'}, so their effects cannot be told apart. Take "
            "one of them out of the formula."
        )
    if design.subject.max() + 1 <= design.fixed.sum():
        raise DataError(
            f"{source} leaves {layout.subjects} subjects for {design.fixed.sum()} subject-level terms, the intercept "
            "included, so chance differences between subjects cannot be measured. Check --subject, or use fewer terms."
        )
    _refuse_functions_of_time(design, layout, source)


def aliased_with_time(words: str, source: str) -> DataError:
    return DataError(
        f"In {source}, {words!r} is aliased with time: at each time, the samples lack one side of that comparison, or "
        "the other terms determine it. Take it, or the term that mirrors it, out of the formula. If baseline samples "
        "have a level of their own, give each subject its group at every visit instead. --randomized does that for "
        "a trial, and --period for a cross-over, as in --period 1..2,3..4 --change-from first."
    )


def _refuse_functions_of_time(design: Design, layout: Layout, source: str) -> None:
    span = orthonormal_basis(layout.design[:, : layout.curve_entries])
    if span.shape[1] + len(design.constant) >= layout.samples:
        raise DataError(
            f"The model fits the {layout.samples} samples of {source} exactly, leaving nothing to measure noise with. "
            "Use a smaller --grid or fewer terms."
        )
    for column, values in zip(design.constant, layout.design[:, layout.curve_entries :].T, strict=True):
        leftover = values - span @ (span.T @ values)
        if np.linalg.norm(leftover) < 1e-7 * np.linalg.norm(values):
            raise aliased_with_time(design.words(column), source)
        span = np.column_stack([span, leftover / np.linalg.norm(leftover)])
