"""--sample-pattern: the columns that samples' names hold, as '{subject}_d{time}' does."""

import re
from collections.abc import Collection, Mapping, Set

from lsvcmm_cli.errors import DataError, UsageError, counted, listing
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.keyed import KeyedRows

_FIELD = re.compile(r"\{([^{}:]*)(?::([1-9]\d?))?\}|\*")
_ANY = r"[^\W_](?:.*LAZY[^\W_])?LAZY"
_ONE_WORD = r"-?LAZY[^\W_]+LAZY(?:\.\d+)?LAZY"
# Two fields with nothing between them part where letters meet digits.
_SEAM = r"(?:(?<=\d)(?!\d)|(?<!\d)(?=\d))"
_DIGIT = re.compile(r"\d")
_LONGEST_NAME, _MOST_FIELDS = 200, 8
_HEADINGS = headings.ANNOTATION | headings.FEATURE_ID | headings.SAMPLE_ID


class SamplePattern:
    """`{name}` is a column, `{name:3}` one of three characters, and `*` anything. All else stands for itself."""

    def __init__(self, text: str) -> None:
        self.text, fields = text, list(_FIELD.finditer(text))
        self.columns = [field[1].strip() for field in fields if field[1]]
        is_sound = len(set(self.columns)) == len(self.columns) > 0 and not re.search("[{}]", _FIELD.sub("", text))
        if not is_sound or len(fields) > _MOST_FIELDS:
            raise UsageError(
                f"--sample-pattern cannot be {text!r}: name from 1 to {_MOST_FIELDS} columns in braces, each once, "
                "as in '{subject}_d{time}'."
            )
        # A time is one word if it can be, which settles most names that hold the separator more than once.
        forms = (self._expression(fields, time) for time in (_ONE_WORD, _ANY))
        self._tries = [[re.compile(form.replace("LAZY", lazy)) for lazy in ("?", "")] for form in forms]

    def _expression(self, fields: list[re.Match[str]], time: str) -> str:
        pieces, end, is_open = [], 0, False
        for field in fields:
            literal, name, width = self.text[end : field.start()], field[1], field[2]
            form = time if headings.usual_columns("time", [name or ""]) else _ANY
            form = f".{{{width}}}" if width else form if name else ".*LAZY"
            seam = _SEAM if is_open and not literal and not width else ""
            pieces += [_literal(literal), seam, f"({form})" if name else form]
            end, is_open = field.end(), not width
        return "".join(pieces) + _literal(self.text[end:])

    def readings(self, name: str) -> list[tuple[str, ...]]:
        """None if the name does not fit, and two if it fits in several ways."""
        for forms in self._tries if len(name) <= _LONGEST_NAME else ():
            if found := [match.groups() for form in forms if (match := form.fullmatch(name))]:
                return list(dict.fromkeys(found))
        return []

    def samples_among(self, names: Collection[str], subjects: Set[str]) -> set[str]:
        """Those that fit, if their subjects are known or they look like a design, unlike OTU_1 or Alphella_una."""
        free = {name for name in names if name and headings.key(name) not in _HEADINGS}
        found = {name: readings[0] for name in free if (readings := self.readings(name))}
        values = {column: {reading[at] for reading in found.values()} for at, column in enumerate(self.columns)}
        who, when = ([values[name] for name in headings.usual_columns(role, values)] for role in ("subject", "time"))
        is_known = any(2 * len(cells & subjects) > len(cells) for cells in who)
        are_times = all(
            2 * len(cells) <= len(found) or 2 * len(list(filter(_DIGIT.search, cells))) > len(cells) for cells in when
        )
        is_design = len(found) > 2 and all(len(cells) > 1 for cells in who) and are_times
        return set(found) if is_known or (is_design and 5 * len(found) >= len(free)) else set()

    def sheet(self, names: Mapping[str, str], log: Log) -> KeyedRows:
        """`names` has each sample's name in its table, by its ID."""
        rows, unfit = [], []
        for sample, name in names.items():
            first, *rivals = self.readings(name) or self.readings(sample) or [()]
            if rivals:
                raise DataError(
                    f"Sample {name!r} fits --sample-pattern in two ways: as {listing(first, 8)}, or as "
                    f"{listing(rivals[0], 8)}. Add what stands between the parts, or give one's width, as in "
                    f"{{{self.columns[0]}:{len(first[0])}}}."
                )
            rows.append([sample, *(first or [""] * len(self.columns))])
            if not first:
                unfit.append(name)
        if len(unfit) == len(rows):
            raise self.misfit(unfit)
        example = next(row for row in rows if row[1])
        shown = ", ".join(f"{column} {cell!r}" for column, cell in zip(self.columns, example[1:], strict=True))
        log.notes.append(f"Took columns from the samples' names: {names[example[0]]!r} has {shown}.")
        if unfit:
            log.warn("unfit-names", f"--sample-pattern does not fit {counted(len(unfit), 'sample')}: {listing(unfit)}.")
        return KeyedRows(["", *self.columns], rows, "the samples' names", "a sheet")

    def misfit(self, names: Collection[str]) -> DataError:
        return DataError(
            f"--sample-pattern {self.text!r} does not fit the table's names, such as {listing(names, 6)}. It must "
            "match a whole name; * stands for any text."
        )


def _literal(text: str) -> str:
    """Each character is a group of its own, so that no word in it is taken for the mark of laziness."""
    return "".join(f"(?:{re.escape(character)})" for character in text)
