"""Samples whose sequencing failed, and the study without them. The taxa's own tests keep them."""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.study.study import Study
from lsvcmm_cli.study.subsets import study_of_samples, with_effects

# By judgement: a sample has failed if it has under a tenth of the upper quartile's reads, and also too few in
# themselves. Under a hundredth, any number is too few.
_USUAL_QUANTILE, _FAR_BELOW, _VERY_FAR_BELOW, _FEW_READS = 0.75, 10, 100, 1000
# More than this are no accident, and the rest may not speak for the study.
_MOST_FAILED = 1 / 3


def have_failed(depths: np.ndarray) -> np.ndarray:
    usual = np.quantile(depths, _USUAL_QUANTILE)
    return np.asarray(depths < np.clip(_FEW_READS, usual / _VERY_FAR_BELOW, usual / _FAR_BELOW))


def without_failed(study: Study, failed: np.ndarray) -> Study | None:
    """None if they are too many, or if some test cannot do without them."""
    if failed.mean() > _MOST_FAILED:
        return None
    places = np.cumsum(~failed) - 1
    try:
        rest = _of_samples(study, ~failed)
        parts: dict[int, Study] = {}
        for part in (study.subsets or {}).values():
            if isinstance(part.positions, slice):
                parts[id(part)] = rest
            elif id(part) not in parts:
                kept = ~failed[part.positions]
                parts[id(part)] = replace(_of_samples(part, kept), positions=places[part.positions[kept]])
    except DataError:
        return None
    if study.subsets is None:
        return rest
    return replace(rest, subsets={name: parts[id(part)] for name, part in study.subsets.items()})


def _of_samples(study: Study, kept: np.ndarray) -> Study:
    """It keeps the design's columns, so that each effect means what it did."""
    if not kept.any():
        raise DataError("No sample is left.")
    samples, design = np.flatnonzero(kept), study.design
    design = replace(
        design,
        variables={symbol: replace(each, values=each.values[kept]) for symbol, each in design.variables.items()},
        subject=np.unique(design.subject[kept], return_inverse=True)[1],
    )
    effects = [replace(effect, compared=effect.compared[kept]) for effect in study.effects]
    rest = with_effects(study_of_samples(study, samples, design, "the community"), effects)
    lost = {effect.name for effect in effects} - {effect.name for effect in rest.effects}
    if any(effect.name in lost for effect in study.tested):
        raise DataError("An effect has lost its samples.")
    return replace(
        rest,
        positions=slice(None),
        loads=None if study.loads is None else study.loads[kept],
        in_span=None if study.in_span is None else study.in_span[kept],
    )
