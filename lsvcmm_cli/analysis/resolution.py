"""How small p-values need to get for a discovery, and whether they can."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from lsvcmm_cli.analysis.screening import fittable
from lsvcmm_cli.analysis.testing import MODERATED_PANEL, EffectTest, goes_below_floor, moderated_test
from lsvcmm_cli.errors import listing
from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inference.significance.resampling import BATCH
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.study.description import message_words
from lsvcmm_cli.study.study import Study

USUAL_PERMUTATIONS = 10 * BATCH - 1
# Up to this many tests, a lone effect needs at most 30,000 permutations, and a probe would cost more than it saves.
_PROBE_ABOVE = 1000
# In a small table, the probe adds at most a twelfth to the work.
_FEATURES_PER_PROBED = 12
# The smallest p-value is this much finer than a discovery needs, within a limit of minutes for one feature.
_MARGIN, _MOST_PERMUTATIONS = 1.5, 2_000_000


def needs_probe(study: Study, comparison: Comparison) -> bool:
    """Whether to learn first, from a sample of the features, how common strong effects are.

    k tests at the smallest p-value pass the FDR threshold with k times fewer permutations than a lone one. That
    keeps the work in proportion to the table, and each shard can find the same k by itself.
    """
    is_open = study.settings.permutes and not (study.settings.resamples or comparison.scheme.resampling.enumerated)
    return is_open and _tests_together(study, comparison.effect) > _PROBE_ABOVE


def probe_features(study: Study) -> np.ndarray:
    count = len(study.kept)
    return study.kept.panel() if count > _PROBE_ABOVE else study.kept.panel(count // _FEATURES_PER_PROBED, count // 2)


def _tests_together(study: Study, effect: Effect) -> int:
    """The separate test keeps its released p-values, and so its resamples know of no families."""
    return len(study.kept) if study.settings.test == "separate" else study.tests_in_family(effect)


def count_strong(study: Study, tests: list[EffectTest], features: np.ndarray) -> np.ndarray:
    """For each test, how many of the features reach the smallest p-value that it can give."""
    if not len(features := fittable(study, features)):
        return np.zeros(len(tests), int)
    counts = study.kept.counts[features]
    return np.array(
        [np.count_nonzero(test(features, counts).pvalues <= 1 / test.most_resamples) for test in tests], int
    )


def permutation_limit(study: Study, comparison: Comparison, strong: Mapping[Effect, int]) -> int:
    """`strong` has the probe's counts."""
    if study.settings.resamples:
        return study.settings.resamples
    if comparison.scheme.resampling.enumerated:
        return comparison.scheme.resampling.distinct
    effect = comparison.effect
    kin = [own for own in strong if own.family == effect.family and not own.repeats]
    found = sum(strong.get(own, 0) for own in ([effect] if study.settings.test == "separate" else kin))
    needed = _MARGIN * _tests_together(study, effect) / (study.settings.fdr * max(found, 1))
    return max(math.ceil(min(needed, _MOST_PERMUTATIONS) / BATCH) * BATCH - 1, USUAL_PERMUTATIONS)


def _smallest_pvalue(study: Study, comparison: Comparison) -> float:
    if study.settings.inference == "bootstrap":
        return 2 / (study.settings.bootstrap_resamples + 1)
    if study.settings.inference == "moderated" or goes_below_floor(study, comparison):
        return moderated_test(study.settings).smallest_pvalue(comparison, min(len(study.kept), MODERATED_PANEL))
    return max(comparison.scheme.resampling.smallest_pvalue, 1 / (permutation_limit(study, comparison, {}) + 1))


def resolution_warnings(study: Study, comparisons: list[Comparison]) -> Iterator[WarningRecord]:
    settings, comparisons = study.settings, [each for each in comparisons if not each.effect.repeats]
    floors = {each.effect: _smallest_pvalue(study, each) for each in comparisons}
    # How many p-values at the floor it takes to make findings.
    together = {own: math.ceil(floor * study.tests_in_family(own) / settings.fdr) for own, floor in floors.items()}
    units = "subjects" if settings.cluster is None else f"clusters of {settings.cluster!r}"
    may_help = (
        settings.permutes and not settings.resamples and not any(goes_below_floor(study, each) for each in comparisons)
    )
    risk = ", but in this design more of them may be false" * any(each.scheme.flips for each in comparisons)
    advice = f" --inference moderated borrows from the other features, and may find more{risk}." * may_help
    if hopeless := [message_words(study, effect) for effect, floor in floors.items() if floor > settings.fdr]:
        yield WarningRecord(
            "too-small",
            f"The design is too small for any discovery about {listing(hopeless)}: with so few {units} or "
            f"resamples, no p-value can reach {settings.fdr:g}. No findings then does not mean no effect.{advice}",
        )
    if weak := [effect for effect, floor in floors.items() if together[effect] > 1 and floor <= settings.fdr]:
        floor = max(floors[effect] for effect in weak)
        worst = [effect for effect in weak if floors[effect] == floor]
        tests = study.tests_in_family(worst[0])
        kind = "features" if tests == len(study.kept) else f"of the {tests:,} tests that share their q-values"
        yield WarningRecord(
            "coarse-pvalues",
            f"With these {units} and resamples, p-values for "
            f"{listing((message_words(study, effect) for effect in worst), most=3)} stop at {floor:.2g}. So a lone "
            f"effect cannot be found: it takes {together[worst[0]]:,} {kind} together.{advice}",
        )
    for comparison in (each for each in comparisons if settings.permutes and together[each.effect] <= 1):
        yield from _few_informative(study, comparison, units, advice)


def _few_informative(study: Study, comparison: Comparison, units: str, advice: str) -> Iterator[WarningRecord]:
    """The units in which the term never changes have signs to flip, but their scores hold nothing of the effect."""
    effect, count = comparison.effect, comparison.informative_units
    floor, needed = 2.0 ** (1 - count), study.settings.fdr / study.tests_in_family(effect)
    if comparison.scheme.flips and floor > needed:
        yield WarningRecord(
            "few-units",
            f"Only {count:,} {units} can show an effect of {message_words(study, effect)!r}, since only they have "
            f"samples on both of its sides. Even a large one may then get no p-value below {floor:.2g}, where a lone "
            f"finding needs {needed:.2g}. No findings then does not mean no effect.{advice}",
        )
