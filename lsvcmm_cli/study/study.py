"""A study that is ready to fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.study.design.design import Design
from lsvcmm_cli.study.design.time_grid import Timeline
from lsvcmm_cli.study.response.response import Response


@dataclass(frozen=True)
class Study:
    """Arrays hold the features past the filter, sorted by ID, and the samples used, in the layout's order.

    `settings` has every default that depends on the data filled in. `features` and `samples` list all of the inputs',
    with a `reason` for each one left out. `estimable` marks, by effect, the grid times that the data inform.
    """

    settings: Settings
    layout: Layout
    design: Design
    timeline: Timeline
    effects: list[Effect]
    estimable: dict[str, np.ndarray]
    response: Response
    features: pd.DataFrame
    samples: pd.DataFrame
    used_samples: pd.Index

    @property
    def curves(self) -> list[Effect]:
        """The effects that have an estimate and a band."""
        return [effect for effect in self.effects if not effect.is_joint]

    @property
    def tested(self) -> list[Effect]:
        return [effect for effect in self.effects if effect.is_testable]

    @property
    def kept_features(self) -> pd.Index:
        return self.features.index[self.features["reason"] == ""]

    def parts_of(self, effect: Effect) -> list[str]:
        """The terms that a joint test covers; any other effect is its own only part."""
        columns = self.design.constant if effect.is_constant else self.design.varying
        form = "{}" if effect.since is None else "change({})"
        terms = [form.format(columns[index].name) for index in effect.contrast.argmax(axis=1)]
        return terms if effect.is_joint else [effect.name]
