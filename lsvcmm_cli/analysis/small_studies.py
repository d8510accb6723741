"""Warnings that a study is too small for its p-values to make a lone discovery."""

import math
from collections.abc import Iterator

from lsvcmm_cli.analysis.procedures import Procedure
from lsvcmm_cli.errors import listing
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.log import WarningRecord
from lsvcmm_cli.study.study import Study


def resolution_warnings(study: Study, comparisons: list[Comparison], procedure: Procedure) -> Iterator[WarningRecord]:
    plan, comparisons = procedure.plan, [each for each in comparisons if not each.effect.repeats]
    floors = {each.effect: procedure.smallest_pvalue(study, each) for each in comparisons}
    # How many p-values at the floor it takes to make findings.
    together = {effect: math.ceil(floor * study.tests_in_family(effect) / plan.fdr) for effect, floor in floors.items()}
    units = "subjects" if study.roles.cluster is None else f"clusters of {study.roles.cluster!r}"
    may_help = (
        plan.permutes
        and not plan.resamples
        and not any(procedure.goes_below_floor(study, each) for each in comparisons)
    )
    risk = ", but in this design more of them may be false" if any(each.scheme.flips for each in comparisons) else ""
    advice = f" --inference moderated borrows from the other features, and may find more{risk}." if may_help else ""
    if hopeless := [effect.message_words for effect, floor in floors.items() if floor > plan.fdr]:
        yield WarningRecord(
            "too-small",
            f"The design is too small for any discovery about {listing(hopeless)}: with so few {units} or "
            f"resamples, no p-value can reach {plan.fdr:g}. No findings then does not mean no effect.{advice}",
        )
    if weak := [effect for effect, floor in floors.items() if together[effect] > 1 and floor <= plan.fdr]:
        floor = max(floors[effect] for effect in weak)
        worst = [effect for effect in weak if floors[effect] == floor]
        tests = study.tests_in_family(worst[0])
        kind = "features" if tests == len(study.kept) else f"of the {tests:,} tests that share their q-values"
        yield WarningRecord(
            "coarse-pvalues",
            f"With these {units} and resamples, p-values for "
            f"{listing((effect.message_words for effect in worst), most=3)} stop at {floor:.2g}. So a lone "
            f"effect cannot be found: it takes {together[worst[0]]:,} {kind} together.{advice}",
        )
    for comparison in (each for each in comparisons if plan.permutes and together[each.effect] <= 1):
        yield from _few_informative(study, comparison, plan.fdr, units, advice)


def _few_informative(
    study: Study, comparison: Comparison, fdr: float, units: str, advice: str
) -> Iterator[WarningRecord]:
    """The units in which the term never changes have signs to flip, but their scores hold nothing of the effect."""
    effect, count = comparison.effect, comparison.informative_units
    floor, needed = 2.0 ** (1 - count), fdr / study.tests_in_family(effect)
    if comparison.scheme.flips and floor > needed:
        yield WarningRecord(
            "few-units",
            f"Only {count:,} {units} can show an effect of {effect.message_words!r}, since only they have "
            f"samples on both of its sides. Even a large one may then get no p-value below {floor:.2g}, where a lone "
            f"finding needs {needed:.2g}. No findings then does not mean no effect.{advice}",
        )
