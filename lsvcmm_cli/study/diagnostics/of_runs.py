"""The warning about sequencing runs that go with what is tested."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import flag
from lsvcmm_cli.inference.effect import nearest_grid_time
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.study.diagnostics.context import DiagnosticContext
from lsvcmm_cli.study.samples.usual_names import names_a_batch

# Two groups that are split 70 to 30 and 30 to 70 between two runs pass this, in all but small studies.
_NOTABLE_SHARE = 0.1


def confounded_runs(context: DiagnosticContext) -> Iterator[WarningRecord]:
    """Groups are compared time by time, so a run that holds one group's late samples counts too."""
    study, column = context.study, context.metadata.run_column
    if column is None or column not in context.spare_columns:
        return
    runs = context.spare_columns[column]
    visits, alike = nearest_grid_time(study.layout), np.zeros(len(runs), int)
    groups = {variable.name: variable.groups()[0] for variable in study.design.variables.values()}
    if any(names_a_batch(name) and _explained(runs, codes, alike) > 0.9 for name, codes in groups.items()):
        return
    found = [repr(name) for name, codes in groups.items() if _explained(runs, codes, visits) >= _NOTABLE_SHARE]
    if any(effect.since is not None for effect in study.effects) and _explained(runs, visits, alike) >= _NOTABLE_SHARE:
        found.append("time")
    if found:
        constant = " + ".join(filter(None, [context.plan.constant, column]))
        yield WarningRecord(
            "run-confounded",
            f"Which table a sample comes from goes with {' and '.join(found)}, so a difference between sequencing runs "
            f"can pass for a finding. Allow for it with {flag('--constant', constant)}. If no run holds both sides "
            "of a comparison, the two cannot be told apart.",
        )


def _explained(runs: np.ndarray, groups: np.ndarray, strata: np.ndarray) -> float:
    """The adjusted share of the runs' variation within strata that lies between groups."""
    members = pd.get_dummies(runs, dtype=float)

    def variance(*keys: np.ndarray) -> float:
        cells = members.groupby(list(keys))
        return float(np.square(members - cells.transform("mean")).to_numpy().sum() / max(len(runs) - cells.ngroups, 1))

    return 1 - variance(strata, groups) / whole if (whole := variance(strata)) > 0 else 0.0
