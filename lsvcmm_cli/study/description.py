"""A study's design as plain data, for the run record, the summary and the report."""

from typing import Any, NamedTuple

import numpy as np

from lsvcmm_cli.inference.effect import Effect, nearest_grid_time
from lsvcmm_cli.inference.windows import time_bins
from lsvcmm_cli.study.design.design import groups_of
from lsvcmm_cli.study.design.effects import partners_of, symbols_of
from lsvcmm_cli.study.design.variables import MOST_STRATA
from lsvcmm_cli.study.study import Study

# At one time. Among fewer, the shallowest cell is so by chance, and would cost all the others their reads.
_SAMPLES_PER_CELL = 3


class Groups(NamedTuple):
    """The groups that an effect compares: each sample's index into `names`, or -1. `among` says where it holds."""

    codes: np.ndarray
    names: list[str]
    among: str
    # The same without the factors' names.
    among_levels: tuple[str, ...] = ()


def effect_groups(study: Study, effect: Effect) -> Groups:
    design, compared = study.design, effect.compared
    if effect.is_level and effect.since is not None:
        return Groups(np.where(compared, 0, -1), [effect.words.partition(", among ")[2] or "all"], "")
    tested = symbols_of(design, effect)
    splitting, among, levels, partners = [], [], [], partners_of(design, tested)
    for symbol, variable in design.variables.items():
        codes, names = variable.groups()
        if np.ptp(codes[compared]) == 0:
            among.append(f"{variable.name} = " * bool(variable.levels) + names[codes[compared][0]])
            levels.append(names[codes[compared][0]])
        elif symbol in partners and not variable.is_grouping:
            among.append(f"{variable.name} = 0")
            levels.append(among[-1])
        elif symbol in tested:
            splitting.append((codes[compared], names))
    cells, position = np.unique(
        [codes for codes, _ in splitting] or [0 * study.layout.subject[compared]], axis=1, return_inverse=True
    )
    labels = [", ".join(names[code] for (_, names), code in zip(splitting, cell, strict=False)) for cell in cells.T]
    codes = np.full(len(compared), -1)
    codes[compared] = position.ravel()
    return Groups(codes, [label or "all" for label in labels], ", ".join(among), tuple(levels))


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


def comparison_words(effect: Effect, groups: Groups) -> str:
    among = ", ".join(groups.among_levels)
    return effect.words + f", among {among}" * bool(among)


def effect_words(study: Study, effect: Effect) -> str:
    return comparison_words(effect, effect_groups(study, effect))


def message_words(study: Study, effect: Effect) -> str:
    return effect_words(study, effect) + effect.gloss


def _halves(study: Study, effect: Effect) -> list[str]:
    """For each tested number that is cut at its median to give two sides, their names: 'dose ≤ 2 → dose > 2'."""
    variables = [study.design.variables[symbol] for symbol in symbols_of(study.design, effect)]
    return [" → ".join(each.groups()[1]) for each in variables if not (each.is_grouping or effect.is_level)]


def describe_design(study: Study) -> dict[str, Any]:
    timeline, layout = study.timeline, study.layout
    nearest = nearest_grid_time(layout)
    return {
        "samples": layout.samples,
        "subjects": layout.subjects,
        "clusters": None if layout.clusters is None else int(layout.clusters.max()) + 1,
        "equalized": study.response.is_equalized,
        "read": study.kept.read,
        "dates": timeline.are_dates,
        "unit": timeline.unit,
        "range": timeline.shown(np.array([timeline.times.min(), timeline.times.max()])).tolist(),
        "grid": timeline.shown(timeline.grid).tolist(),
        "references": {v.name: v.levels[v.reference] for v in study.design.variables.values() if v.levels},
        "groups": [
            {
                "name": name,
                "subjects": len(np.unique(layout.subject[members])),
                "samples": np.bincount(nearest[members], minlength=len(layout.grid)).tolist(),
            }
            for name, members in groups_of(study.design)
        ],
        "effects": [
            {
                "name": effect.name,
                "joint": effect.is_joint,
                "constant": effect.is_constant,
                "tested": effect.is_testable,
                "groups": groups.names,
                "among": groups.among,
                "comparison": comparison_words(effect, groups),
                "gloss": effect.gloss,
                "family": effect.family,
                "repeats": effect.repeats,
                "parts": study.parts_of(effect),
                "halves": _halves(study, effect),
            }
            for effect, groups in ((effect, effect_groups(study, effect)) for effect in study.effects)
        ],
    }
