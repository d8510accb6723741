"""Read each column of the formula as a factor or as numbers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, UsageError, flag, listing, suggestion
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.meaning import Level
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.study.formula.terms import FACTOR_FUNCTIONS, FUNCTIONS, Symbol
from lsvcmm_cli.study.samples.cells import as_numeric, numeric_column, refuse_cells
from lsvcmm_cli.study.samples.lookup import as_number, matching_levels, require_column, split_assignment
from lsvcmm_cli.study.samples.missing_codes import warn_of_missing_codes
from lsvcmm_cli.study.samples.spellings import look_alikes

MOST_LEVELS = 200
_MOST_CODES = 6
# Subclasses of a number remove about nine tenths of its bias: Cochran (1968), Biometrics 24, 295-313.
MOST_STRATA = 6


@dataclass(frozen=True)
class Variable:
    """A factor has `levels`, sorted or in R's order, and holds each sample's index into them. Numbers have none."""

    symbol: Symbol
    values: np.ndarray
    levels: tuple[str, ...] = ()
    reference: int = 0
    # Whether each subject's own mean was taken from a number.
    is_deviation: bool = False

    @property
    def name(self) -> str:
        return self.symbol.name

    def groups(self) -> tuple[np.ndarray, tuple[Level, ...]]:
        """Each sample's group, and the groups: the levels, a number's two values, or its halves."""
        if self.levels:
            return self.values, tuple(Level(self.name, level) for level in self.levels)
        distinct, position = np.unique(self.values, return_inverse=True)
        if len(distinct) == 2:
            return position, tuple(Level(self.name, f"{value:g}", "=") for value in distinct)
        middle = min(np.median(self.values), distinct[-2])
        name = f"{self.name} less its subject's mean" if self.is_deviation else self.name
        return (self.values > middle).astype(int), tuple(Level(name, f"{middle:.3g}", side) for side in "≤>")

    @property
    def origin(self) -> Level:
        """Where the other terms' effects are read: at the reference level, or at zero."""
        return Level(self.name, self.levels[self.reference]) if self.levels else Level(self.name, "0", "=")

    def strata(self, most: int) -> np.ndarray:
        """Each sample's level, or which of at most that many runs of a number it is in, of about equal size."""
        distinct, position, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        if self.levels or len(distinct) <= most:
            return position
        return np.asarray(((counts.cumsum() - counts / 2) * most // len(position)).astype(int)[position])

    @property
    def is_grouping(self) -> bool:
        return bool(self.levels) or len(np.unique(self.values)) == 2


def read_variables(
    symbols: list[Symbol], cells: pd.DataFrame, metadata: Metadata, plan: DesignPlan, log: Log
) -> list[Variable]:
    references = _references(symbols, metadata, plan)
    factors = {*references, *metadata.categorical, plan.period}
    factors |= {require_column(metadata, column, "--pairwise") for column in plan.pairwise}
    variables = []
    for symbol in symbols:
        column = cells[symbol.column]
        if symbol.function in FUNCTIONS:
            variable = Variable(symbol, _transformed(symbol, column, metadata, log))
        elif (
            symbol.function in FACTOR_FUNCTIONS
            or symbol.column in factors
            or (values := as_numeric(column, metadata)) is None
        ):
            variable = _factor(symbol, column, metadata)
            # Any other number may well be a level's code.
            codes = np.array([as_number(level) for level in variable.levels])[variable.values]
            if np.isfinite(codes).all():
                warn_of_missing_codes(column, codes, metadata.source, log, codes <= -99)
        else:
            variable = Variable(symbol, values)
            warn_of_missing_codes(column, values, metadata.source, log)
            _warn_of_codes(variable, log)
        if len(np.unique(variable.values)) < 2:
            raise DataError(
                f"Column {symbol.column!r} of {metadata.source} is {column.iloc[0]!r} in all the samples used, so it "
                "has no effect to estimate. Take it out of the formula, or check --keep and --drop."
            )
        if variable.levels and symbol.column in references:
            variable = _with_reference(variable, references[symbol.column], metadata.source)
        log.records.extend(look_alikes(variable.name, list(variable.levels)))
        variables.append(variable)
    return variables


def _transformed(symbol: Symbol, column: pd.Series, metadata: Metadata, log: Log) -> np.ndarray:
    need = f"numbers that {symbol.function}() can take"
    values = numeric_column(column, metadata, need)
    warn_of_missing_codes(column, values, metadata.source, log)
    if np.ptp(values) == 0:
        return values
    with np.errstate(all="ignore"):
        values = FUNCTIONS[symbol.function](values)
    refuse_cells(column, ~np.isfinite(values), metadata.source, need)
    return values


def _references(symbols: list[Symbol], metadata: Metadata, plan: DesignPlan) -> dict[str, str]:
    references: dict[str, str] = {}
    for assignment in plan.reference:
        column, level = split_assignment(metadata, assignment, "--reference")
        if column not in {symbol.column for symbol in symbols if symbol.function not in FUNCTIONS}:
            raise UsageError(f"--reference names {column!r}, which is not a term. Add it to the formula.")
        if references.setdefault(column, level) != level:
            raise UsageError(f"--reference gives {column!r} two levels. Keep one.")
    return references


def _factor(symbol: Symbol, column: pd.Series, metadata: Metadata) -> Variable:
    levels = sorted(map(str, set(column)))
    if len(levels) > MOST_LEVELS or len(levels) == len(column):
        raise DataError(
            f"Column {symbol.column!r} of {metadata.source} has {len(levels):,} levels in {len(column):,} "
            f"samples ({listing(levels, most=3)}). A factor needs fewer levels than samples, and at most "
            f"{MOST_LEVELS}: take it out of the formula, or merge its levels."
        )
    if not np.isnan([as_number(level) for level in levels]).any():
        levels.sort(key=as_number)
    if {*levels} <= {*(stated := metadata.levels.get(symbol.column, ()))}:
        levels.sort(key=stated.index)
    return Variable(symbol, pd.Index(levels).get_indexer(column), tuple(levels))


def _with_reference(variable: Variable, level: str, source: str) -> Variable:
    matches = matching_levels(level, list(variable.levels))
    if not matches:
        raise DataError(
            f"Column {variable.symbol.column!r} of {source} has no level {level!r} among the samples used, "
            f"so it cannot be the --reference. {suggestion(level, variable.levels)}"
        )
    return replace(variable, reference=variable.levels.index(matches[0]))


def _warn_of_codes(variable: Variable, log: Log) -> None:
    distinct = np.unique(variable.values)
    if 2 < len(distinct) <= _MOST_CODES and not (distinct % 1).any() and np.abs(distinct).max() <= 10:
        log.warn(
            "codes-as-number",
            f"Column {variable.name!r} holds only {', '.join(f'{value:g}' for value in distinct)} and is used as a "
            f"number, with one effect per unit. If these are codes for groups, give "
            f"{flag('--reference', f'{variable.symbol.column}={distinct[0]:g}')}.",
        )
