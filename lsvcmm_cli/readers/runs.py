"""--table: several sequencing runs as one table, joined by feature."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import FeatureTable, Metadata, Taxonomy
from lsvcmm_cli.labels import bare_name
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.matrices import are_whole, column_sums, csr

RUN_COLUMN = "table_run"
_COUNTS, _OTHER = "counts", "other values"
_WHOLES = {"proportions": 1.01, "percentages": 101}


def joined_runs(
    runs: Sequence[FeatureTable], metadata: Metadata, reading: ReadingPlan, log: Log
) -> tuple[FeatureTable, Metadata]:
    """A feature that a run lacks is 0 there. The metadata gains a column that tells each sample's run."""
    if len(runs) == 1:
        return runs[0], metadata
    source = " + ".join(run.source for run in runs)
    features = pd.Index(list(dict.fromkeys(chain(*(run.features for run in runs)))), dtype=object)
    samples = pd.Index(list(dict.fromkeys(chain(*(run.samples for run in runs)))), dtype=object)
    # Each sample's reads in each run, and -1 where it was not in the run.
    reads = np.full((len(runs), len(samples)), -1.0)
    for depths, run in zip(reads, runs, strict=True):
        depths[samples.get_indexer(run.samples)] = column_sums(abs(run.values))
    adds = reading.scale.is_compositional and _scale(runs) not in _WHOLES
    weights = np.ones(len(samples)) if adds else 1 / np.maximum((reads > 0).sum(axis=0), 1)
    values = sparse.csr_array((len(features), len(samples)))
    for run in runs:
        entries, places = run.values.tocoo(), samples.get_indexer(run.samples)
        cells = (features.get_indexer(run.features)[entries.row], places[entries.col])
        values += sparse.csr_array((entries.data * weights[cells[1]], cells), values.shape)
    values.eliminate_zeros()

    name = RUN_COLUMN
    while name in metadata.cells:
        name += "_"
    labels = [f"run{number}" for number in range(1, len(runs) + 1)]
    log.notes.append(
        f"Joined {len(runs)} tables by feature ID: {counted(len(features), 'feature')} in "
        f"{counted(len(samples), 'sample')}. The column {name!r} tells each sample's table: {listing(labels)}."
    )
    if len(repeated := samples[(reads >= 0).sum(axis=0) > 1]):
        log.warn(
            "resequenced-samples",
            f"{'Summed' if adds else 'Averaged'} {counted(len(repeated), 'sample')} found in several tables: "
            f"{listing(repeated, 20)}. If one ID stands for different samples, rename them.",
        )
    _check_features(runs, log)
    column = pd.Series(np.array(labels, dtype=object)[reads.argmax(axis=0)], samples, dtype=object)
    cells_by_run = metadata.cells.assign(**{name: column.reindex(metadata.cells.index, fill_value="")})
    matrix = csr(values.data, values.indices, values.indptr, len(samples))
    table = FeatureTable(matrix, list(features), list(samples), source, _taxonomy(runs, features, log))
    return table, replace(metadata, cells=cells_by_run, run_column=name)


def _scale(runs: Sequence[FeatureTable]) -> str:
    """What the values of all the runs are."""
    scales = {}
    for run in runs:
        most = column_sums(run.values).max()
        shares = (name for name, whole in _WHOLES.items() if most <= whole)
        scales[_COUNTS if are_whole(run.values.data) else next(shares, _OTHER)] = run.source
    if len(scales) > 1 and scales.keys() & _WHOLES.keys():
        found = ", and ".join(f"{source} holds {scale}" for scale, source in scales.items())
        raise DataError(f"The tables cannot be joined: {found}. Give them all as counts, or all on one scale.")
    return next(iter(scales))


def _check_features(runs: Sequence[FeatureTable], log: Log) -> None:
    """One ID must be one organism in every run, and one organism must have one ID."""
    for run in runs[1:]:
        others = set(chain(*(other.features for other in runs if other is not run)))
        totals = abs(run.values).sum(axis=1)
        if totals[[feature in others for feature in run.features]].sum() < totals.sum() / 2:
            log.warn(
                "runs-share-few-features",
                f"Most of the abundance in {run.source} is in features that no other table has, such as "
                f"{listing((name for name in run.features if name not in others), 2)}. Process the runs alike, with "
                "the same trimming and database, or sum them to a --rank.",
            )
    if numbered := [name for name in runs[1].features if headings.NUMBERED_FEATURE.fullmatch(name)]:
        log.warn(
            "numbered-features",
            f"The tables were joined by numbered IDs such as {numbered[0]!r}. That is right only if the features were "
            "numbered once for all the runs; else use their sequences as IDs.",
        )


def _taxonomy(runs: Sequence[FeatureTable], features: pd.Index, log: Log) -> Taxonomy | None:
    """Each feature keeps the first lineage that it is given."""
    known = [run.taxonomy for run in runs if run.taxonomy]
    if not known:
        return None
    ranks = tuple(rank for rank in headings.RANKS if any(rank in each.ranks for each in known))
    ranks = ranks if all(each.ranks for each in known) else ()
    lineages: dict[str, tuple[str, ...]] = {}
    for each in known:
        lineages_of_run = {name: _at_ranks(lineage, each.ranks, ranks) for name, lineage in each.lineages.items()}
        shared = [name for name in lineages_of_run if name in lineages]
        disputed = [name for name in shared if _differ(lineages_of_run[name], lineages[name])]
        numbered = [name for name in disputed if headings.NUMBERED_FEATURE.fullmatch(name)]
        if disputed:
            name = disputed[0]
            problem = (
                f"{counted(len(disputed), 'feature')} of {each.source} have another lineage in an earlier table: "
                f"{name!r} is {';'.join(lineages_of_run[name])!r} and {';'.join(lineages[name])!r}."
            )
            if 4 * len(numbered) > len(shared):
                raise DataError(
                    f"{problem} The runs seem to be numbered separately: use sequences as IDs, or process them as one."
                )
            log.warn("lineages-differ", f"{problem} The earlier one was kept.")
        lineages = lineages_of_run | lineages
    if len(known) < len(runs) and len(absent := features.difference(list(lineages))):
        log.warn(
            "taxonomy-incomplete", f"No table has a lineage for {counted(len(absent), 'feature')}: {listing(absent)}."
        )
    return Taxonomy(lineages, " + ".join(dict.fromkeys(each.source for each in known)), ranks)


def _at_ranks(lineage: tuple[str, ...], given: tuple[str, ...], ranks: tuple[str, ...]) -> tuple[str, ...]:
    if given == ranks or not ranks:
        return lineage
    names = dict(zip(given, lineage, strict=False))
    return tuple(names.get(rank, "") for rank in ranks[: max(map(ranks.index, names)) + 1])


def _differ(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """A lineage that only stops earlier is the same."""
    pairs = zip(map(bare_name, first), map(bare_name, second), strict=False) if first != second else ()
    return any(one != other and one and other and "unclassified" not in one + other for one, other in pairs)
