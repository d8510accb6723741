"""Set up the test of each effect."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.normalization import Normalization
from lsvcmm_cli.analysis.screening import fittable
from lsvcmm_cli.errors import listing
from lsvcmm_cli.inference.significance.comparison import Comparison, Outcome, Test
from lsvcmm_cli.inference.significance.moderated import BelowFloor, LargestFTest, ModeratedTest
from lsvcmm_cli.inference.significance.pooled import PooledTest
from lsvcmm_cli.inference.significance.separate import SeparateTest
from lsvcmm_cli.inference.significance.within import CLUSTERS, SUBJECTS
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.options.settings import STABLE, Settings
from lsvcmm_cli.study.study import Study

# Its p-values are no finer than one in the panel times the resamples: with 35 of those, 0.00001.
MODERATED_PANEL = 4000
# That of three units against three. With fewer permutations, the observed one is too often the best for all features.
_HIGHEST_FLOOR = 0.1
# Bytes that all the tests together may spend on keeping resamples, and again on their labels.
_RESAMPLES_MEMORY = 60_000_000


class EffectTest(NamedTuple):
    """One effect's test, with its view of the counts and the most resamples that a feature may take."""

    test: Test
    normalization: Normalization
    most_resamples: int

    def __call__(self, features: Array, counts: Array) -> Outcome:
        return self.test(self.normalization.channels(counts), features, self.most_resamples)


def plan_comparisons(study: Study) -> list[Comparison]:
    """Without inference there are none, unless the curves need the stable taxa that they find."""
    settings = study.settings
    effects = study.tested if settings.inference != "none" or settings.relative_to == STABLE else []
    memory = _RESAMPLES_MEMORY // max(len(effects), 1)
    return [Comparison(study.layout, settings, effect, study.design.fixed, memory) for effect in effects]


def judged_within(comparisons: list[Comparison]) -> dict[str, list[Comparison]]:
    """Those that are tested within subjects, and within clusters."""
    by_level = {level: [each for each in comparisons if each.within == level] for level in (SUBJECTS, CLUSTERS)}
    return {level: inside for level, inside in by_level.items() if inside}


def within_notes(comparisons: list[Comparison]) -> Iterator[str]:
    for level, inside in judged_within(comparisons).items():
        words = listing([each.effect.words + each.effect.gloss for each in inside], most=3)
        note = f"Findings for {words} are of the effect within {level}, not between them."
        if any(comparison.ignores_between for comparison in inside):
            note += " If it was assigned at random, --within off uses both, and may find more."
        yield note


def goes_below_floor(study: Study, comparison: Comparison) -> bool:
    """Whether every permutation is tried, and they are still too few for a lone feature to be found.

    Not under sign flips, where skewed counts fill the observed tail: one null study in eight of six mice had a finding.
    """
    settings, resampling = study.settings, comparison.scheme.resampling
    tries_all = resampling.enumerated and (settings.resamples or np.inf) >= resampling.distinct - 1
    may = settings.inference == "calibrated" and settings.test == "pooled" and tries_all and not comparison.scheme.flips
    return (
        may and settings.fdr / study.tests_in_family(comparison.effect) < resampling.smallest_pvalue <= _HIGHEST_FLOOR
    )


def moderated_test(settings: Settings) -> type[ModeratedTest]:
    return LargestFTest if settings.test == "separate" else ModeratedTest


def build_test(study: Study, panel: Array, comparison: Comparison, normalization: Normalization) -> Test:
    """`panel` has the common features that can be fitted."""
    settings = study.settings

    def moderated() -> ModeratedTest:
        every = fittable(study, study.kept.panel(MODERATED_PANEL))
        return moderated_test(settings)(comparison, normalization.channels_of(every))

    if not len(panel) or (settings.permutes and settings.test == "separate"):
        return SeparateTest(comparison)
    if settings.inference == "moderated":
        return moderated()
    pooled = PooledTest(comparison, panel, normalization.channels_of(panel))
    return BelowFloor(comparison, pooled, moderated()) if goes_below_floor(study, comparison) else pooled
