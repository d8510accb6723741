"""The time column as numbers, whether it holds numbers, labels such as 'Day 7', or dates."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, UsageError, listing, suggestion
from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.numerals import parse_number
from lsvcmm_cli.readers.values.cells import cells_by_sample, numbers, plain_text
from lsvcmm_cli.readers.values.time_labels import label_of, labelled_times, without_arm

_ASSIGNMENT = re.compile(r"\s*(.+?)\s*=\s*([^=,]*?)\s*(?:,|$)")
_DATE = re.compile(r"\d{1,4}[-/. ]+\w+[-/., ]+\d{2,4}|\d{4}[-/.]\d\d?[-/.]\d|[A-Za-z]{3,9}[-/. ]+\d\d?[-/., ]+\d\d")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d|(19|20)\d{6}$")
_CLOCK = re.compile(r"[ T]\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?$")
_DATE_FORMATS = [
    *(mark.join(order) for mark in "/-." for order in (("%Y", "%m", "%d"), ("%Y", "%b", "%d"))),
    *(
        mark.join((*order, year))
        for mark in ("/", "-", ".", " ", ". ")
        for order in (("%d", "%m"), ("%m", "%d"), ("%d", "%b"), ("%d", "%B"), ("%b", "%d"), ("%B", "%d"))
        for year in ("%Y", "%y")
    ),
    *("%b %d, %Y", "%B %d, %Y", "%d%b%Y", "%d%b%y"),
]
_MONTH_FORMATS = [
    *(mark.join(order) for mark in "-/" for order in (("%Y", "%m"), ("%m", "%Y"))),
    *(
        mark.join(order)
        for mark in ("-", "/", " ", "")
        for name in ("%b", "%B")
        for order in (("%Y", name), (name, "%Y"))
    ),
]
_POINTED_MONTH = re.compile(r"(19|20)\d\d\.(0[1-9]|1[0-2]?)|(0?[1-9]|1[0-2])\.(19|20)\d\d")
_SHORT_YEAR_FIRST = [mark.join(("%y", "%m", "%d")) for mark in "/-."]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SERIALS_1995_TO_2050 = (34_700, 54_800)

Moments = dict[str, datetime]


@dataclass(frozen=True)
class Times:
    """Dates are days since 1970-01-01. `unit` is '' when the cells do not state one."""

    values: np.ndarray
    are_dates: bool
    unit: str


def read_times(
    cells: pd.Series, metadata: Metadata, date_format: str | None, log: Log, labels: tuple[str, ...] = ()
) -> Times:
    """The times of cells that are not missing. All must be written the same way, but for those that `labels` name."""
    if labels:
        return _with_labels(cells, metadata, date_format, _given_times(labels), log)
    texts = pd.Series([plain_text(cell) for cell in cells], index=cells.index, name=cells.name, dtype=object)
    where = f"column {cells.name!r} of {metadata.source}"
    if texts.empty:
        return Times(np.empty(0), False, "")
    if date_format:
        return _as_days(texts, _stated_dates(texts, date_format, where), where)
    if len(moments := _parsed(texts, _iso)) == texts.nunique():
        if texts.iloc[0].isdigit():
            log.notes.append(f"Read {where} as dates written year, month, day, such as {texts.iloc[0]}.")
        return _as_days(texts, moments, where)

    values = numbers(texts, metadata)
    if np.isfinite(values).all():
        _warn_of_disguised_dates(texts, values, where, log)
        return Times(values, False, "")
    if months := _months(texts, where, log):
        return _as_days(texts, months, where)
    if 2 * sum(bool(_DATE.match(text) or re.match(r"\d\d?[A-Za-z]{3}\d\d", text)) for text in texts) >= len(texts):
        return _as_days(texts, _detected_dates(texts, where, log), where)
    values, unit = labelled_times(texts, metadata, where, log)
    return Times(values, False, unit)


def _given_times(labels: tuple[str, ...]) -> dict[str, str]:
    given: dict[str, str] = {}
    for text in labels:
        pairs = _ASSIGNMENT.findall(text)
        if _ASSIGNMENT.sub("", text).strip() or not all(re.search(r"\d", time) for _, time in pairs):
            raise UsageError(f"--time-labels cannot be {text!r}: give each label a time, as in pre=0,post=14.")
        for label, time in pairs:
            if given.setdefault(label, time) != time:
                raise UsageError(f"--time-labels gives {label!r} two times. Keep one.")
    return given


def _with_labels(
    cells: pd.Series, metadata: Metadata, date_format: str | None, given: dict[str, str], log: Log
) -> Times:
    """A label's time is a number, in the unit of the other cells, or anything that a cell could hold."""
    where, known = f"column {cells.name!r} of {metadata.source}", set(metadata.cells[cells.name])
    folded = {label.casefold(): time for label, time in given.items()}
    spellings = {name.casefold() for cell in known for name in (cell, without_arm(cell))}
    for label in (label for label in given if label.casefold() not in spellings):
        log.warn("time-labels", f"--time-labels names {label!r}, which is not in {where}. {suggestion(label, known)}")
    times = {
        cell: time
        for cell in dict.fromkeys(cells)
        if (time := given.get(cell) or folded.get(cell.casefold()) or folded.get(without_arm(cell).casefold()))
    }
    values = np.array([parse_number(times.get(cell, ""), ".") for cell in cells])
    is_open = ~np.isfinite(values)
    rest = read_times(cells[is_open].map(lambda cell: times.get(cell, cell)), metadata, date_format, log)
    if rest.are_dates and not is_open.all():
        raise DataError(f"The other times in {where} are dates, so --time-labels must give dates, as 2024-01-31.")
    values[is_open] = rest.values
    if times:
        log.notes.append(f"Read {listing((f'{cell} = {time}' for cell, time in times.items()), 20)} in {where}.")
    wordings = {cell: parsed.words for cell in dict.fromkeys(cells) if (parsed := label_of(cell))}
    relabelled = {wordings[cell] for cell in times if cell in wordings}
    if left := [cell for cell, wording in wordings.items() if cell not in times and wording in relabelled]:
        log.warn(
            "time-labels",
            f"--time-labels leaves out {listing(left)} in {where}, which were read as their own numbers. "
            "If those only count the visits, give each its time.",
        )
    return replace(rest, values=values)


def _warn_of_disguised_dates(texts: pd.Series, values: np.ndarray, where: str, log: Log) -> None:
    low, high = _SERIALS_1995_TO_2050
    if low < values.min() and values.max() < high:
        log.warn(
            "time-like-dates",
            f"The times in {where} look like a spreadsheet's date serials; they were read as numbers.",
        )
    elif all(map(_POINTED_MONTH.fullmatch, texts)):
        log.warn(
            "time-like-dates",
            f"The times in {where}, such as {texts.iloc[0]}, were read as numbers. If they are years and months, "
            "write them as 2024-01.",
        )
    elif all(text.isdigit() and len(text) in (6, 8) for text in texts):
        log.warn(
            "time-like-dates",
            f"The times in {where}, such as {texts.iloc[0]}, were read as numbers. If they are dates, "
            "give --date-format, such as %y%m%d.",
        )


def _stated_dates(texts: pd.Series, date_format: str, where: str) -> Moments:
    if "%y" not in date_format.lower():
        raise UsageError(f"--date-format cannot be {date_format!r}: it needs a year, as in %d/%m/%Y.")
    stated = _parsed(texts, lambda text: datetime.strptime(text, date_format)) | _written_as(texts, date_format)
    # A workbook's date cells arrive as ISO dates, however it shows them.
    moments = stated or _parsed(texts, _iso)
    if len(moments) < texts.nunique():
        raise DataError(
            f"These dates in {where} do not fit --date-format {date_format!r}: "
            f"{cells_by_sample(texts[~texts.isin(list(moments))])}. Correct the cells or the format."
        )
    return moments


def _months(texts: pd.Series, where: str, log: Log) -> Moments:
    """Each text's first day, if they are years and months."""
    if not any(re.search(r"(?<!\d)(19|20)\d\d(?!\d)", text) for text in texts.iloc[:5]):
        return {}
    moments = max(
        (_written_as(texts, form) for form in _MONTH_FORMATS if _written_as(texts.iloc[:5], form)), key=len, default={}
    )
    if moments and len(moments) < texts.nunique():
        raise DataError(
            f"These times in {where} are not a year and a month written like {next(iter(moments))!r}: "
            f"{cells_by_sample(texts[~texts.isin(list(moments))])}. Write every date one way."
        )
    if moments:
        log.notes.append(f"Read {where} as years and months, such as {texts.iloc[0]!r}, each at its first day.")
    return moments


def _detected_dates(texts: pd.Series, where: str, log: Log) -> Moments:
    probes = texts.drop_duplicates().iloc[:5]
    readings = {form: _written_as(texts, form) for form in _DATE_FORMATS if _written_as(probes, form)}
    complete = {form: moments for form, moments in readings.items() if len(moments) == texts.nunique()}
    if not complete:
        best = max([_parsed(texts, _iso), *readings.values()], key=len)
        raise DataError(
            f"These times in {where} are not valid dates{' written like ' + repr(next(iter(best))) if best else ''}: "
            f"{cells_by_sample(texts[~texts.isin(list(best))])}. Write every date one way, such as 2024-01-31, "
            "or state the form with --date-format."
        )
    form, moments = next(iter(complete.items()))
    # Most 31/01/24 dates can also be read year first; that is a real rival only if it makes the study shorter.
    for rival in _SHORT_YEAR_FIRST:
        other = _written_as(texts, rival)
        if len(other) == len(moments) and _span(other) < _span(moments):
            complete[rival] = other
    if any(other != moments for other in complete.values()):
        example = next(text for text in moments if any(other[text] != moments[text] for other in complete.values()))
        choices = " or ".join(f"--date-format '{form}' for {read[example]:%d %B %Y}" for form, read in complete.items())
        raise DataError(f"The order of day and month in {where} is ambiguous, as in {example!r}. Give {choices}.")
    log.notes.append(
        f"Read {where} as dates of the form {form}, from {min(moments.values()):%Y-%m-%d} "
        f"to {max(moments.values()):%Y-%m-%d}."
    )
    return moments


def _written_as(texts: pd.Series, form: str) -> Moments:
    """The texts that are a date in this form, with or without a time of day."""

    def parse(text: str) -> datetime:
        clock = _CLOCK.search(text)
        if not clock:
            return datetime.strptime(re.sub(r"(?i)\bsept\b", "Sep", text), form)
        clock_form = ("%I" if clock[2] else "%H") + (":%M:%S" if clock[1] else ":%M") + ("%p" if clock[2] else "")
        return datetime.strptime(f"{text[: clock.start()]} {clock[0][1:].replace(' ', '')}", f"{form} {clock_form}")

    return _parsed(texts, parse)


def _iso(text: str) -> datetime:
    if not _ISO_DATE.match(text):
        raise ValueError(text)
    return datetime.fromisoformat(text)


def _parsed(texts: pd.Series, parse: Callable[[str], datetime]) -> Moments:
    moments = {}
    for text in dict.fromkeys(texts):
        try:
            moments[text] = parse(text)
        except (ValueError, re.error):
            continue
    return moments


def _span(moments: Moments) -> timedelta:
    return max(moments.values()) - min(moments.values())


def _as_days(texts: pd.Series, moments: Moments, where: str) -> Times:
    examples = {moment.tzinfo is None: text for text, moment in moments.items()}
    if len(examples) > 1:
        raise DataError(
            f"Only some dates in {where} have a time zone: {listing(examples.values())}. Give it for all or for none."
        )
    days = {
        text: (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / timedelta(days=1)
        for text, moment in moments.items()
    }
    return Times(np.array([days[text] for text in texts]), True, "day")
