"""--screen: each of many measurements of the host in turn, as a constant term, on the samples that have it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inference.effect import nearest_grid_time
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.study.design.effects import list_effects
from lsvcmm_cli.study.design.subsets import design_of_samples
from lsvcmm_cli.study.design.variables import read_variables
from lsvcmm_cli.study.formula.terms import Symbol
from lsvcmm_cli.study.samples.cells import is_missing
from lsvcmm_cli.study.samples.lookup import refuse_flawed, require_column
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.study.subsets import study_of_samples, with_effects

# With fewer, no test can tell a measurement's effect from chance.
_FEWEST_SUBJECTS = 4
# A column with more different words than this holds names or notes.
_MOST_LEVELS = 10


def with_screen(study: Study, metadata: Metadata, plan: DesignPlan, log: Log) -> Study:
    """All of the measurements' tests are one family."""
    parts, failures = [], {}
    sources = (
        _lagged_samples(study, plan.lag, log) if plan.lag else [np.array([at]) for at in range(study.layout.samples)]
    )
    for column in _columns(study, metadata, plan.screen):
        try:
            parts.append(
                _screened(
                    study, column, _cells(metadata.cells.loc[study.used_samples, column], sources), metadata, plan
                )
            )
        except DataError as error:
            failures[column] = str(error)
    if not parts:
        raise DataError(f"None of the columns that --screen names can be tested. {next(iter(failures.values()))}")
    for column, cause in failures.items():
        log.warn("not-screened", f"--screen leaves out {column!r}. {cause}")
    sizes = sorted(part.layout.samples for part in parts)
    each = f"{sizes[0]:,}" if sizes[0] == sizes[-1] else f"{sizes[0]:,} to {sizes[-1]:,}"
    log.notes.append(
        f"Screening {counted(len(parts), 'measurement')}, each in the {each} samples that have it, with "
        "q-values over all of them."
    )
    family = parts[0].effects[0].name
    parts = [replace(part, effects=[replace(effect, family=family) for effect in part.effects]) for part in parts]
    subsets = {effect.name: part for part in parts for effect in part.effects}
    if clashes := subsets.keys() & {effect.name for effect in study.effects}:
        raise DataError(f"--screen names {listing(sorted(clashes))}, and so does a term or a --contrast. Rename one.")
    tested = {effect.name: study.of(effect) for effect in study.tested}
    return replace(study, subsets=tested | subsets, screened=[effect for part in parts for effect in part.effects])


def _columns(study: Study, metadata: Metadata, given: tuple[str, ...]) -> list[str]:
    """A name may hold commas itself. A wildcard passes over the columns that have another job."""
    known, taken, columns = list(metadata.cells.columns), {*study.roles.columns, study.roles.event}, []
    for name in (name.strip() for text in given for name in ([text] if text in known else text.split(","))):
        if name in taken:
            raise DataError(
                f"--screen names {name!r}, which is a term of the model or has another job. Take it out of one."
            )
        if name in known or "*" not in name:
            columns.append(require_column(metadata, name, "--screen"))
            continue
        pattern = re.compile(".*".join(map(re.escape, name.split("*"))), re.DOTALL)
        if not (matches := [column for column in known if pattern.fullmatch(column) and column not in taken]):
            raise DataError(
                f"No free column of {metadata.source} matches --screen {name!r}. It has {listing(known, 20)}."
            )
        columns += matches
    return sorted(set(columns))


def _lagged_samples(study: Study, lag: int, log: Log) -> list[np.ndarray]:
    """For each sample, its subject's samples `lag` visits later, in the same period."""
    layout = study.layout
    samples = pd.DataFrame({"series": layout.pairing, "visit": nearest_grid_time(layout), "time": layout.time})
    # Where the grid is coarser than the sampling, it numbers no visits.
    has_visits = samples.groupby(["series", "visit"])["time"].nunique().max() == 1
    if not has_visits:
        samples["visit"] = samples.groupby("series")["time"].rank(method="dense").astype(int)
    unit = counted(abs(lag), "visit") if has_visits else f"{abs(lag):,} of its subject's samples"
    log.notes.append(f"Each sample is set against the measurement {unit} {'later' if lag > 0 else 'earlier'}.")
    members = samples.groupby(["series", "visit"]).indices
    keys = zip(samples["series"], samples["visit"] + lag, strict=True)
    return [members.get(key, np.zeros(0, int)) for key in keys]


def _cells(column: pd.Series, sources: list[np.ndarray]) -> pd.Series:
    """For each sample, the first value among its `sources`, or ''."""
    cells, is_given = column.to_numpy(object), ~is_missing(column)
    chosen = [next((cells[at] for at in places if is_given[at]), "") for places in sources]
    return pd.Series(chosen, column.index, object, column.name)


def _screened(study: Study, column: str, cells: pd.Series, metadata: Metadata, plan: DesignPlan) -> Study:
    """Its study, in which every other term is only adjusted for. It raises DataError if the column cannot be tested."""
    refuse_flawed(metadata, [column])
    samples = np.flatnonzero(~is_missing(cells) & (True if study.in_span is None else study.in_span))
    if (subjects := len(np.unique(study.layout.subject[samples]))) < _FEWEST_SUBJECTS:
        raise DataError(
            f"Column {column!r} of {metadata.source} has values for only {counted(subjects, 'subject')} to test."
        )
    plain = replace(plan, reference=(), pairwise=(), contrast=())
    (variable,) = read_variables([Symbol(column)], cells.iloc[samples].to_frame(), metadata, plain, Log())
    if len(variable.levels) > _MOST_LEVELS:
        raise DataError(
            f"Column {column!r} of {metadata.source} holds {len(variable.levels):,} different words, and no numbers."
        )
    values = np.zeros(len(cells), variable.values.dtype)
    values[samples] = variable.values
    whole = replace(
        study.design,
        variables=study.design.variables | {variable.symbol: replace(variable, values=values)},
        constant_terms=[*study.design.constant_terms, (variable.symbol,)],
        adjusted=frozenset(study.design.varying_terms + study.design.constant_terms),
    )
    design = design_of_samples(whole, samples, metadata.source, plain)
    effects = [effect for effect in list_effects(design, plain) if effect.is_testable and not effect.is_joint]
    effects = [replace(effect, name=column) for effect in effects] if len(effects) == 1 else effects
    return with_effects(study_of_samples(study, samples, design, metadata.source), effects)
