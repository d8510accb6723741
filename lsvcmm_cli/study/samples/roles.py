"""Which metadata column does what in the model."""

import itertools
from dataclasses import dataclass, replace

from lsvcmm_cli.errors import DataError, UsageError, flag
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    DesignPlan,
)
from lsvcmm_cli.study.formula.terms import Formula, Symbol, Term, parse_formula, term_name
from lsvcmm_cli.study.samples.clusters import read_nesting
from lsvcmm_cli.study.samples.lookup import require_column, role_column


@dataclass(frozen=True)
class Roles:
    subject: str
    time: str
    varying: list[Term]
    constant: list[Term]
    weights: str | None
    offset: str | None
    cluster: str | None
    depth: str | None
    load: str | None
    # Whether one ID in two clusters is two subjects, as under (1|cage/mouse).
    ids_restart: bool = False
    # Those of the terms that are in the model, and are neither tested nor listed.
    adjusted: frozenset[Term] = frozenset()
    period: str | None = None
    event: str | None = None

    @property
    def symbols(self) -> list[Symbol]:
        return list(dict.fromkeys(symbol for term in self.varying + self.constant for symbol in term))

    @property
    def term_columns(self) -> list[str]:
        return list(dict.fromkeys(symbol.column for symbol in self.symbols))

    @property
    def listed_columns(self) -> list[str]:
        terms = (term for term in self.varying + self.constant if term not in self.adjusted)
        return list(dict.fromkeys(symbol.column for term in terms for symbol in term))

    @property
    def columns(self) -> list[str]:
        """Every column in which a missing value drops the sample."""
        named = [self.subject, self.time, *self.term_columns, self.weights, self.offset, self.cluster, self.depth]
        named.append(self.load)
        return [column for column in dict.fromkeys(named) if column is not None]


def assign_roles(metadata: Metadata, plan: DesignPlan, log: Log) -> Roles:
    varying = _parse(metadata, plan.formula, "--formula")
    constant = _parse(metadata, plan.constant or "1", "--constant")
    adjusted = _parse(metadata, plan.adjust or "1", "--adjust")
    _refuse_terms_given_twice({"--formula": varying.terms, "--constant": constant.terms, "--adjust": adjusted.terms})
    period = plan.period and require_column(metadata, plan.period, "--period")
    if period in [*constant.columns, *adjusted.columns]:
        raise UsageError(
            f"--period already allows for {period!r} at each time, so take it out of --constant and --adjust."
        )
    of_period: list[Term] = [(Symbol(period),)] if period and period not in varying.columns else []
    event = plan.event and require_column(metadata, plan.event, "--time-origin")
    nesting = read_nesting(varying.groupings + constant.groupings + adjusted.groupings, metadata, plan, log)
    cluster = nesting.cluster and require_column(metadata, nesting.cluster, "--cluster")
    taken = {*varying.columns, *constant.columns, *adjusted.columns, *filter(None, [cluster, period, event])}
    roles = Roles(
        subject=_free_role_column(metadata, "subject", nesting.subject, taken, log),
        time=_free_role_column(metadata, "time", plan.time, taken, log),
        varying=varying.terms + of_period,
        constant=constant.terms + adjusted.terms,
        weights=plan.weights and require_column(metadata, plan.weights, "--weights"),
        offset=plan.offset and require_column(metadata, plan.offset, "--offset"),
        cluster=cluster,
        depth=plan.depth and require_column(metadata, plan.depth, "--depth"),
        load=plan.load and require_column(metadata, plan.load, "--load"),
        ids_restart=nesting.ids_restart,
        adjusted=frozenset(adjusted.terms + of_period),
        period=period,
        event=event,
    )
    _refuse_double_roles(roles, metadata.source)
    if plan.time is None:
        _warn_of_time_terms(roles, metadata, log)
    return roles


def _parse(metadata: Metadata, text: str, option: str) -> Formula:
    formula = parse_formula(text, metadata.cells.columns, option)
    spellings = {column.casefold() for column in metadata.cells.columns}
    for column in formula.columns:
        if column.casefold() == "time" and "time" not in spellings:
            raise DataError(
                f"{metadata.source} has no column {column!r}, which {option} names, and time is never a term. "
                + _without_time(formula.terms if option == "--formula" else None, column)
            )
    for column in [*formula.columns, *(column for grouping in formula.groupings for column in grouping)]:
        require_column(metadata, column, option)
    return formula


def _free_role_column(metadata: Metadata, role: str, given: str | None, taken: set[str], log: Log) -> str:
    """A column with another job is passed over, unless none else fits: its double role is then the clearer error."""
    free = [column for column in metadata.cells.columns if column not in taken]
    if given is None and any(_has_usual_name(metadata, role, column) for column in free):
        metadata = replace(metadata, cells=metadata.cells[free])
    return role_column(metadata, role, given, log)


def _has_usual_name(metadata: Metadata, role: str, column: str) -> bool:
    try:
        role_column(replace(metadata, cells=metadata.cells[[column]]), role, None, Log())
    except DataError:
        return False
    return True


def _without_time(terms: list[Term] | None, time: str) -> str:
    """What to type in place of a formula that holds the time. `terms` is None where --constant holds it."""
    if terms is None:
        return "Take it out of --constant and --adjust: the model already follows the mean over time."
    rests = dict.fromkeys(":".join(symbol.written for symbol in term if symbol.column != time) for term in terms)
    if formula := " + ".join(filter(None, rests)):
        return (
            f"Every term already varies with time, so write {flag('--formula', f'~ {formula}')}. To test the change "
            "since the first time, and whether it differs between groups, add --change-from first."
        )
    return "To test the change over time, write --formula '~ 1', which implies --change-from first."


def _warn_of_time_terms(roles: Roles, metadata: Metadata, log: Log) -> None:
    """`~ group * week` in a sheet that also has dates would otherwise run on the dates, unnoticed."""
    for column in roles.term_columns:
        if (
            _has_usual_name(metadata, "time", column)
            and metadata.cells.groupby(roles.subject)[column].nunique().max() > 1
        ):
            in_formula = any(symbol.column == column for term in roles.varying for symbol in term)
            log.warn(
                "time-as-term",
                f"{column!r} is a term, so {roles.time!r} was taken as the time. If {column!r} is the time, give "
                f"{flag('--time', column)}. {_without_time(roles.varying if in_formula else None, column)}",
            )


def _refuse_double_roles(roles: Roles, source: str) -> None:
    if roles.subject == roles.time:
        raise UsageError(f"Column {roles.time!r} cannot be both the subject and the time.")
    for option, column in (("--period", roles.period), ("--time-origin", roles.event)):
        if column in (roles.subject, roles.time):
            role = "--time" if column == roles.time else "--subject"
            raise UsageError(f"Column {column!r} cannot serve both {role} and {option}. Give each a column of its own.")
    if roles.cluster in (roles.subject, roles.time):
        raise UsageError(
            f"Column {roles.cluster!r} cannot be both the {'time' if roles.cluster == roles.time else 'subject'} and "
            "the cluster. --cluster names what holds several subjects, such as a cage: name that, or leave it out."
        )
    if roles.time in roles.term_columns:
        in_formula = any(symbol.column == roles.time for term in roles.varying for symbol in term)
        raise DataError(
            f"Column {roles.time!r} of {source} is the time, so it cannot be a term. "
            + _without_time(roles.varying if in_formula else None, roles.time)
        )
    if roles.subject in roles.term_columns:
        raise DataError(
            f"Column {roles.subject!r} of {source} is the subject, so it cannot be a term: the model already allows "
            "for differences between subjects. Take it out of the formula."
        )
    if roles.cluster in roles.term_columns:
        raise DataError(
            f"Column {roles.cluster!r} of {source} is the cluster, so it cannot be a term: --cluster already allows "
            "for differences between clusters, and compares matched subjects inside their own. Take it out of "
            "--formula and --constant or, to estimate the effect of each of its levels, leave out --cluster."
        )


def _refuse_terms_given_twice(terms: dict[str, list[Term]]) -> None:
    for (first, earlier), (second, later) in itertools.combinations(terms.items(), 2):
        for term in (term for term in later if set(term) in map(set, earlier)):
            raise UsageError(f"{term_name(term)!r} is in both {first} and {second}. Keep it in one of them.")
