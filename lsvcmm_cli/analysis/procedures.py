"""The ways to get bands and p-values: the default, and the released alternatives beside it."""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

from lsvcmm_cli.analysis.block import Block, Step, sparse_step
from lsvcmm_cli.analysis.bootstrapping import BootstrapInference
from lsvcmm_cli.analysis.curves import CurveModel, SimultaneousBands
from lsvcmm_cli.analysis.estimates import Estimates
from lsvcmm_cli.analysis.normalization import Normalization
from lsvcmm_cli.analysis.resolution import (
    USUAL_PERMUTATIONS,
    count_strong,
    needs_probe,
    permutation_limit,
    probe_features,
)
from lsvcmm_cli.analysis.screening import fittable
from lsvcmm_cli.analysis.testing import EffectTest
from lsvcmm_cli.inference.bootstrap import refuse_too_many_resamples
from lsvcmm_cli.inference.effect import Effect
from lsvcmm_cli.inference.significance.comparison import Comparison, Test
from lsvcmm_cli.inference.significance.moderated import BelowFloor, LargestFTest, ModeratedTest
from lsvcmm_cli.inference.significance.pooled import PooledTest
from lsvcmm_cli.inference.significance.separate import SeparateTest
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.options.plan import DEFAULT_BOOTSTRAP_RESAMPLES, InferencePlan, Method
from lsvcmm_cli.study.study import Study

# Its p-values are no finer than one in the panel times the resamples: with 35 of those, 0.00001.
_MODERATED_PANEL = 4000
# That of three units against three. With fewer permutations, the observed one is too often the best for all features.
_HIGHEST_FLOOR = 0.1


class Procedure:
    """The default: calibrated bands, and the pooled test, which is judged against resamples of the units."""

    # Whether `inference` scores them in tests, and needs no sparse fit; and how often it refits that instead.
    scores_features, refits = True, 0
    largest_block = 64

    def __init__(self, plan: InferencePlan) -> None:
        self.plan = plan
        self._moderated: type[ModeratedTest] = ModeratedTest if plan.pools else LargestFTest
        # Whether the community's distances are tested without what the other terms do to each taxon.
        self.adjusts_community = plan.pools and self.scores_features

    def refuse_unfit(self, study: Study) -> None:
        """Raise UsageError if the study is beyond this procedure."""

    def blocks(self, study: Study, features: Array) -> list[Array]:
        """The features in blocks of about one size, which keeps threads evenly busy."""
        count = math.ceil(len(features) / min(study.layout.features_at_once, self.largest_block))
        return np.array_split(features, count) if count else []

    def inference(self, study: Study, model: CurveModel, tests: list[EffectTest]) -> Step:
        bands = SimultaneousBands(study, model, self.plan)

        def infer(block: Block, estimates: Estimates) -> Array:
            estimates.bands[:], has_bands = bands(block.fitted)
            for at, test in enumerate(tests):
                outcome = test(block.features, block.counts)
                estimates.pvalues[:, at], estimates.resamples[:, at], estimates.routes[:, at] = outcome
            return has_bands

        return infer

    def tests(
        self, study: Study, comparisons: list[Comparison], normalizations: list[Normalization], pool: Executor
    ) -> list[EffectTest]:
        """Each effect's test. A first try on a sample of the features tells how many resamples it needs."""
        if not self.scores_features:
            return []
        studies = {id(view.study): view.study for view in normalizations}
        panels = {key: fittable(tested_in, study.kept.common_panel) for key, tested_in in studies.items()}

        def build(comparison: Comparison, normalization: Normalization) -> Test:
            panel = panels[id(normalization.study)]
            # With no features to learn from, each can only be tested by itself.
            return self._test(study, panel, comparison, normalization) if len(panel) else SeparateTest(comparison)

        built = pool.map(build, comparisons, normalizations)
        tests = [EffectTest(*pair, USUAL_PERMUTATIONS) for pair in zip(built, normalizations, strict=True)]
        is_open = self.plan.permutes and not self.plan.resamples
        probed = {
            comparison.effect: test
            for comparison, test in zip(comparisons, tests, strict=True)
            if is_open and needs_probe(comparison, self._tests_together(study, comparison.effect))
        }
        probes = self.blocks(study, probe_features(study)) if probed else []
        counts = sum(pool.map(partial(count_strong, study, list(probed.values())), probes), np.zeros(len(probed), int))
        strong = dict(zip(probed, counts.tolist(), strict=True))
        return [
            test._replace(most_resamples=self._most_resamples(study, comparison, strong))
            for test, comparison in zip(tests, comparisons, strict=True)
        ]

    def goes_below_floor(self, study: Study, comparison: Comparison) -> bool:
        """Whether every permutation is tried, and they are still too few for a lone feature to be found.

        Not under sign flips, where skewed counts fill the observed tail: one null study of six mice in eight had a
        finding.
        """
        plan, resampling = self.plan, comparison.scheme.resampling
        tries_all = resampling.enumerated and (plan.resamples or np.inf) >= resampling.distinct - 1
        is_coarse = plan.fdr / study.tests_in_family(comparison.effect) < resampling.smallest_pvalue <= _HIGHEST_FLOOR
        return plan.may_go_below_floor and tries_all and is_coarse and not comparison.scheme.flips

    def smallest_pvalue(self, study: Study, comparison: Comparison) -> float:
        if self.goes_below_floor(study, comparison):
            return self._smallest_moderated_pvalue(study, comparison)
        return max(comparison.scheme.resampling.smallest_pvalue, 1 / (self._most_resamples(study, comparison, {}) + 1))

    def _test(self, study: Study, panel: Array, comparison: Comparison, normalization: Normalization) -> Test:
        """`panel` has the common features that can be fitted."""
        pooled = PooledTest(comparison, panel, normalization.channels_of(panel))
        if self.goes_below_floor(study, comparison):
            return BelowFloor(comparison, pooled, self._moderated_test(study, comparison, normalization))
        return pooled

    def _moderated_test(self, study: Study, comparison: Comparison, normalization: Normalization) -> ModeratedTest:
        return self._moderated(
            comparison, normalization.channels_of(fittable(normalization.study, study.kept.panel(_MODERATED_PANEL)))
        )

    def _smallest_moderated_pvalue(self, study: Study, comparison: Comparison) -> float:
        return self._moderated.smallest_pvalue(comparison, min(len(study.kept), _MODERATED_PANEL))

    def _family(self, study: Study, effect: Effect) -> list[Effect]:
        """The effects whose p-values, with this one's, set how small a discovery's must be."""
        return study.family_of(effect)

    def _tests_together(self, study: Study, effect: Effect) -> int:
        return len(study.kept) * len(self._family(study, effect))

    def _most_resamples(self, study: Study, comparison: Comparison, strong: dict[Effect, int]) -> int:
        found = sum(strong.get(effect, 0) for effect in self._family(study, comparison.effect))
        return permutation_limit(comparison, self.plan, self._tests_together(study, comparison.effect), found)


class Separate(Procedure):
    """`--test separate`. It keeps its released p-values, so its resamples know of no families."""

    def _test(self, study: Study, panel: Array, comparison: Comparison, normalization: Normalization) -> Test:
        return SeparateTest(comparison)

    def _family(self, study: Study, effect: Effect) -> list[Effect]:
        return [effect]


class Moderated(Procedure):
    """`--inference moderated`: every feature is judged against all the others' resamples."""

    def smallest_pvalue(self, study: Study, comparison: Comparison) -> float:
        return self._smallest_moderated_pvalue(study, comparison)

    def _test(self, study: Study, panel: Array, comparison: Comparison, normalization: Normalization) -> Test:
        return self._moderated_test(study, comparison, normalization)


class Bootstrapped(Procedure):
    """`--inference bootstrap`: the paper's own bands and p-values, from refits of the sparse model."""

    scores_features, largest_block = False, 8

    def __init__(self, plan: InferencePlan) -> None:
        super().__init__(plan)
        self.refits = plan.resamples or DEFAULT_BOOTSTRAP_RESAMPLES

    def refuse_unfit(self, study: Study) -> None:
        refuse_too_many_resamples(study.layout, self.refits)

    def inference(self, study: Study, model: CurveModel, tests: list[EffectTest]) -> Step:
        return BootstrapInference(study, model, self.refits, self.plan.level, self.plan.seed)

    def smallest_pvalue(self, study: Study, comparison: Comparison) -> float:
        return 2 / (self.refits + 1)


class Untested(Procedure):
    """`--inference none`: the sparse curves alone."""

    scores_features = False

    def inference(self, study: Study, model: CurveModel, tests: list[EffectTest]) -> Step:
        return sparse_step(model)


def procedure_of(plan: InferencePlan) -> Procedure:
    kinds = {Method.MODERATED: Moderated, Method.BOOTSTRAP: Bootstrapped, Method.NONE: Untested}
    return kinds.get(plan.method, Procedure if plan.pools else Separate)(plan)
