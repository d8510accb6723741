"""The groups of samples that an effect compares."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.windows import time_bins
from lsvcmm_cli.meaning import Group, group_name
from lsvcmm_cli.study.design.effects import symbols_of
from lsvcmm_cli.study.design.variables import MOST_STRATA
from lsvcmm_cli.study.study import Study

# At one time. Among fewer, the shallowest cell is so by chance, and would cost all the others their reads.
_SAMPLES_PER_CELL = 3


class Groups(NamedTuple):
    """The groups that an effect compares: each sample's index into `levels`, or -1."""

    codes: np.ndarray
    levels: list[Group]

    @property
    def names(self) -> list[str]:
        return list(map(group_name, self.levels))


def effect_groups(study: Study, effect: Effect) -> Groups:
    compared = effect.compared
    if effect.is_groups_change:
        return Groups(np.where(compared, 0, -1), [effect.meaning.among])
    tested, held = symbols_of(study.design, effect), {level.factor for level in effect.meaning.among}
    variables = study.design.variables.values()
    splitting = [variable.groups() for variable in variables if variable.symbol in tested and variable.name not in held]
    cells, position = np.unique(
        [codes[compared] for codes, _ in splitting] or [0 * study.layout.subject[compared]], axis=1, return_inverse=True
    )
    groups = [tuple(levels[code] for (_, levels), code in zip(splitting, cell, strict=False)) for cell in cells.T]
    codes = np.full(len(compared), -1)
    codes[compared] = position.ravel()
    return Groups(codes, groups)


def groups_in_whole(study: Study, effect: Effect) -> Groups:
    """As `effect_groups`, and also for a screened effect, whose codes are then for all of the study's samples."""
    if effect not in study.screened:
        return effect_groups(study, effect)
    groups, codes = effect_groups(study.of(effect), effect), np.full(study.layout.samples, -1)
    codes[study.of(effect).positions] = groups.codes
    return groups._replace(codes=codes)


def effect_cells(study: Study, effect: Effect) -> np.ndarray:
    """The effect's groups, with a number cut finer than in two if the samples allow: what is made equally sensitive."""
    groups = effect_groups(study, effect).codes
    variables = [study.design.variables[symbol] for symbol in symbols_of(study.design, effect)]
    numbers = [variable for variable in variables if not variable.is_grouping]
    if effect.is_level or not numbers:
        return groups
    in_group = np.count_nonzero(groups >= 0) / time_bins(study.layout).count / (groups.max() + 1)
    most = 2 * int(np.clip(in_group / _SAMPLES_PER_CELL, 1, MOST_STRATA / 2))
    codes = [variable.strata(most) for variable in variables]
    return np.where(groups < 0, -1, np.unique(codes, axis=1, return_inverse=True)[1].ravel())


def effect_sides(study: Study, effect: Effect) -> np.ndarray:
    """For each sample, -1 if it is of the group that the effect is measured from, 1 if of the other, and else 0.

    An interaction's two are the levels of its first factor, where the others make the effect show.
    """
    groups, x = effect_groups(study, effect).codes, effect.columns(study.layout)[:, 0]
    compared = groups >= 0
    if effect.is_level:
        return compared.astype(int)
    means = (np.bincount(groups[compared], x[compared]) / np.bincount(groups[compared])).round(9)[groups]
    is_high = compared & (means == means[compared].max())
    for symbol in symbols_of(study.design, effect)[1:]:
        codes = study.design.variables[symbol].groups()[0]
        if np.ptp(means[narrowed := compared & np.isin(codes, codes[is_high])]):
            compared = narrowed
    return np.asarray(is_high.astype(int) - (compared & ~is_high & (means == means[compared].min())))
