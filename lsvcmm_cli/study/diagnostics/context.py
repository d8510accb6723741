"""What the model leaves aside, and may tell of the design: the sheet's other columns, and the residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.options.plan import DesignPlan
from lsvcmm_cli.study.samples.cells import is_missing
from lsvcmm_cli.study.study import Study


@dataclass(frozen=True)
class DiagnosticContext:
    study: Study
    metadata: Metadata
    plan: DesignPlan

    @cached_property
    def cells(self) -> pd.DataFrame:
        return self.metadata.cells.loc[self.study.used_samples]

    @cached_property
    def spare_columns(self) -> dict[str, np.ndarray]:
        """The columns with no part in the model, in order of name. Each sample's value is a number, -1 if missing."""
        spare = {}
        for column in sorted(set(self.cells.columns) - {*self.study.roles.columns, self.study.roles.event}):
            codes, values = pd.factorize(self.cells[column])
            spare[column] = np.where(is_missing(pd.Series(values))[codes], -1, codes)
        return spare

    @cached_property
    def values(self) -> np.ndarray:
        """Samples x features, for the panel."""
        return self.study.response[self.study.kept.panel()].T

    @cached_property
    def residuals(self) -> np.ndarray:
        """Samples x features, each of variance 1, for the panel."""
        layout = self.study.layout
        values = layout.weighted(self.values.T).T
        gram = layout.design.T @ layout.design
        gram[np.diag_indices_from(gram)] += 1e-9 * np.diagonal(gram) + 1e-300
        residuals = values - layout.design @ np.linalg.solve(gram, layout.design.T @ values)
        spread = residuals.std(axis=0)
        varies = spread > 1e-6 * np.abs(values).max(axis=0)
        return np.asarray(residuals[:, varies] / spread[varies])

    @cached_property
    def profiles(self) -> np.ndarray:
        """Subjects x features: the direction of each subject's mean residual."""
        sums = self.study.layout.subject_sums(self.residuals, axis=0)
        return np.asarray(sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300))
