"""--table: several sequencing runs as one table, joined by feature."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, combinations, compress

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import FeatureTable, Metadata, Taxonomy
from lsvcmm_cli.labels import bare_name
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    TOTAL,
    ReadingPlan,
    ScalePlan,
)
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.matrices import are_whole, column_sums, csr
from lsvcmm_cli.readers.mentions import unused_rows

RUN_COLUMN = "table_run"
_COUNTS, _OTHER = "counts", "other values"
_WHOLES = {"proportions": 1.01, "percentages": 101}
# By judgement, the factor between two tables that suggests other units: in the same samples, in others, and in reads.
_UNLIKE_TWICE, _UNLIKE, _UNLIKE_DEPTHS = 2, 5, 100


def joined_runs(
    runs: Sequence[FeatureTable], metadata: Metadata, reading: ReadingPlan, log: Log
) -> tuple[FeatureTable, Metadata]:
    """Reads are added up, and other values averaged over the tables that measured them.

    The metadata gains a column that tells each sample's run.
    """
    if len(runs) == 1:
        return runs[0], metadata
    source = " + ".join(run.source for run in runs)
    features = pd.Index(list(dict.fromkeys(chain(*(run.features for run in runs)))), dtype=object)
    samples = pd.Index(list(dict.fromkeys(chain(*(run.samples for run in runs)))), dtype=object)
    # Each sample's reads in each run, and -1 where it was not in the run.
    reads = np.full((len(runs), len(samples)), -1.0)
    for depths, run in zip(reads, runs, strict=True):
        depths[samples.get_indexer(run.samples)] = column_sums(abs(run.values))
    holds, is_absolute = reads >= 0, reading.design.load == TOTAL
    are_shares = reading.scale.is_compositional and _scale(runs) in _WHOLES
    are_parts = reading.scale.is_compositional and not is_absolute
    adds = are_parts and not are_shares
    listed = np.array([features.isin(run.features) for run in runs])
    assays = _assays(runs, listed, features)
    measured = np.ones_like(listed) if are_parts else _measured(runs, listed, assays, reading.scale)
    values = sparse.csr_array((len(features), len(samples)))
    for run in runs:
        entries, places = run.values.tocoo(), samples.get_indexer(run.samples)
        rows, columns = features.get_indexer(run.features)[entries.row], places[entries.col]
        times = 1 if adds else sum(has[rows] & (own > 0)[columns] for has, own in zip(measured, reads, strict=True))
        values += sparse.csr_array((entries.data * (1 / times), (rows, columns)), values.shape)
    values.eliminate_zeros()
    sheet = metadata.cells
    is_used = samples.isin(sheet.index[~np.array(unused_rows(list(sheet), sheet.to_numpy(), reading.design), bool)])
    if not (is_whole := _measured_throughout(measured, holds[:, is_used], features, samples[is_used], log)).all():
        values = values[is_whole]

    name = RUN_COLUMN
    while name in metadata.cells:
        name += "_"
    labels = [f"run{number}" for number in range(1, len(runs) + 1)]
    log.notes.append(
        f"Joined {len(runs)} tables by feature ID: {counted(values.shape[0], 'feature')} in "
        f"{counted(len(samples), 'sample')}. The column {name!r} tells each sample's table: {listing(labels)}."
    )
    overlap = (measured @ measured.T) & ~np.eye(len(runs), dtype=bool)
    if len(repeated := samples[((overlap @ holds) & holds).any(axis=0)]):
        log.warn(
            "resequenced-samples",
            f"{'Summed' if adds else 'Averaged'} {counted(len(repeated), 'sample')} found in several tables: "
            f"{listing(repeated, 20)}. If one ID stands for different samples, rename them.",
        )
    # Other features in the same samples are a second assay, which is no fault where the values stand by themselves.
    if are_parts or not holds.all(axis=0).any():
        _check_overlap(runs, log)
    if overlap.any():
        _check_numbering(runs, log)
    if not are_shares:
        _check_units(runs, log, are_reads=adds)
    column = pd.Series(np.array(labels, dtype=object)[reads.argmax(axis=0)], samples, dtype=object)
    cells_by_run = metadata.cells.assign(**{name: column.reindex(metadata.cells.index, fill_value="")})
    matrix = csr(values.data, values.indices, values.indptr, len(samples))
    table = FeatureTable(
        matrix, list(compress(features, is_whole)), list(samples), source, _taxonomy(runs, features, log)
    )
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


def _assays(runs: Sequence[FeatureTable], listed: np.ndarray, features: pd.Index) -> np.ndarray:
    """A number for each table, shared by those that have most of their abundance in the same features."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    totals = np.zeros(listed.shape)
    for own, run in zip(totals, runs, strict=True):
        own[features.get_indexer(run.features)] = abs(run.values).sum(axis=1)
    is_covered = totals @ listed.T > totals.sum(axis=1, keepdims=True) / 2
    return np.asarray(connected_components(is_covered & is_covered.T)[1])


def _measured(runs: Sequence[FeatureTable], listed: np.ndarray, assays: np.ndarray, scale: ScalePlan) -> np.ndarray:
    """Tables x features. Reads and their shares omit what was looked for and not found; other tables list it all."""

    def is_of_reads(run: FeatureTable) -> bool:
        is_whole = np.isclose(np.median(column_sums(run.values)), [1, 100], rtol=0.02).any()
        return bool(run.values.data.min(initial=0) >= 0 and (is_whole or are_whole(run.values.data)))

    if scale.counts_reads or (scale.is_as_given and all(map(is_of_reads, runs))):
        return np.array([listed[assays == assay].any(axis=0) for assay in assays])
    return listed


def _measured_throughout(
    measured: np.ndarray, holds: np.ndarray, features: pd.Index, samples: pd.Index, log: Log
) -> np.ndarray:
    """Marks the features that have a value in each of the `samples`. `holds` is tables x those samples."""
    kinds, kind_of = np.unique(measured.T, axis=0, return_inverse=True)
    has_value = kinds @ holds
    if (is_whole := has_value.all(axis=1)[kind_of.ravel()]).all():
        return np.asarray(is_whole)
    lacking = samples[~has_value.all(axis=0)]
    problem = (
        f"No table has a value for {listing(features[~is_whole], 3)} in some samples ({listing(lacking, 3)}), and "
        "what was not measured is not 0."
    )
    cure = "Fit each table by itself, leave out those samples with --drop, or add the rows if they are truly 0."
    if not is_whole.any():
        raise DataError(f"The tables cannot be joined. {problem} {cure}")
    log.warn("unmeasured-features", f"Left out {counted(int((~is_whole).sum()), 'feature')}. {problem} {cure}")
    return np.asarray(is_whole)


def _check_units(runs: Sequence[FeatureTable], log: Log, *, are_reads: bool) -> None:
    for first, second in combinations(runs, 2):
        ratio, limit = _ratio(first, second)
        if max(ratio, 1 / ratio) > (_UNLIKE_DEPTHS if are_reads else limit):
            larger, smaller = (first, second) if ratio > 1 else (second, first)
            cause = f"The same features are about {max(ratio, 1 / ratio):,.0f} times as large in {larger.source} as in "
            cause += smaller.source
        elif are_reads and are_whole(first.values.data) != are_whole(second.values.data):
            cause = f"Only one of {first.source} and {second.source} holds whole numbers"
        else:
            continue
        log.warn(
            "tables-in-other-units",
            f"{cause}, as if they were in different units. They were joined as they are, so the difference can pass "
            "for a finding. Put the tables on one scale.",
        )
        return


def _ratio(first: FeatureTable, second: FeatureTable) -> tuple[float, float]:
    """The median feature's mean in one table over that in the other, and how far from 1 that may be."""
    features = pd.Index(first.features).intersection(second.features)
    samples = pd.Index(first.samples).intersection(second.samples)
    means = []
    for run in (first, second):
        weights = np.isin(run.samples, samples) if len(samples) else np.ones(len(run.samples))
        means.append((abs(run.values) @ (weights / weights.sum()))[pd.Index(run.features).get_indexer(features)])
    seen = (means[0] > 0) & (means[1] > 0)
    ratio = float(np.median(means[0][seen] / means[1][seen])) if seen.any() else 1.0
    return ratio, _UNLIKE_TWICE if len(samples) else _UNLIKE


def _check_overlap(runs: Sequence[FeatureTable], log: Log) -> None:
    """One organism must have one ID."""
    for run in runs[1:]:
        others = set(chain(*(other.features for other in runs if other is not run)))
        totals = abs(run.values).sum(axis=1)
        if totals[[feature in others for feature in run.features]].sum() < totals.sum() / 2:
            log.warn(
                "runs-share-few-features",
                f"Most of the abundance in {run.source} is in features that no other table has, such as "
                f"{listing((name for name in run.features if name not in others), 2)}. Process the runs alike, with "
                "the same trimming and database, or sum them to a --rank. Tables of different assays, such as 16S "
                "and ITS, are not parts of one whole: fit each by itself.",
            )


def _check_numbering(runs: Sequence[FeatureTable], log: Log) -> None:
    """One ID must be one organism in every run."""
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
