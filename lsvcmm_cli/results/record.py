"""The record of a run, with a type for each part. run.json holds the same, under the same names."""

import json
from functools import cached_property
from typing import Any, Literal

import msgspec
from msgspec import Struct

from lsvcmm_cli.meaning import Group, Meaning
from lsvcmm_cli.options.plan import Plan
from lsvcmm_cli.options.resolve import recorded_plan

# A number, or a date as ISO text.
Time = float | str


class InputFile(Struct, frozen=True):
    path: str
    sha256: str


class GroupVisits(Struct, frozen=True):
    """A level's subjects, and its samples at or nearest each grid time."""

    name: str
    subjects: int
    samples: list[int]


class EffectRecord(Struct, frozen=True):
    """`groups`, `among` and `comparison` are the words for `levels` and `meaning`. The rest are as in `Effect`."""

    name: str
    joint: bool
    constant: bool
    tested: bool
    groups: list[str]
    among: str
    comparison: str
    gloss: str
    family: str
    repeats: str | None
    # The terms that a joint test covers.
    parts: list[str]
    # For each tested number that is cut at its median to give two sides, their names.
    halves: list[str]
    meaning: Meaning
    levels: list[Group]
    screened: bool = False
    # For a screened number, its standard deviation, by which the measurements' slopes can be compared.
    step: float = 1.0

    @property
    def has_curve(self) -> bool:
        return not (self.joint or self.screened)

    @property
    def is_change(self) -> bool:
        return self.meaning.baseline is not None

    @property
    def compares_groups(self) -> bool:
        return len(self.groups) > 1


class DesignRecord(Struct, frozen=True):
    samples: int
    subjects: int
    clusters: int | None
    # Whether the curves' samples were thinned to a common depth.
    equalized: bool
    # The value of one read in the table.
    read: float
    dates: bool
    unit: str
    range: tuple[Time, Time]
    grid: list[Time]
    references: dict[str, str]
    groups: list[GroupVisits]
    effects: list[EffectRecord]
    # The span that the tests were confined to.
    during: tuple[Time, Time] | None = None


class Shift(Struct, frozen=True):
    """The stable taxa's mean `shares` of the reads on two `sides` of an effect, where and when those differ most.

    `feature` gains most on the side where they are scarcer.
    """

    term: str
    taxa: int
    time: Time | None
    span: tuple[Time, Time] | None
    sides: tuple[str, str] | None
    shares: tuple[float, float]
    feature: str | None = None
    feature_shares: tuple[float, float] | None = None


class ReferenceRecord(Struct, frozen=True):
    """What the tests compared a taxon with, and among how many features the stable ones were chosen."""

    kind: str | None
    candidates: int
    shifts: list[Shift]


class CommunityRecord(Struct, frozen=True):
    features: int
    depth: int | None
    # By distance, the kept axes' shares of its variance.
    explained: dict[str, list[float]]
    # By term, the smallest p-value that its resamples can give.
    floors: dict[str, float]
    scikit_bio: str = msgspec.field(name="scikit-bio")


class Methods(Struct, frozen=True):
    """How the findings were reached, where releases differ in that. The defaults are this version's."""

    # A size comes from inverting the test, or from a model of its own, or is the peak of a band.
    sizes: Literal["inverted", "model", "bands"] = "inverted"
    # The windows' weights favour lasting differences, or mix learnt ones with even ones, or are only learnt.
    window_weights: Literal["lasting", "mixed", "learnt"] = "lasting"
    # Whether q-values are over families of tests, and each p-value's route was kept.
    families: bool = True

    @property
    def tests_curves(self) -> bool:
        """Whether the tests were of the curves' own response, and not of a reference of their own."""
        return self.sizes != "inverted"


class WarningEntry(Struct, frozen=True):
    code: str
    text: str


class RunRecord(Struct, frozen=True, dict=True, omit_defaults=True):
    """`settings` is for showing and comparing; code reads `plan`. The lists of names at the end are of terms."""

    format_version: int
    versions: dict[str, str]
    settings: dict[str, Any]
    inputs: dict[str, InputFile]
    design: DesignRecord
    notes: list[str]
    warnings: list[str]
    warning_records: list[WarningEntry]
    reference: ReferenceRecord
    # By level, subjects or clusters, the terms that were tested within it.
    within: dict[str, list[str]]
    # By scheme: signs were flipped, or units permuted, or subjects permuted inside clusters. Empty if unknown.
    resampling: dict[str, list[str]]
    adjusted: list[str]
    presence: list[str]
    below_floor: list[str]
    even_weights: list[str]
    unequal_groups: list[str]
    methods: Methods
    # By term, what its rows compare where that is not the term's own meaning: a joint test's pairs, or other times.
    comparisons: dict[str, list[Meaning]]
    community: CommunityRecord | None = None

    @cached_property
    def plan(self) -> Plan:
        return recorded_plan(self.settings)

    @cached_property
    def effects(self) -> dict[str, EffectRecord]:
        return {effect.name: effect for effect in self.design.effects}

    @property
    def time_column(self) -> str:
        return str(self.plan.design.time)

    @property
    def told(self) -> list[tuple[str, Meaning]]:
        """Each of the `comparisons`, with its term."""
        return [(term, meaning) for term, meanings in self.comparisons.items() for meaning in meanings]

    def meaning_of(self, term: str, comparison: str) -> Meaning:
        """What a row of findings.tsv or community.tsv compares, by its `term` and `comparison`."""
        return self._meanings.get((term, comparison)) or Meaning(text=(comparison,))

    @cached_property
    def _meanings(self) -> dict[tuple[str, str], Meaning]:
        return {
            (term, meaning.words()): meaning
            for term, effect in self.effects.items()
            for meaning in (*self.comparisons.get(term, []), effect.meaning)
        }


def as_json(value: object) -> Any:
    """A record, or a part of one, as the plain values that run.json gives back."""
    return json.loads(json.dumps(msgspec.to_builtins(value, enc_hook=lambda number: number.item())))


def listed_comparisons(rows: list[tuple[str, Meaning]], design: DesignRecord) -> dict[str, list[Meaning]]:
    """`RunRecord.comparisons`, from the rows' terms and meanings. Their order does not matter."""
    listed: dict[str, set[Meaning]] = {effect.name: set() for effect in design.effects}
    for term, meaning in rows:
        listed[term].add(meaning)
    others = {effect.name: listed[effect.name] - {effect.meaning} for effect in design.effects}
    return {term: sorted(meanings, key=Meaning.words) for term, meanings in others.items() if meanings}
