"""What each effect's test is made of, whichever procedure it follows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.normalization import Normalization
from lsvcmm_cli.analysis.screening import screen
from lsvcmm_cli.errors import listing
from lsvcmm_cli.inference.significance.comparison import Comparison, Outcome, Test
from lsvcmm_cli.inference.significance.within import CLUSTERS, SUBJECTS
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.options.plan import (
    STABLE,
    CurvePlan,
    InferencePlan,
)
from lsvcmm_cli.study.study import Study

# Bytes that all the tests together may spend on keeping resamples, and again on their labels.
_RESAMPLES_MEMORY = 60_000_000


class EffectTest(NamedTuple):
    """One effect's test, with its view of the counts and the most resamples that a feature may take."""

    test: Test
    normalization: Normalization
    most_resamples: int

    def __call__(self, features: Array, counts: Array) -> Outcome:
        """`counts` are of the whole study. In some of its samples, a feature may have nothing to test."""
        study = self.normalization.study
        if isinstance(study.positions, slice):
            return self.test(self.normalization.channels(counts), features, self.most_resamples)
        counts = np.take(counts, study.positions, axis=1)
        outcome = Outcome(np.full(len(features), np.nan), np.full(len(features), np.nan), np.zeros(len(features), int))
        if len(rows := np.flatnonzero(screen(study, counts, study.response.of(counts))[0] == "ok")):
            tested = self.test(self.normalization.channels(counts[rows]), features[rows], self.most_resamples)
            for whole, part in zip(outcome, tested, strict=True):
                whole[rows] = part
        return outcome


def plan_comparisons(study: Study, plan: InferencePlan, curves: CurvePlan) -> list[Comparison]:
    """Without tests there are none, unless the curves need the stable taxa that they find."""
    effects = study.tested if plan.has_tests or study.scale.reference == STABLE else []
    memory = _RESAMPLES_MEMORY // max(len(effects), 1)
    return [
        Comparison(study.of(effect).layout, effect, study.of(effect).design.fixed, plan, curves, memory)
        for effect in effects
    ]


def judged_within(comparisons: list[Comparison]) -> dict[str, list[Comparison]]:
    """Those that are tested within subjects, and within clusters."""
    by_level = {level: [each for each in comparisons if each.within == level] for level in (SUBJECTS, CLUSTERS)}
    return {level: inside for level, inside in by_level.items() if inside}


def within_notes(comparisons: list[Comparison]) -> Iterator[str]:
    for level, inside in judged_within(comparisons).items():
        words = listing([each.effect.message_words for each in inside], most=3)
        note = f"Findings for {words} are of the effect within {level}, not between them."
        if any(comparison.ignores_between for comparison in inside):
            note += " If it was assigned at random, --within off uses both, and may find more."
        yield note
    if mixed := [comparison.effect.message_words for comparison in comparisons if comparison.mixes_levels]:
        yield (
            f"Findings for {listing(mixed, most=3)} mix the differences between subjects with the little that changes "
            "within them. To compare change with change, give --within on."
        )
