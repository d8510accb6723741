"""Write results to a folder, and read them back."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from lsvcmm_cli.errors import DataError, UsageError, listing
from lsvcmm_cli.options import converters as to
from lsvcmm_cli.results import staging
from lsvcmm_cli.results.ownership import any_file, headed_by, holding, is_report, is_run_record, refuse_to_replace
from lsvcmm_cli.results.results import Observations, Results, require_results
from lsvcmm_cli.results.schema import (
    CANDIDATES,
    COMMUNITY_TABLES,
    FORMAT_VERSION,
    REPORT_FILE,
    RUN_FILE,
    TABLES,
    VALUES_FILE,
    columns_of,
    headers_of,
)
from lsvcmm_cli.results.tsv import read_table, to_text


def write_results(results: Results, folder: str | os.PathLike[str], prefix: str = "") -> None:
    """Write a results folder, in place of any earlier results under that prefix and their report, all at once.

    Parameters
    ----------
    results
        From `fit`, `merge` or `read_results`.
    folder
        It is made if need be.
    prefix
        The start of each file's name.

    Raises
    ------
    DataError
        Rather than replace an input of the run, or a file that lsvcmm did not write.

    Examples
    --------
    >>> import lsvcmm
    >>> study = "example_data/otu.biom", "example_data/meta.tsv"
    >>> results = lsvcmm.fit(*study, "~ genotype", reference={"genotype": "WT"})
    >>> lsvcmm.write_results(results, "results", prefix="genotype")
    """
    require_results(results)
    folder, prefix = Path(to.argument("folder", folder, to.text)), to.argument("prefix", prefix, to.prefix)
    tables = results.tables | ({} if results.candidates is None else {CANDIDATES: results.candidates})
    require_free_names(folder, prefix, tables, [file.path for file in results.record.inputs.values()])
    outdated = _earlier_outputs(folder, prefix)
    if is_report(folder / (prefix + REPORT_FILE)):
        outdated.append(REPORT_FILE)
    with staging.replacing(folder, prefix, outdated=[prefix + name for name in outdated]) as stage:
        for name, table in tables.items():
            with (stage / f"{prefix}{name}.tsv").open("w", encoding="utf-8", newline="") as file:
                file.writelines(to_text(table))
        arrays = {name: array for name, array in results.observations._asdict().items() if array is not None}
        np.savez(stage / (prefix + VALUES_FILE), **arrays)
        outputs = {name: _checksum(stage / (prefix + name)) for name in [*(f"{n}.tsv" for n in tables), VALUES_FILE]}
        (stage / (prefix + RUN_FILE)).write_text(json.dumps({**results.run, "outputs": outputs}, indent=2) + "\n")


def require_free_names(
    folder: Path, prefix: str, tables: Iterable[str], inputs: Iterable[str | None], *, report: bool = False
) -> None:
    """Refuse to write those tables, or a report, where that would replace or delete an input or a user's own file."""
    recognisers = {f"{name}.tsv": headed_by(*headers_of(name)) for name in tables}
    recognisers |= {VALUES_FILE: holding("values.npy"), RUN_FILE: is_run_record}
    recognisers |= dict.fromkeys(_earlier_outputs(folder, prefix), any_file)
    if report:
        recognisers[REPORT_FILE] = is_report
    refuse_to_replace(folder, {prefix + name: is_ours for name, is_ours in recognisers.items()}, inputs)


def _earlier_outputs(folder: Path, prefix: str) -> list[str]:
    """The files that an earlier run lists as its own. A user's diversity.tsv is not among them."""
    try:
        written = _read_record(folder / (prefix + RUN_FILE))["outputs"]
    except (OSError, DataError):
        written = ()
    names = [VALUES_FILE, *(f"{name}.tsv" for name in (*TABLES, *COMMUNITY_TABLES, CANDIDATES))]
    return [name for name in names if name in written]


def result_prefixes(folder: Path) -> list[str]:
    """The prefix of each run in a folder."""
    if not folder.is_dir():
        raise DataError(f"{folder} is not a folder. Give the folder that 'lsvcmm fit' wrote.")
    for prefix in staging.interrupted_prefixes(folder):
        with staging.locked(folder):
            staging.recover(folder, prefix)
    prefixes = sorted(path.name.removesuffix(RUN_FILE) for path in folder.glob(f"*{RUN_FILE}"))
    if not prefixes:
        raise DataError(f"{folder} has no {RUN_FILE}, so no finished run. Give the folder that 'lsvcmm fit' wrote.")
    return prefixes


def resolve_prefix(folder: Path, prefix: str | None) -> str:
    prefixes = result_prefixes(folder)
    if prefix is None and (len(prefixes) == 1 or "" in prefixes):
        return prefixes[0]
    if prefix is not None and prefix not in prefixes and prefix + "_" in prefixes:
        return prefix + "_"
    if prefix not in prefixes:
        raise DataError(f"{folder} holds runs with the prefixes {listing(prefixes, most=20)}. Pick one with --prefix.")
    return prefix


def read_results(folder: str | os.PathLike[str], prefix: str | None = None) -> Results:
    """Read a results folder that this or any earlier release wrote.

    Parameters
    ----------
    folder
        As given to `write_results`, or to `lsvcmm fit -o`.
    prefix
        It is needed only to choose among several runs in one folder.

    Returns
    -------
    Results

    Examples
    --------
    >>> import lsvcmm
    >>> study = "example_data/otu.biom", "example_data/meta.tsv"
    >>> results = lsvcmm.fit(*study, "~ genotype", reference={"genotype": "WT"})
    >>> lsvcmm.write_results(results, "saved")
    >>> lsvcmm.read_results("saved").findings.equals(results.findings)
    True
    """
    folder = Path(to.argument("folder", folder, to.text))
    prefix = resolve_prefix(folder, None if prefix is None else to.argument("prefix", prefix, to.text))
    with staging.locked(folder):
        run = _read_record(folder / (prefix + RUN_FILE))
        outputs = run.pop("outputs")
        for name, checksum in outputs.items():
            path = folder / (prefix + name)
            if not path.is_file() or _checksum(path) != checksum:
                cause = "has changed since the run wrote it" if path.is_file() else "is missing"
                raise DataError(f"{path} {cause}. Restore it, or run the fit again.")
        dates, version = run["design"]["dates"], run["format_version"]
        tables = {
            name: read_table(folder / f"{prefix}{name}.tsv", columns_of(name, version), dates=dates)
            for name in (*TABLES, *COMMUNITY_TABLES, CANDIDATES)
            if f"{name}.tsv" in outputs
        }
        with np.load(folder / (prefix + VALUES_FILE), allow_pickle=False) as arrays:
            results = Results(**tables, run=run, observations=Observations(**arrays))
    try:
        _ = results.record.plan
    except (msgspec.ValidationError, LookupError, TypeError, UsageError):
        raise _damaged(folder / (prefix + RUN_FILE)) from None
    return results


def holds_shard(folder: Path, prefix: str) -> bool:
    path = folder / (prefix + RUN_FILE)
    return path.is_file() and bool(_read_record(path)["settings"]["shard"])


def _read_record(path: Path) -> dict[str, Any]:
    try:
        run: dict[str, Any] = json.loads(path.read_bytes())
        if run["format_version"] > FORMAT_VERSION:
            raise DataError(f"{path} is in results format {run['format_version']}, from a later lsvcmm. Upgrade.")
        if not {"versions", "settings", "inputs", "design", "warnings", "outputs"} <= set(run):
            raise KeyError
    except (ValueError, KeyError, TypeError):
        raise _damaged(path) from None
    return run


def _damaged(path: Path) -> DataError:
    return DataError(f"{path} is damaged, or is not from lsvcmm. Restore it, or run the fit again.")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
