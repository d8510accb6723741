"""The top of the report: the question, the study, and the leading findings in sentences."""

from typing import NamedTuple

from lsvcmm_cli.errors import counted
from lsvcmm_cli.report.findings import ReportedFinding
from lsvcmm_cli.report.summary import sentence_of
from lsvcmm_cli.report.view import View
from lsvcmm_cli.wording import percent_words, visible

_MOST_FINDINGS, _CONSIDERED, _MOST_FACTORS = 5, 12, 4


class Sentence(NamedTuple):
    finding: ReportedFinding
    name: str
    words: str


def question(view: View) -> str:
    effects = [effect for effect in view.design.effects if not effect.screened]
    factors = list(dict.fromkeys(visible(factor) for effect in effects for factor in effect.meaning.factors))
    what = "taxa" if view.scale.is_compositional else "features"
    if len(factors) > _MOST_FACTORS:
        factors[_MOST_FACTORS - 1 :] = [counted(len(factors) - _MOST_FACTORS + 1, "other factor")]
    if factors:
        return f"Which {what} differ by {' and '.join(filter(None, [', '.join(factors[:-1]), factors[-1]]))}, and when?"
    if view.measurements:
        return f"Which {what} go with the host's measurements?"
    return f"Which {what} differ, and when?" if view.record.format_version == 1 else f"Which {what} changed, and when?"


def study_words(view: View) -> str:
    design, plan = view.design, view.plan.design
    clusters = f" in {design.clusters:,} clusters ({visible(str(plan.cluster))})" if design.clusters else ""
    origin = f", counted from {visible(plan.origin)}" if plan.origin else ""
    during = f" The tests are of {view.summary.time_words(*design.during)} alone." if design.during else ""
    return (
        f"{design.samples:,} samples from {design.subjects:,} subjects{clusters}, over "
        f"{view.summary.time_words(*design.range)}{origin}.{during}"
    )


def leading_sentences(view: View) -> list[Sentence]:
    """Each is of another taxon."""
    firsts: dict[str, ReportedFinding] = {}
    for finding in view.summary.leading(_CONSIDERED):
        firsts.setdefault(finding.feature, finding)
    return [
        Sentence(finding, view.name(view.row_of[finding.feature]), _words(view, finding))
        for finding in list(firsts.values())[:_MOST_FINDINGS]
    ]


def _words(view: View, finding: ReportedFinding) -> str:
    summary = view.summary
    words = f"{summary.comparisons[finding.term]}: {sentence_of(summary.clauses(finding))}"
    words += f"; {end}" if (end := summary.came_back(finding)) else ""
    for window in (window for window in finding.windows[:1] if window.share_words):
        before, after = map(percent_words, window.shares)
        words += f". It makes up {after} of the reads, against {before}"
    return f"{words}."
