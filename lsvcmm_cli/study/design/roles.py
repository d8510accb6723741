"""Which metadata column does what in the model."""

from dataclasses import dataclass

from lsvcmm_cli.errors import DataError, UsageError
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.study.design.formula import Formula, Symbol, Term, parse_formula, term_name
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

    @property
    def symbols(self) -> list[Symbol]:
        return list(dict.fromkeys(symbol for term in self.varying + self.constant for symbol in term))

    @property
    def columns(self) -> list[str]:
        """Every column in which a missing value drops the sample."""
        named = [self.subject, self.time, *(symbol.column for symbol in self.symbols), self.weights, self.offset]
        named += [self.cluster, self.depth]
        return [column for column in dict.fromkeys(named) if column is not None]


def assign_roles(metadata: Metadata, settings: Settings, log: Log) -> Roles:
    varying = _parse(metadata, settings.formula, "--formula")
    constant = _parse(metadata, settings.constant or "1", "--constant")
    subjects = {name for name in (settings.subject, varying.subject, constant.subject) if name is not None}
    if len(subjects) > 1:
        raise UsageError(f"The formula and --subject name different subjects, {' and '.join(sorted(subjects))}.")
    roles = Roles(
        subject=role_column(metadata, "subject", next(iter(subjects), None), log),
        time=role_column(metadata, "time", settings.time, log),
        varying=varying.terms,
        constant=constant.terms,
        weights=settings.weights and require_column(metadata, settings.weights, "--weights"),
        offset=settings.offset and require_column(metadata, settings.offset, "--offset"),
        cluster=settings.cluster and require_column(metadata, settings.cluster, "--cluster"),
        depth=settings.depth and require_column(metadata, settings.depth, "--depth"),
    )
    _refuse_double_roles(roles, metadata.source)
    return roles


def _parse(metadata: Metadata, text: str, option: str) -> Formula:
    formula = parse_formula(text, metadata.cells.columns, option)
    for column in formula.columns:
        require_column(metadata, column, option)
    return formula


def _refuse_double_roles(roles: Roles, source: str) -> None:
    columns = {symbol.column for symbol in roles.symbols}
    if roles.subject == roles.time:
        raise UsageError(f"Column {roles.time!r} cannot be both the subject and the time.")
    if roles.time in columns:
        raise DataError(
            f"Column {roles.time!r} of {source} is the time, so it cannot be a term: every term of --formula "
            f"already varies with time. Write '~ group', not '~ group * {roles.time}'."
        )
    if roles.subject in columns:
        raise DataError(
            f"Column {roles.subject!r} of {source} is the subject, so it cannot be a term: the model already allows "
            "for differences between subjects. Take it out of the formula."
        )
    for term in roles.constant:
        if set(term) in map(set, roles.varying):
            raise UsageError(f"{term_name(term)!r} is in both --formula and --constant. Keep it in one of them.")
