"""Turn a flag's text, a TOML value or a Python argument into a checked setting. Each raises ValueError."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from numbers import Real
from typing import Any

from lsvcmm_cli.errors import UsageError, suggestion
from lsvcmm_cli.labels import shortened

Converter = Callable[[Any], Any]


def argument(name: str, value: Any, convert: Converter) -> Any:
    """A converted argument of a public function. It raises UsageError in place of ValueError."""
    try:
        return convert(value)
    except ValueError as error:
        raise UsageError(f"{name} cannot be {shortened(repr(value), 60)}: {str(error).rstrip('.?')}.") from None


def instance_of(kind: type, source: str) -> Converter:
    def convert(value: Any) -> Any:
        if not isinstance(value, kind):
            raise ValueError(f"it must be the {kind.__name__} that {source} gives")
        return value

    return convert


def text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("it must be text")
    return str(value)


def time(value: Any) -> str:
    """A time as it would be typed. A config may give a number or a date."""
    return str(value) if isinstance(value, Real | date) and not isinstance(value, bool) else text(value)


def span(value: Any) -> str:
    """A time, or FROM..TO, which may also be given as a pair."""
    if isinstance(value, tuple | list) and len(value) != 2:
        raise ValueError("it must be one time, or the first and the last of a span")
    return "..".join(map(time, value)) if isinstance(value, tuple | list) else time(value)


def switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("it must be true or false")
    return value


def one_of(*choices: str) -> Converter:
    def convert(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"it is not a choice. {suggestion(str(value), choices)}".rstrip("."))
        return str(value)

    return convert


def number(low: float = -math.inf, high: float = math.inf, *, inclusive: bool = True) -> Converter:
    def convert(value: Any) -> float:
        try:
            result = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            result = math.nan
        if not math.isfinite(result):
            raise ValueError("it must be a number")
        if not (low <= result <= high if inclusive else low < result < high):
            lower, upper = ("at least", "at most") if inclusive else ("above", "below")
            raise ValueError(f"it must be {lower} {low:g}" + (f" and {upper} {high:g}" if high < math.inf else ""))
        return result

    return convert


def whole(low: int, high: float = math.inf) -> Converter:
    def convert(value: Any) -> int:
        result = number(low, high)(value)
        if not result.is_integer():
            raise ValueError("it must be a whole number")
        return int(result)

    return convert


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return list(value) if isinstance(value, Iterable) else [value]


def several(convert_one: Converter) -> Converter:
    """One number or a list, as distinct values from the largest down."""

    def convert(value: Any) -> tuple[float, ...]:
        return tuple(sorted({convert_one(item) for item in _items(value)}, reverse=True))

    return convert


def texts(value: Any) -> tuple[str, ...]:
    return tuple(text(item) for item in ([value] if isinstance(value, str) else _items(value)))


def paths(value: Any) -> tuple[str, ...]:
    if isinstance(value, str | os.PathLike):
        raise ValueError(f"it must be a list, such as [{str(value)!r}]")
    return texts(value)


def names(value: Any) -> str:
    """One or more names, with commas between them."""
    if not (joined := ",".join(texts(value)).strip()).strip(","):
        raise ValueError("it must not be empty")
    return joined


def assignments(value: Any) -> tuple[str, ...]:
    """NAME=VALUE strings, from such strings or from a mapping whose values may be lists."""
    if isinstance(value, Mapping):
        value = [
            f"{name}={item}"
            for name, given in value.items()
            for item in ([given] if isinstance(given, str) else _items(given))
        ]
    if not all("=" in item[1:] for item in texts(value)):
        raise ValueError("it must look like NAME=VALUE")
    return texts(value)


def grid(value: Any) -> int | str | tuple[str, ...]:
    items = [str(item) for item in _items(value)]
    if items == ["observed"]:
        return "observed"
    if len(items) > 1:
        return tuple(items)
    try:
        return int(whole(2)(items[0]))
    except (ValueError, IndexError):
        raise ValueError("it must be 'observed', a count of at least 2, or a list of times") from None


def shard(value: Any) -> tuple[int, int]:
    try:
        index, count = map(int, value.split("/") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        index = count = 0
    if not 1 <= index <= count:
        raise ValueError("it must be I/N with I from 1 to N, such as 2/8")
    return index, count


def prefix(value: Any) -> str:
    name = text(value)
    if "/" in name or "\\" in name:
        raise ValueError("it cannot hold a folder; give that with --outdir")
    return name + "_" if name[-1:].isalnum() else name
