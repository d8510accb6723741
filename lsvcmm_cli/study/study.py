"""A study that is ready to fit."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lsvcmm_cli.inference.effect import Effect, nearest_grid_time, neighbourhoods
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.inference.windows import Bins
from lsvcmm_cli.model.covariance import CovarianceModel
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.plan import (
    ScalePlan,
)
from lsvcmm_cli.study.design.design import Design
from lsvcmm_cli.study.design.spans import TimeSpan
from lsvcmm_cli.study.design.time_grid import Timeline
from lsvcmm_cli.study.response.features import Features
from lsvcmm_cli.study.response.response import Response
from lsvcmm_cli.study.samples.roles import Roles
from lsvcmm_cli.study.table.abundance import Abundances


@dataclass(frozen=True)
class Study:
    """Arrays hold the `kept` features, sorted by ID, and the samples used, in the layout's order.

    `features` and `samples` list all of the inputs',
    with a `reason` for each one left out. `estimable` marks, by effect, the grid times that the data inform.
    `reference` is what the tests compare a taxon with: the `scale`'s, unless there are too few features for that.
    """

    roles: Roles
    scale: ScalePlan
    covariance: CovarianceModel
    least_depth: float
    layout: Layout
    design: Design
    timeline: Timeline
    effects: list[Effect]
    estimable: dict[str, np.ndarray]
    kept: Features
    response: Response
    reference: str | None
    features: pd.DataFrame
    samples: pd.DataFrame
    used_samples: pd.Index
    # For --community: all the features, before --rank and the filter.
    unranked: Abundances | None
    # For --load, each sample's.
    loads: np.ndarray | None
    # For --during: the span, and a mark on each sample in it.
    during: TimeSpan | None = None
    in_span: np.ndarray | None = None
    # For --screen. These have no curves, and their arrays are of their own `subsets`.
    screened: list[Effect] = field(default_factory=list)
    # By name, the study that each effect is tested in, where some use only part of the samples. Others are not tested.
    subsets: dict[str, "Study"] | None = None
    # In such a study, its samples' places in the whole one.
    positions: np.ndarray | slice = field(default_factory=lambda: slice(None))

    @property
    def curves(self) -> list[Effect]:
        """The effects that have an estimate and a band."""
        return [effect for effect in self.effects if not effect.is_joint]

    @cached_property
    def tested(self) -> list[Effect]:
        """Each is in the terms of the study that `of` gives for it."""
        if self.subsets is None:
            return [effect for effect in self.effects if effect.is_testable]
        names = [effect.name for effect in self.effects + self.screened if effect.name in self.subsets]
        return [next(effect for effect in self.subsets[name].effects if effect.name == name) for name in names]

    def of(self, effect: Effect) -> "Study":
        """The study that the effect is tested in: this one, or one of some of its samples."""
        return self.subsets.get(effect.name, self) if self.subsets else self

    def family_of(self, effect: Effect) -> list[Effect]:
        """The tests that share a false discovery rate with this effect's, each counted once."""
        return [other for other in self.tested if other.family == effect.family and not other.repeats]

    def tests_in_family(self, effect: Effect) -> int:
        """How many p-values share a false discovery rate with this effect's."""
        return len(self.kept) * len(self.family_of(effect))

    @property
    def kept_ids(self) -> pd.Index:
        return self.features.index[self.features["reason"] == ""]

    @cached_property
    def unsmoothed(self) -> Unsmoothed:
        """The Gaussian model that bands are read from."""
        return Unsmoothed(self.layout.with_free_intercept(), self.covariance)

    @cached_property
    def curve_spans(self) -> dict[str, slice]:
        """Where each curve lies when all are put side by side."""
        ends = np.cumsum([0, *(len(self.estimable[effect.name]) for effect in self.curves)]).tolist()
        return {effect.name: slice(*ends[index : index + 2]) for index, effect in enumerate(self.curves)}

    def estimable_at(self, effect: Effect) -> np.ndarray:
        """As `estimable`, for any effect."""
        known = self.estimable.get(effect.name)
        return effect.estimable(self.layout, neighbourhoods(self.layout)) if known is None else known

    def bin_times(self, bins: Bins) -> np.ndarray:
        """The grid time that stands for each bin: that of its middle sample."""
        times = self.timeline.grid[nearest_grid_time(self.layout)]
        return np.array([np.quantile(times[members > 0], 0.5, method="lower") for members in bins.members])

    def parts_of(self, effect: Effect) -> list[str]:
        """The terms that a joint test covers; any other effect is its own only part."""
        columns = self.design.constant if effect.is_constant else self.design.varying
        form = "{}" if effect.since is None else "change({})"
        terms = [form.format(columns[index].name) for index in effect.contrast.argmax(axis=1)]
        return terms if effect.is_joint else [effect.name]
