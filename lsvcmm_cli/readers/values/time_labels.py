"""Times written as a number among words: 'Day 7', '14 days pre', or REDCap's 'week_4_arm_1'."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, flag, listing
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.values.cells import cells_by_sample, numbers

_UNIT_SPELLINGS = {
    "minute": "min mins minute minutes",
    "hour": "h hr hrs hour hours",
    "day": "d day days",
    "week": "w wk wks week weeks",
    "month": "mo mos mon mth month months",
    "year": "y yr yrs year years",
}
_UNITS = {spelling: unit for unit, spellings in _UNIT_SPELLINGS.items() for spelling in spellings.split()}
_MINUTES = {"minute": 1, "hour": 60, "day": 1440, "week": 10_080, "month": 43_830, "year": 525_960}
_MOST_SUGGESTED_LABELS = 20
_WORDS = r"[^\W\d_]+(?:[ _-][^\W\d_]+)*"
_LABEL = re.compile(rf"(?:({_WORDS})[ _.:]*)?([+-]?) ?(\d+(?:[.,]\d+)?)(?:[ _-]?({_WORDS})\.?)?")
_MONTH = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
# An event's unique name, or its label.
_ARM = re.compile(r"(?i)_arm_\d+$| \(arm \d+(:.*)?\)$")
_BEFORE, _AFTER = {"pre", "before", "prior", "ante", "ago", "earlier"}, {"post", "after", "since", "later"}
_MINUS, _FILLERS = {"minus", "neg", "negative"}, {"to", "of", "the", "plus"}
_JOINED = re.compile(rf"({'|'.join(_UNITS)})?(pre|post|before|after|ante(?=partum)|minus|neg(?!ative))(\w*)")
# These come before no event. A prenatal week counts forwards, from conception.
_WHOLE_WORD = re.compile(r"pre(g|gnan\w+|natal|biotics?|term|mature|sent|ssure|serv\w+|dniso\w+|p|paration|vent\w+)")


class Label(NamedTuple):
    """`leading` and `trailing` are the words on each side of the number, with each unit spelled one way."""

    leading: tuple[str, ...]
    sign: str
    digits: str
    trailing: tuple[str, ...]

    @property
    def words(self) -> tuple[str, ...]:
        return self.leading + self.trailing

    @property
    def unit(self) -> str:
        return next((word for word in self.words if word in _MINUTES), "")

    @property
    def has_side(self) -> bool:
        return not (_BEFORE | _AFTER).isdisjoint(self.words)

    @property
    def is_before(self) -> bool:
        return not _BEFORE.isdisjoint(self.words)

    @property
    def is_duration(self) -> bool:
        return bool(self.trailing) and self.trailing[0] in _MINUTES

    @property
    def may_be_ordinal(self) -> bool:
        """'pre 2' and 'T2 pre' may be the second visit before, and 'day 8 pre-dose' is on day 8."""
        return not self.is_duration and (self.leading not in ((), (self.unit,)) or "dose" in self.words)

    @property
    def event(self) -> tuple[str, ...]:
        """The words that all of a column's labels must share."""
        passed = {self.unit, *_MINUS, *_FILLERS, *(() if self.may_be_ordinal and not self.unit else _BEFORE | _AFTER)}
        return tuple(word for word in self.words if word not in passed)


def without_arm(text: str) -> str:
    return _ARM.sub("", text)


def label_of(text: str) -> Label | None:
    if not (match := _LABEL.fullmatch(without_arm(text))):
        return None
    leading, trailing = _words(match[1] or ""), _words(match[4] or "")
    # The hyphen of 'post-7d' only joins.
    is_joined = bool(leading) and leading[-1] in _BEFORE | _AFTER | _MINUS and text[match.end(1)] == "-"
    # In REDCap's 'day_1_arm_1b', which is a second event of that name, the number may have lost its sign.
    return None if leading[-1:] == ("arm",) else Label(leading, "" if is_joined else match[2], match[3], trailing)


def _words(text: str) -> tuple[str, ...]:
    parts: list[str] = []
    for word in re.findall(r"[^ _-]+", text.casefold()):
        match = None if _WHOLE_WORD.fullmatch(word) else _JOINED.fullmatch(word)
        parts += match.groups() if match else [word]
    return tuple(_UNITS.get(part, part) for part in parts if part)


def labelled_times(texts: pd.Series, metadata: Metadata, where: str, log: Log) -> tuple[np.ndarray, str]:
    """Each text's time, and their unit."""
    is_baseline = np.array([text != (bare := without_arm(text)) and bare.casefold() == "baseline" for text in texts])
    found = [
        Label((), "", "0", ()) if is_zero else label_of(text) for text, is_zero in zip(texts, is_baseline, strict=True)
    ]
    if len(unread := texts[[label is None for label in found]]):
        raise DataError(
            f"These times in {where} are not numbers, dates or labels such as 'Day 7': "
            f"{cells_by_sample(unread)}. Give {_advice(unread)} with a number for each TIME "
            "(a baseline as 0), leave them out with --drop, or choose another column with --time."
        )
    labels = [label for label in found if label]
    sizes = numbers(pd.Series([label.digits for label in labels], index=texts.index, name=texts.name), metadata)
    unit = _common_unit(texts, labels, sizes, where)
    negative = _have_minus(texts, labels, sizes, where, log)
    values = np.where(negative | _are_before(texts, labels, sizes, negative, where, log), -sizes, sizes) + 0.0
    _check_one_clock(texts, labels, values, where, log)
    if is_baseline.any() and (values[~is_baseline] <= 0).any():
        raise DataError(
            f"The baseline in {where} would be time 0, but other events are no later: "
            f"{cells_by_sample(texts[~is_baseline & (values <= 0)])}. Give {_advice(texts[is_baseline])} with its TIME."
        )
    others = dict.fromkeys(label.unit for label in labels if label.unit not in ("", unit) and label.digits != "0")
    if ratios := {other: _MINUTES[other] / _MINUTES[unit] for other in others}:
        values = np.round(values * [ratios.get(label.unit, 1) for label in labels], 9)
        rates = ", ".join(f"1 {other} as {ratio:.6g}" for other, ratio in ratios.items())
        log.notes.append(f"The times in {where} mix units. Converted them to {unit}s, with {rates}.")
    log.notes.append(
        f"Read the labels in {where} as numbers, from {texts.iloc[values.argmin()]!r} = {values.min():g} "
        f"to {texts.iloc[values.argmax()]!r} = {values.max():g}."
    )
    return values, unit


def _advice(texts: pd.Series) -> str:
    labels = list(dict.fromkeys(map(without_arm, texts)))
    spelled = flag("--time-labels", ",".join(f"{label}=TIME" for label in labels[:_MOST_SUGGESTED_LABELS]))
    return spelled + (" and so on" if len(labels) > _MOST_SUGGESTED_LABELS else "")


def _common_unit(texts: pd.Series, labels: list[Label], sizes: np.ndarray, where: str) -> str:
    """The smallest, if the labels differ in nothing else."""
    have_sides = any(label.has_side for label in labels)
    # A bare 0 is the same time in every unit, and day 0 is that of the event that the others count from.
    examples = {
        (label.unit, label.event): text
        for text, label in zip(texts, labels, strict=True)
        if label.digits != "0" or (label.event if have_sides else label.words)
    }
    units, events = {unit for unit, _ in examples}, {event for _, event in examples}
    if events and all(any(map(_MONTH.fullmatch, event)) for event in events):
        raise DataError(
            f"The times in {where}, such as {texts.iloc[0]!r}, are incomplete dates. Write them as 2024-01-31, "
            "or state their form with --date-format, such as %b-%y for a month and a year."
        )
    if len(events) > 1 or (len(units) > 1 and "" in units) or np.isnan(sizes).any():
        raise DataError(
            f"The times in {where} mix units or labels: {listing(examples.values())}. Give each its unit, or give "
            f"{_advice(texts)} with a number for each TIME."
        )
    return min(units, key=lambda name: _MINUTES.get(name, 0), default="")


def _check_one_clock(texts: pd.Series, labels: list[Label], values: np.ndarray, where: str, log: Log) -> None:
    """Beside 'D14', 'D3 post' may count from the end of the treatment, and not from its start."""
    is_after = np.array([not _AFTER.isdisjoint(label.words) for label in labels])
    is_plain = (values > 0) & [not label.has_side for label in labels]
    if not (is_after.any() and is_plain.any()):
        return
    problem = (
        f"In {where}, {listing(dict.fromkeys(texts[is_after]), 3)} may count from another event than "
        f"{listing(dict.fromkeys(texts[is_plain]), 3)}"
    )
    advice = f"{_advice(texts[is_after])} with each TIME on the others' clock."
    # Times before and after one event, and plain ones that only carry on from there, are likely one series.
    minutes = values * [_MINUTES.get(label.unit, 1) for label in labels]
    if not any(label.is_before for label in labels) or minutes[is_plain].min() <= minutes[is_after].max():
        raise DataError(f"{problem}, so their order is unknown. Give {advice}")
    log.warn("time-labels", f"{problem}, but were read as counting from the same. If they do not, give {advice}")


def _have_minus(texts: pd.Series, labels: list[Label], sizes: np.ndarray, where: str, log: Log) -> np.ndarray:
    hyphens = np.array([label.sign == "-" for label in labels])
    if all(label.leading and label.sign == "-" for label in labels) and len(set(sizes)) > 1:
        hyphens[:] = False
        log.warn(
            "time-hyphens",
            f"Every time in {where} has a hyphen, as in {texts.iloc[0]!r}; it was not read as a minus sign. "
            "Write negative times as plain numbers.",
        )
    elif (hyphens & (sizes == 0)).any() or any(label.sign == "-" and _AFTER & {*label.leading} for label in labels):
        raise DataError(
            f"A hyphen in {where} may or may not be a minus sign: {cells_by_sample(texts[hyphens])}. "
            "Write the times as plain numbers."
        )
    return np.asarray(hyphens | [not _MINUS.isdisjoint(label.words) for label in labels])


def _are_before(
    texts: pd.Series, labels: list[Label], sizes: np.ndarray, negative: np.ndarray, where: str, log: Log
) -> np.ndarray:
    """'14 days pre' counts backwards. 'Day 14 pre' does too, unless 'Day 14 post' shows it to be part of that day."""
    before = np.array([label.is_before for label in labels])
    is_loose = before & ~negative & [not label.is_duration for label in labels]
    has_twin = np.isin(sizes, sizes[~before & [label.has_side for label in labels]])
    may_be_ordinal = np.array([label.may_be_ordinal for label in labels])
    if (unclear := (is_loose & (has_twin | may_be_ordinal)) | (before & has_twin & (sizes == 0))).any():
        raise DataError(
            f"The times in {where} may or may not count backwards: {cells_by_sample(texts[unclear])}. "
            f"Give {_advice(texts)} with a number for each TIME."
        )
    if is_loose.any():
        log.warn(
            "times-backwards",
            f"{listing(dict.fromkeys(texts[is_loose]))} in {where} were read as times before 0. If the word only "
            "names a part of that visit, give each its time with --time-labels.",
        )
    return before
