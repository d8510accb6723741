"""Tell lsvcmm's own files from a user's, so that no command replaces or deletes the latter."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.results.schema import REPORT_FILE, RUN_FILE

# Says whether an existing file that is not empty is one of lsvcmm's.
Recogniser = Callable[[Path], bool]
# Enough for any header of ours, and for the report's title.
_OPENING_BYTES = 4096


def refuse_to_replace(
    folder: Path, recognisers: Mapping[str, Recogniser], inputs: Iterable[str | None] = (), *, has_prefix: bool = True
) -> None:
    """Raise if a file of one of those names is among the `inputs`, or is not lsvcmm's."""
    given = [path for path in inputs if path and os.path.isfile(path)]
    for name, is_ours in recognisers.items():
        if not os.path.isfile(path := folder / name):
            continue
        if any(map(path.samefile, given)):
            cause = "is an input of this run"
        elif path.stat().st_size and not is_ours(path):
            cause = "was not written by lsvcmm"
        else:
            continue
        other_names = ", or give the new files other names with --prefix" if has_prefix else ""
        raise DataError(f"{path} {cause}, and would be lost. Choose another folder with -o{other_names}.")


def opening(path: Path) -> bytes:
    """The first bytes of a file, or none if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(_OPENING_BYTES)
    except OSError:
        return b""


def headed_by(*headers: Iterable[str]) -> Recogniser:
    """Recognises a table by its columns."""
    lines = [["\t".join(header).encode()] for header in headers]
    return lambda path: opening(path).splitlines()[:1] in lines


def holding(text: str) -> Recogniser:
    """Recognises a file by some text near its start."""
    return lambda path: text.encode() in opening(path)


def any_file(path: Path) -> bool:
    """For a figure, whose name is all that there is to go by."""
    return True


def is_run_record(path: Path) -> bool:
    """A damaged record counts, since running the fit again is its remedy. Another program's JSON does not."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return b'"format_version"' in opening(path)
    return isinstance(record, dict) and "format_version" in record


def is_report(path: Path) -> bool:
    """A page so damaged that it has no markup counts too, but only beside the record of its run."""
    start, record = opening(path), path.with_name(path.name.removesuffix(REPORT_FILE) + RUN_FILE)
    return b"<title>lsvcmm: " in start or (bool(start) and b"<" not in start and is_run_record(record))
