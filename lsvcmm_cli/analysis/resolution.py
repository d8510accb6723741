"""How small p-values need to get for a discovery, and whether they can."""

import math
from collections.abc import Iterator

import numpy as np

from lsvcmm_cli.errors import listing
from lsvcmm_cli.inference.arrangements import BATCH
from lsvcmm_cli.inference.permutation import PermutationTest
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.options.settings import DEFAULT_BOOTSTRAP_RESAMPLES
from lsvcmm_cli.study.study import Study

USUAL_PERMUTATIONS = 10 * BATCH - 1
_PROBE_ABOVE, _PROBE_SIZE = 1000, 256


def probe_features(study: Study) -> np.ndarray:
    """A fixed sample of a large table, to learn how common strong effects are.

    k features at the smallest p-value pass the FDR threshold with k times fewer permutations than a lone one. That
    keeps the work in proportion to the table, and each shard can find the same k by itself.
    """
    count, settings = len(study.values), study.settings
    is_needed = count > _PROBE_ABOVE and settings.inference == "calibrated" and not settings.resamples
    return np.linspace(0, count - 1, _PROBE_SIZE if is_needed else 0).astype(int)


def permutation_limit(study: Study, test: PermutationTest, strong_features: int) -> int:
    if study.settings.resamples:
        return study.settings.resamples
    if test.arrangements.enumerated:
        return test.arrangements.distinct
    needed = 1.5 * len(study.values) / (study.settings.fdr * max(strong_features, 1))
    return max(math.ceil(min(needed, 2e6) / BATCH) * BATCH - 1, USUAL_PERMUTATIONS)


def resolution_warnings(study: Study, tests: list[PermutationTest]) -> Iterator[WarningRecord]:
    settings, features = study.settings, len(study.values)
    if settings.inference == "bootstrap":
        floors = {effect.name: 2 / ((settings.resamples or DEFAULT_BOOTSTRAP_RESAMPLES) + 1) for effect in study.tested}
    else:
        floors = {
            effect.name: max(test.arrangements.smallest_pvalue, 1 / (permutation_limit(study, test, 1) + 1))
            for effect, test in zip(study.tested, tests, strict=False)
        }
    if hopeless := [name for name, floor in floors.items() if floor > settings.fdr]:
        yield WarningRecord(
            "too-small",
            f"The design is too small for any discovery about {listing(hopeless)}: with these subjects and "
            f"resamples, no p-value can reach {settings.fdr:g}. No findings then does not mean no effect.",
        )
    if weak := {name: floor for name, floor in floors.items() if settings.fdr / features < floor <= settings.fdr}:
        floor = max(weak.values())
        yield WarningRecord(
            "coarse-pvalues",
            f"With these subjects and resamples, p-values for {listing(weak, most=3)} stop at {floor:.2g}. So a lone "
            f"effect cannot be found: it takes {math.ceil(floor * features / settings.fdr):,} features together.",
        )
