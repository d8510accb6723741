"""Whether sequencing depth differs with an effect, so that the curves need samples thinned to a common depth."""

from dataclasses import replace

import numpy as np
from scipy import special

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.reference.thinning import common_retentions
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.log import Log
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.plan import (
    CLR,
    ScalePlan,
)
from lsvcmm_cli.study.cohort import Cohort
from lsvcmm_cli.study.design.build import DesignedModel
from lsvcmm_cli.study.table.abundance import COUNTS, LARGEST_PERCENT_TOTAL

# By judgement: a difference counts if it is this large and this unlikely, so that chance seldom changes the response.
_NOTABLE_RATIO, _CHANCE = 1.15, 0.005
# By judgement too. A least value tells depth only roughly, so it must differ by more.
_HIDDEN_RATIO, _MOST_HELD, _SAME_TOTAL = 3, 0.9, 0.01


def needs_common_depth(cohort: Cohort, model: DesignedModel, scale: ScalePlan, log: Log) -> bool:
    depths, kind, differences = cohort.depths, cohort.kind, _depth_ratios(cohort.depths, model)
    can = kind == COUNTS and depths.max() > LARGEST_PERCENT_TOTAL
    if scale.equalize_depth == "on" and not can:
        raise DataError(
            "--equalize-depth on needs reads, and the table does not hold counts. Name the metadata's column of "
            "reads per sample with --depth."
        )
    is_on = can and (scale.equalize_depth == "on" or (scale.equalize_depth == "auto" and bool(differences)))
    factor = max((max(ratio, 1 / ratio) for ratio in differences.values()), default=1)
    cause = f"Sequencing depth differs with {listing(differences, most=3)}, by a factor of up to {factor:.3g}. "
    if is_on:
        common = (common_retentions(depths) * depths).max()
        who = "The count model allows for depth; in the tests, samples" if scale.fits_counts else "Samples"
        if scale.reference != CLR:
            who = "" if scale.fits_counts else "For the curves, samples"
        log.notes.append(
            (cause if differences else "")
            + f"{who} are compared at a common depth of {common:,.0f} reads; --equalize-depth off turns that off."
            if who
            else f"{cause}The count model and the tests allow for depth."
        )
    elif differences and depths.max() > LARGEST_PERCENT_TOTAL:
        cure = "give --equalize-depth on" if can else "name the column of reads per sample with --depth"
        log.warn(
            "unequal-depth",
            f"{cause}Rare taxa are missed more often in shallow samples, which can pass for an effect: {cure}.",
        )
    elif kind != COUNTS or np.ptp(depths) < _SAME_TOTAL * depths.max():
        _warn_of_hidden_depths(cohort, model, log)
    return is_on


def _warn_of_hidden_depths(cohort: Cohort, model: DesignedModel, log: Log) -> None:
    """A table that was scaled to one total still shows each sample's depth, in the least value that it holds."""
    counts = cohort.abundances.of_samples(cohort.cells.index)
    # Where nearly nothing is missed, the least value is that of a taxon and not of one read.
    if counts.samples_holding().mean() > _MOST_HELD * len(cohort.cells):
        return
    ratios = _depth_ratios(cohort.abundances.depths[cohort.cells.index].to_numpy() / counts.least_by_sample(), model)
    if large := {
        words: max(ratio, 1 / ratio) for words, ratio in ratios.items() if abs(np.log(ratio)) > np.log(_HIDDEN_RATIO)
    }:
        log.warn(
            "unequal-depth",
            f"The smallest share that a sample shows differs with {listing(large, most=3)}, by a factor of up to "
            f"{max(large.values()):.2g}, as if sequencing depth did. Missed rare taxa then pass for findings, and for "
            "a difference in diversity. Give the counts, or proportions with --depth.",
        )


def _depth_ratios(depths: np.ndarray, model: DesignedModel) -> dict[str, float]:
    """The effects with which depth differs, throughout or at some time, and by what factor."""
    if np.ptp(depths) < _SAME_TOTAL * depths.min():
        return {}
    layout = replace(model.layout, weights=np.ones(len(depths)))
    effects = [effect for effect in model.effects if effect.is_testable and not effect.is_joint]
    curves = [(effect, model.estimable[effect.name]) for effect in effects]
    steady = [(effect, np.ones(1, bool)) for effect in effects if effect.since is None]
    logs = np.log(depths)
    return _differences(logs, layout, curves) | _differences(logs, replace(layout, grid=np.zeros(1)), steady)


def _differences(logs: np.ndarray, layout: Layout, curves: list[tuple[Effect, np.ndarray]]) -> dict[str, float]:
    """By Wald tests at each curve's estimable times, with Bonferroni's correction over them."""
    solution, variance = Unsmoothed(layout).estimate(logs)
    df, ratios = max(layout.subjects - layout.varying.shape[1], 2), {}
    for effect, estimable in curves:
        contrast = effect.contrast_matrix(layout)[estimable]
        changes = contrast @ solution
        columns = layout.constant if effect.is_constant else layout.varying
        span = np.ptp(columns[:, effect.contrast[0] != 0], axis=0).max() or 1.0
        chance = special.stdtrit(df, 1 - _CHANCE / 2 / len(contrast)) * np.vecdot(contrast @ variance, contrast) ** 0.5
        if len(notable := changes[np.abs(changes) > np.maximum(chance, np.log(_NOTABLE_RATIO) / span)]):
            ratios[effect.message_words] = float(np.exp(max(notable, key=abs)))
    return ratios
