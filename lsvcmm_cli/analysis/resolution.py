"""How small p-values need to get for a discovery, and so how many resamples a test may take."""

import math

import numpy as np

from lsvcmm_cli.analysis.screening import fittable
from lsvcmm_cli.analysis.testing import EffectTest
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inference.significance.resampling import BATCH
from lsvcmm_cli.options.plan import InferencePlan
from lsvcmm_cli.study.study import Study

USUAL_PERMUTATIONS = 10 * BATCH - 1
# Up to this many tests, a lone effect needs at most 30,000 permutations, and a probe would cost more than it saves.
_PROBE_ABOVE = 1000
# In a small table, the probe adds at most a twelfth to the work.
_FEATURES_PER_PROBED = 12
# The smallest p-value is this much finer than a discovery needs, within a limit of minutes for one feature.
_MARGIN, _MOST_PERMUTATIONS = 1.5, 2_000_000


def needs_probe(comparison: Comparison, tests_together: int) -> bool:
    """Whether to learn first, from a sample of the features, how common strong effects are.

    k tests at the smallest p-value pass the FDR threshold with k times fewer permutations than a lone one. That
    keeps the work in proportion to the table, and each shard can find the same k by itself.
    """
    return not comparison.scheme.resampling.enumerated and tests_together > _PROBE_ABOVE


def probe_features(study: Study) -> np.ndarray:
    count = len(study.kept)
    return study.kept.panel() if count > _PROBE_ABOVE else study.kept.panel(count // _FEATURES_PER_PROBED, count // 2)


def count_strong(study: Study, tests: list[EffectTest], features: np.ndarray) -> np.ndarray:
    """For each test, how many of the features reach the smallest p-value that it can give."""
    if not len(features := fittable(study, features)):
        return np.zeros(len(tests), int)
    counts = study.kept.counts[features]
    return np.array(
        [np.count_nonzero(test(features, counts).pvalues <= 1 / test.most_resamples) for test in tests], int
    )


def permutation_limit(comparison: Comparison, plan: InferencePlan, tests_together: int, strong: int = 0) -> int:
    """The most resamples that one feature may take. `strong` is the probe's count."""
    if plan.resamples:
        return plan.resamples
    if comparison.scheme.resampling.enumerated:
        return comparison.scheme.resampling.distinct
    needed = _MARGIN * tests_together / (plan.fdr * max(strong, 1))
    return max(math.ceil(min(needed, _MOST_PERMUTATIONS) / BATCH) * BATCH - 1, USUAL_PERMUTATIONS)
