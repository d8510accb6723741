"""The design of some of the samples. What is only adjusted for may fall away there."""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.study.design.design import Design, dependent_columns


def design_of_samples(design: Design, samples: np.ndarray, source: str, plan: DesignPlan) -> Design:
    variables = {
        symbol: replace(variable, values=variable.values[samples]) for symbol, variable in design.variables.items()
    }
    design = replace(design, variables=variables, subject=np.unique(design.subject[samples], return_inverse=True)[1])
    design = design.as_deviations() if plan.compares_within else design
    steady = {symbol for symbol, variable in design.variables.items() if np.ptp(variable.values) == 0}
    for variable in (variable for variable in design.listed if variable.symbol in steady):
        raise DataError(
            f"In {source}, {variable.name!r} is the same in all of the samples, so it has no effect to test. Choose "
            "other times, or give it to --adjust."
        )
    design = replace(
        design,
        variables={symbol: variable for symbol, variable in design.variables.items() if symbol not in steady},
        varying_terms=[term for term in design.varying_terms if steady.isdisjoint(term)],
        constant_terms=[term for term in design.constant_terms if steady.isdisjoint(term)],
    )
    # Such as a plate that holds none of these samples. Only what is adjusted for can determine them.
    adjusted = [
        design.varying[0],
        *(column for column in design.varying + design.constant if column.term in design.adjusted),
    ]
    return replace(design, omitted=frozenset(column.name for column in dependent_columns(adjusted)))
