"""List what a run reports: each term, each factor as a whole, pairs of levels, and contrasts."""

import itertools
import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError, UsageError, listing, suggestion
from lsvcmm_cli.inference.effect import Effect, split_columns
from lsvcmm_cli.meaning import Group, Meaning, Pair
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.study.design.coding import Column
from lsvcmm_cli.study.design.design import INTERCEPT, Design
from lsvcmm_cli.study.design.variables import Variable
from lsvcmm_cli.study.formula.terms import Symbol, Term, term_name
from lsvcmm_cli.wording import is_bare

MOST_EFFECTS = 1000
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"

Weights = dict[str, float]


def list_effects(design: Design, plan: DesignPlan) -> list[Effect]:
    columns = [column for column in design.varying + design.constant if column.term not in design.adjusted]
    # Each one's name, its family's, and its weights.
    rows: list[tuple[str, str, list[Weights]]] = []
    families: dict[Term, str] = {}
    for term, group in itertools.groupby(columns, key=lambda column: column.term):
        names = [column.name for column in group]
        if len(names) > 1:
            rows.append((term_name(term), term_name(term), [{name: 1} for name in names]))
        families[term] = names[0]
        rows += [(name, names[0], [{name: 1}]) for name in names]
    for column in dict.fromkeys(plan.pairwise):
        term, pairs = _pairs(design, column)
        rows += [(name, families[term], [weights]) for name, weights in pairs.items()]
    for assignment in plan.contrast:
        name, expression = (part.strip() for part in assignment.split("=", 1))
        rows.append((name, name, [parse_contrast(expression, [column.name for column in columns])]))
    if repeated := [name for name, count in Counter(name for name, _, _ in rows).items() if count > 1]:
        raise UsageError(f"More than one term or contrast is named {listing(repeated)}. Rename the contrast or column.")
    if len(rows) > MOST_EFFECTS:
        raise DataError(f"{len(rows):,} terms and pairs pass the limit of {MOST_EFFECTS:,}. Use --contrast for a few.")
    contrasts = {assignment.split("=", 1)[0].strip() for assignment in plan.contrast}
    effects = [replace(_effect(design, name, weights), family=family) for name, family, weights in rows]
    return with_repeats_marked(
        [effect if effect.name in contrasts else _described(design, effect) for effect in effects]
    )


def with_repeats_marked(effects: list[Effect]) -> list[Effect]:
    """Of two in a family that are one test, the later is told, unless it is the earlier one's mirror image."""
    repeats: dict[str, str] = {}
    by_columns: dict[tuple[str, bytes], list[Effect]] = defaultdict(list)
    for effect in effects:
        alike = by_columns[effect.family, effect.contrast.astype(bool).tobytes()]
        for earlier in filter(effect.is_same_test, alike):
            is_mirror = np.vdot(effect.contrast, earlier.contrast) < 0
            repeats |= {effect.name: earlier.name} if is_mirror else {earlier.name: effect.name}
        alike.append(effect)
    return [replace(effect, repeats=repeats.get(effect.name)) for effect in effects]


def parse_contrast(expression: str, names: list[str]) -> Weights:
    """A sum such as `a[T.x] + 0.5 * a[T.x]:b`. Names are matched whole, so they may hold any punctuation."""
    known = "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))
    summand = re.compile(
        rf"\s*(?P<sign>[+-]?)\s*(?:(?P<before>{_NUMBER})\s*\*?\s*)??`?(?P<name>{known})`?"
        rf"(?:\s*(?P<operator>[*/])\s*(?P<after>{_NUMBER}))?\s*(?=[+-]|$)"
    )
    weights: Weights = {}
    rest = expression
    while rest:
        match = summand.match(rest)
        if match is None or (match["operator"] == "/" and float(match["after"]) == 0):
            raise UsageError(
                f"Cannot read --contrast {expression!r} from {rest.strip()!r} on. It must be a sum of terms, each "
                f"times a number if need be, as in 'a + 0.5 * b'. {suggestion(rest.strip(' +-'), names)}"
            )
        after = float(match["after"] or 1) ** (-1 if match["operator"] == "/" else 1)
        weight = float(match["sign"] + (match["before"] or "1")) * after
        weights[match["name"]] = weights.get(match["name"], 0) + weight
        rest = rest[match.end() :]
    weights = {name: weight for name, weight in weights.items() if weight}
    if not weights or not np.isfinite(list(weights.values())).all():
        raise UsageError(f"--contrast {expression!r} needs a term with a finite weight other than zero.")
    return weights


def symbols_of(design: Design, effect: Effect) -> list[Symbol]:
    columns = design.constant if effect.is_constant else design.varying
    used = (column for column, weights in zip(columns, effect.contrast.T, strict=True) if weights.any())
    return list(dict.fromkeys(symbol for column in used for symbol in column.term))


def partners_of(design: Design, symbols: list[Symbol]) -> set[Symbol]:
    """The other variables of interactions that hold all of these. An effect is taken where those are zero."""
    terms = design.varying_terms + design.constant_terms
    return {symbol for term in terms if symbols and set(symbols) <= set(term) for symbol in term} - set(symbols)


def _pairs(design: Design, name: str) -> tuple[Term, dict[str, Weights]]:
    """The factor's term; and each later level minus each earlier one, in sorted order whatever the reference."""
    main = [c for c in design.varying + design.constant if len(c.term) == 1 and c.term[0].column == name and c.levels]
    if not main or main[0].term in design.adjusted:
        raise UsageError(f"--pairwise needs {name!r} as a term of its own. Add it to the formula.")
    variable = design.variables[main[0].term[0]]
    column_of = {column.levels[variable.symbol]: column.name for column in main}
    return main[0].term, {
        f"{variable.name}[{variable.levels[later]} - {variable.levels[earlier]}]": {
            column_of[level]: sign for level, sign in ((later, 1), (earlier, -1)) if level in column_of
        }
        for earlier, later in itertools.combinations(range(len(variable.levels)), 2)
    }


def pairs_within(design: Design, joint: Effect) -> np.ndarray:
    """The comparisons of two levels inside a joint test, as weights on its k columns: a row for each."""
    columns = _columns_of(design, joint)
    each, pairs = np.eye(len(columns)), itertools.combinations(range(len(columns)), 2)
    differ_once = [(i, j) for i, j in pairs if len(columns[i].levels.items() - columns[j].levels.items()) == 1]
    return np.array([*each, *(each[later] - each[earlier] for earlier, later in differ_once)])


def pair_effect(design: Design, joint: Effect, weights: np.ndarray) -> Effect:
    """The effect for one row of `pairs_within`."""
    named = {column.name: weight for column, weight in zip(_columns_of(design, joint), weights, strict=True) if weight}
    effect = _described(design, _effect(design, "", [named]))
    meaning = replace(effect.meaning, baseline=joint.meaning.baseline)
    return replace(effect, meaning=meaning, since=joint.since, span=joint.span, is_randomized=joint.is_randomized)


def _columns_of(design: Design, joint: Effect) -> list[Column]:
    columns = design.constant if joint.is_constant else design.varying
    return [columns[index] for index in joint.contrast.argmax(axis=1)]


def _effect(design: Design, name: str, rows: list[Weights]) -> Effect:
    named = {column for row in rows for column in row}
    is_constant = named <= {column.name for column in design.constant}
    columns = design.constant if is_constant else design.varying
    if not named <= {column.name for column in columns}:
        raise UsageError(f"--contrast {name!r} mixes terms of --formula and --constant. Use terms of one of them.")
    symbols = {symbol for column in columns if column.name in named for symbol in column.term}
    effect = Effect(
        name=name,
        meaning=Meaning(),
        contrast=_contrast(columns, rows),
        recentring=-rows[0].get(INTERCEPT, 0) * design.centres,
        is_constant=is_constant,
        within_subjects=not design.changing.isdisjoint(symbols),
        compared=_compared(design, symbols, rows),
    )
    return replace(effect, meaning=Meaning(among=_stratum(design, effect), text=(name,)))


def _stratum(design: Design, effect: Effect) -> Group:
    """The levels that all of the compared samples have, and zero for each number that the effect interacts with."""
    partners, levels = partners_of(design, symbols_of(design, effect)), []
    for variable in design.listed:
        codes, groups = variable.groups()
        if np.ptp(codes[effect.compared]) == 0:
            levels.append(groups[codes[effect.compared][0]])
        elif variable.symbol in partners and not variable.is_grouping:
            levels.append(variable.origin)
    return tuple(levels)


def _described(design: Design, effect: Effect) -> Effect:
    """With the meaning of a term, a pair of levels or a joint test."""
    variables = [design.variables[symbol] for symbol in symbols_of(design, effect)]
    meaning = Meaning(tuple(variable.name for variable in variables), among=effect.meaning.among)
    if effect.is_joint:
        return replace(effect, meaning=replace(meaning, is_joint=True))
    pairs = (_pair(design, effect, variable) for variable in variables if np.ptp(variable.groups()[0][effect.compared]))
    bare = [variable.name for variable in variables if variable.levels and is_bare(variable.origin.value)]
    return replace(effect, meaning=replace(meaning, pairs=tuple(pairs)), gloss=f" ({', '.join(bare)})" if bare else "")


def _pair(design: Design, effect: Effect, variable: Variable) -> Pair:
    groups = variable.groups()[1]
    if not variable.levels:
        is_indicator = variable.is_grouping and np.ptp(variable.values) == 1
        return Pair(variable.name, groups[1], groups[0]) if is_indicator else Pair(variable.name)
    columns = design.constant if effect.is_constant else design.varying
    signed = {sign: columns[index] for index, sign in enumerate(effect.contrast[0]) if sign}
    level, other = (signed[sign].levels[variable.symbol] if sign in signed else variable.reference for sign in (1, -1))
    return Pair(variable.name, groups[level], groups[variable.reference if other == level else other])


def _contrast(columns: list[Column], rows: list[Weights]) -> np.ndarray:
    return np.array([[row.get(column.name, 0) for column in columns] for row in rows], float)


def _compared(design: Design, symbols: set[Symbol], rows: list[Weights]) -> np.ndarray:
    """The samples that would inform the effect if the model held only its own variables and their interactions."""
    columns = design.varying + design.constant
    related = symbols.union(*(column.term for column in columns if not symbols.isdisjoint(column.term)))
    if not symbols or not all(design.variables[symbol].is_grouping for symbol in symbols):
        # A number's samples all count, even one that happens to lie at its mean.
        return np.ones(len(design.subject), bool)
    kin = [column for column in columns if related.issuperset(column.term)]
    tested = split_columns(design.matrix(kin), _contrast(kin, rows))[1]
    return np.asarray(np.abs(tested).max(axis=1) > 1e-9)
