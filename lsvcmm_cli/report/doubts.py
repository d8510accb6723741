"""A run's warnings for someone who reads the report and has no shell: what each means for the findings."""

import re
from pathlib import PurePath
from typing import NamedTuple

from lsvcmm_cli.results.record import RunRecord

# From the gravest down.
_MEANINGS = {
    "one-cluster-a-group": "Each group is a single cage or the like, so its effect cannot be told from the cage's.",
    "unused-cluster": (
        "Subjects that share a cage, a litter or a household were counted as independent. That makes false findings "
        "much more likely than the q-values say."
    ),
    "forgotten-batch": (
        "Something else in the sample sheet goes with both the comparison and the communities. It may explain the "
        "findings, or may only be a consequence."
    ),
    "run-confounded": "The sequencing run goes with the comparison, and may explain the findings.",
    "unequal-baselines": "The arms already differed before the treatment, and part of that may pass for its effect.",
    "loads-like-logs": "The loads may be logarithms. If so, every fold change is wrong.",
    "load-of-dropped": "Reads that were dropped still have a share of the load, which may distort the fold changes.",
    "reused-ids": "Different individuals seem to share an ID, and were treated as one.",
    "most-taxa-differ": "So many taxa differ that there is no steady yardstick. Sizes and directions may be off.",
    "dominant-taxon": "One taxon makes up most of many samples, so the others are a poor yardstick for change.",
    "unequal-depth": "The groups were not sequenced equally deeply, which can make rare taxa seem to differ.",
    "contaminants": "Some taxa are richer in the blanks than in the samples, and may come from the reagents.",
    "too-small": "The study is too small for any taxon to be found. No findings does not mean no effect.",
    "coarse-pvalues": "In some comparisons, the study is too small to find a taxon that differs alone.",
    "few-units": "Few subjects inform a comparison. No findings does not mean no effect.",
    "small-group": "A group has very few subjects, so its results rest on single individuals.",
    "repeated-samples": "Some visits have several samples, which were counted as separate measurements.",
    "staggered-starts": "Subjects began on different dates, so the same time may be a different stage for each.",
    "thin-baseline": "Few subjects were sampled at the baseline, from which the changes are measured.",
    "no-baseline": "Some subjects have no baseline, and say little about change.",
    "no-event": "Some subjects had no event to count time from, and were left out.",
    "samples-dropped": "Some samples were left out.",
    "not-microbes": "Reads of chloroplasts, mitochondria or no known taxon were counted with the microbes.",
}
# These bear on the model's curves or on the files, or are marked on each finding that they concern.
_MINOR = {
    *("absent-from-group", "findings-lean", "shared-shift", "interval-without-taxon", "curves-flattened"),
    *("not-fitted", "spreadsheet-formula", "below-common-depth", "crowded-visits", "missing-visits"),
}
_CURVES_ONLY = {"findings-lean", "shared-shift"}


class Doubt(NamedTuple):
    """`meaning` is for any reader, and is empty where the warning's own `text` says it all."""

    meaning: str
    text: str
    is_minor: bool


def doubts_of(record: RunRecord) -> list[Doubt]:
    """Format 1 kept no codes. Where the tests were of the curves, what shifts those is no minor matter."""
    coded = {warning.text: warning.code for warning in record.warning_records}
    minor = _MINOR - _CURVES_ONLY if record.reference.kind == "clr" else _MINOR
    order = {code: place for place, code in enumerate(_MEANINGS)}
    texts = sorted(record.warnings, key=lambda text: order.get(coded.get(text, ""), len(order)))
    doubts: dict[str, Doubt] = {}
    for text in texts:
        meaning, shown = _MEANINGS.get(coded.get(text, ""), ""), without_folders(text, record)
        earlier = f"{doubts[meaning].text} " if meaning in doubts else ""
        doubts[meaning or text] = Doubt(meaning, earlier + shown, coded.get(text) in minor)
    return list(doubts.values())


def without_folders(text: str, record: RunRecord) -> str:
    """The report is passed on, and where the files lay is nobody's business."""
    paths = {*(file.path for file in record.inputs.values()), str(record.settings.get("outdir") or "")}
    names = {path: PurePath(path).name for path in paths if PurePath(path).name not in ("", path)}
    if not names:
        return text
    return re.sub("|".join(map(re.escape, sorted(names, key=len, reverse=True))), lambda path: names[path[0]], text)
