"""Join shards into the results of one run."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, listing
from lsvcmm_cli.options import converters as to
from lsvcmm_cli.results.conclusion import conclude
from lsvcmm_cli.results.folder import read_results, result_prefixes
from lsvcmm_cli.results.record import as_json, listed_comparisons
from lsvcmm_cli.results.results import Results
from lsvcmm_cli.results.schema import OTHER_SHARD

# These change no number.
_FREE_SETTINGS = {"outdir", "prefix", "report", "threads", "shard", "quiet", "debug"}
# Input files are compared by content, since each node may see them at another path.
_FILE_SETTINGS = {"taxonomy", "tree", "more-tables", "more-metadata"}


def merge(folders: Iterable[str | os.PathLike[str]]) -> Results:
    """Join shards into the results of one run.

    Parameters
    ----------
    folders
        A list of folders that together hold every shard of one analysis, each of them once.

    Returns
    -------
    Results
        The same as those of the whole run.

    Examples
    --------
    >>> import lsvcmm
    >>> study = "example_data/otu.biom", "example_data/meta.tsv"
    >>> for number in (1, 2):
    ...     lsvcmm.write_results(lsvcmm.fit(*study, "~ genotype", shard=(number, 2)), f"shards/{number}")
    >>> lsvcmm.merge(["shards/1", "shards/2"]).findings.empty
    False
    """
    folders = to.argument("folders", folders, to.paths)
    shards = _in_order([shard for folder in map(Path, folders) for shard in _shards_in(folder)])
    first = shards[0]
    fitted = pd.concat([first.features[first.features["status"] != OTHER_SHARD], *(s.analysed for s in shards[1:])])
    tables = {
        name: pd.concat([getattr(shard, name) for shard in shards], ignore_index=True)
        for name in ("coefficients", "bands", "pvalues", "candidates", "fold_changes")
        if getattr(first, name) is not None
    }
    arrays = {
        name: np.vstack([getattr(shard.observations, name) for shard in shards])
        for name in ("values", "shares")
        if getattr(first.observations, name) is not None
    }
    run = with_settings(first, shard=None).run
    if first.record.methods.families:
        told = [row for shard in shards for row in shard.record.told]
        run["comparisons"] = as_json(listed_comparisons(told, first.record.design))
    whole = replace(
        first,
        **tables,
        features=fitted.sort_index(),
        run=run,
        observations=first.observations._replace(**arrays),
    )
    return conclude(whole)


def with_settings(results: Results, **settings: Any) -> Results:
    """With other values on record for settings that change no number."""
    return replace(results, run=results.run | {"settings": results.run["settings"] | settings})


def _shards_in(folder: Path) -> list[tuple[str, Results]]:
    runs = [(str(folder / prefix), read_results(folder, prefix)) for prefix in result_prefixes(folder)]
    if shards := [(place, results) for place, results in runs if results.record.plan.shard]:
        return shards
    raise DataError(f"{folder} holds a whole run, not a shard. Give only folders written by 'lsvcmm fit --shard'.")


def _identity(results: Results) -> dict[str, Any]:
    record = results.record
    return {
        "the results format": record.format_version,
        "the number of shards": record.settings["shard"][1],
        **{f"the version of {name}": version for name, version in record.versions.items() if name != "python"},
        **{f"the {role} file": file.sha256 for role, file in record.inputs.items()},
        **{f"--{key}": value for key, value in record.settings.items() if key not in _FREE_SETTINGS | _FILE_SETTINGS},
    }


def _in_order(shards: list[tuple[str, Results]]) -> list[Results]:
    if not shards:
        raise DataError("There are no folders to merge. Give the folder of each shard.")
    first_place, expected = shards[0][0], _identity(shards[0][1])
    by_number: dict[int, tuple[str, Results]] = {}
    for place, results in shards:
        identity = _identity(results)
        if differences := [key for key in expected | identity if expected.get(key) != identity.get(key)]:
            raise DataError(
                f"{place} and {first_place} are shards of different analyses: they differ in "
                f"{', '.join(differences)}. Run all the shards with the same inputs and options."
            )
        number = results.record.settings["shard"][0]
        if number in by_number:
            raise DataError(f"Shard {number} is repeated, in {by_number[number][0]} and {place}. Give it once.")
        by_number[number] = place, results
    count = expected["the number of shards"]
    if missing := [f"{number}/{count}" for number in range(1, count + 1) if number not in by_number]:
        raise DataError(f"Shards are missing: {listing(missing, most=20)}. Run them, and give their folders too.")
    return [by_number[number][1] for number in sorted(by_number)]
