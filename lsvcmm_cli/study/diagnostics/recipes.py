"""The recipe that suits a sheet which shows its design, for `check` to suggest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import flag
from lsvcmm_cli.inference.effect import nearest_grid_time
from lsvcmm_cli.study.diagnostics.context import DiagnosticContext
from lsvcmm_cli.study.samples.usual_names import names_a_period, names_an_arm

# The share of the subjects that must follow the pattern.
_MOST = 0.7


def suggested_recipes(context: DiagnosticContext) -> Iterator[str]:
    if not context.plan.period:
        yield from _cross_over(context)
        yield from _trial(context)


def _cross_over(context: DiagnosticContext) -> Iterator[str]:
    """Most subjects are seen at several levels of a term, and at just one of them in each period."""
    design, subject = context.study.design, context.study.layout.subject
    periods = {
        variable.symbol.column: variable.values for variable in design.variables.values()
    } | context.spare_columns
    for variable in (variable for variable in design.listed if variable.is_grouping):
        levels = pd.Series(variable.values)
        if (levels.groupby(subject).nunique() > 1).mean() < _MOST or names_a_period(variable.symbol.column):
            continue
        for column in filter(names_a_period, periods):
            if (
                levels.groupby([subject, periods[column]]).nunique().max() == 1
                and levels.groupby(periods[column]).nunique().max() > 1
            ):
                yield (
                    f"This looks like a cross-over of {variable.name!r}. To compare the changes within its periods, "
                    f"give {flag('--period', column)} --change-from first."
                )
                return


def _trial(context: DiagnosticContext) -> Iterator[str]:
    study, layout = context.study, context.study.layout
    starters = len(np.unique(layout.subject[nearest_grid_time(layout) == 0]))
    if context.plan.randomized or starters < _MOST * layout.subjects:
        return
    for variable in (variable for variable in study.design.listed if variable.symbol not in study.design.changing):
        if variable.is_grouping and any(map(names_an_arm, [variable.symbol.column, *variable.levels])):
            yield (
                f"This looks like a trial. If {variable.name!r} was assigned at random after the first visit, give "
                f"{flag('--randomized', variable.symbol.column)}, and --during with the visit that the protocol names."
            )
            return
