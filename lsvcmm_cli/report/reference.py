"""What a run's taxa were compared with, in words."""

import math
from collections.abc import Iterator

from lsvcmm_cli.options.plan import (
    CLR,
    LOAD,
    NAMED,
    STABLE,
    TOTAL,
)
from lsvcmm_cli.report.summary import Summary
from lsvcmm_cli.results.record import RunRecord, Shift
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.wording import percent_words, visible, when_words

_WIDE_SHIFT = math.log(2)


def curves_against(record: RunRecord) -> str:
    """What --relative-to or --load put in place of the CLR's centre, if they did."""
    scale = record.plan.scale
    words = {LOAD: "a unit of load", STABLE: "the stable taxa", TOTAL: "the total"}
    return words.get(str(record.reference.kind), visible(scale.standards)) if scale.curves_follow_reference else ""


def reference_lines(results: Results, summary: Summary) -> Iterator[str]:
    """Nothing for values that were taken as they are, or where the tests had no reference of their own."""
    reference, scale, load = results.record.reference, results.record.plan.scale, results.record.plan.design.load
    kind = None if results.record.methods.tests_curves else reference.kind
    if kind == STABLE:
        yield (
            f"Taxa are compared with the stable taxa: the two thirds of the {reference.candidates:,} commonest that "
            "differ least. That assumes that most taxa hold still."
        )
        if any(effect.is_change and effect.compares_groups for effect in summary.effects.values()):
            yield "A change has stable taxa of its own, so its size need not match the plain comparison's."
        if (shift := _largest_shift(results, summary)) and _log_ratio(shift) < _WIDE_SHIFT:
            yield _shift_words(shift, results, summary)
    elif kind == LOAD:
        source = "the table's totals" if load == TOTAL else f"the loads in {load!r}"
        yield f"Sizes are absolute, by {source}. The shares are of the reads."
    elif kind == NAMED:
        yield f"Taxa are compared with the reads of {scale.standards!r}."
    elif kind == TOTAL:
        yield "Taxa are compared with the total: a taxon's share also falls when others rise."
    elif kind == CLR:
        centre = (
            "the typical taxon" if scale.centres_on_typical else "the total" if scale.fits_counts else "the CLR's mean"
        )
        yield f"Taxa are compared with {centre}, which moves when many taxa change one way."


def wide_shift_lines(results: Results, summary: Summary) -> Iterator[str]:
    """What to know before any finding, where the stable taxa's share of the reads differs twofold or more."""
    if not (shift := _largest_shift(results, summary)) or _log_ratio(shift) < _WIDE_SHIFT:
        return
    yield "Some taxa take a much larger part of the community on one side than on the other."
    yield _shift_words(shift, results, summary)
    if shift.feature is not None and shift.feature_shares:
        before, after = map(percent_words, shift.feature_shares)
        name, is_found = visible(results.names[shift.feature]), shift.feature in {*results.significant["feature"]}
        doubt = "" if is_found else " It is no finding, so a few subjects may account for that."
        yield f"The taxon that gains most where they are scarcer is {name}, with {before} and {after}.{doubt}"
    yield "Fold changes are against the stable taxa, so a taxon can lose much of its share and not count as lower."


def _largest_shift(results: Results, summary: Summary) -> Shift | None:
    shifts = results.record.reference.shifts
    return max((shift for shift in shifts if shift.term not in summary.repeats), key=_log_ratio, default=None)


def _log_ratio(shift: Shift) -> float:
    return abs(math.log((shift.shares[1] + 1e-9) / (shift.shares[0] + 1e-9)))


def _shift_words(shift: Shift, results: Results, summary: Summary) -> str:
    before, after = map(percent_words, shift.shares)
    when = ""
    if shift.span:
        start, end = shift.span
        when = (" at " if start == end else " over ") + when_words(
            start, end, visible(results.record.time_column), results.record.design.unit
        )
    if shift.sides is None:
        shares = f"{before} of the reads at the baseline and {after}{when} ({summary.comparisons[shift.term]})"
    else:
        first, second = map(visible, shift.sides)
        shares = f"{before} of the reads in {first} and {after} in {second}{when}"
        if summary.effects[shift.term].is_change:
            shares += f" ({summary.comparisons[shift.term]})"
    return f"Where the stable taxa themselves moved most, they hold {shares}."
