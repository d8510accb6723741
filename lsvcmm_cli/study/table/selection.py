"""Which rows of the table are the features to analyse."""

import difflib
import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError, counted, flag, listing
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.labels import bare_name, rows_named, taxon_name
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    NAMED,
    FilterPlan,
    ScalePlan,
)
from lsvcmm_cli.study.table.ranks import UNASSIGNED, rows_by_lineage

_LEFTOVER = re.compile(
    r"(?i)(reads_|mapped_)?un(mapped|integrated|grouped|classified|assigned|known)(;\w?__)*|-1|no_taxonomy"
)
_ORGANELLES = ("chloroplast", "mitochondria")
_MOST_COMPARED_NAMES = 5000


def select_features(
    table: FeatureTable, is_standard: np.ndarray, filters: FilterPlan, scale: ScalePlan, log: Log
) -> FeatureTable:
    """Features are left out first, and so are the standards, so that they count in no rank, depth or log-ratio."""
    if not (chosen := _chosen(table, filters, scale, log) & ~is_standard).all():
        if not chosen.any():
            raise DataError(f"No feature of {table.source} is left besides those that --relative-to names.")
        features = [table.features[row] for row in np.flatnonzero(chosen)]
        table = replace(table, values=table.values[chosen], features=features)
    return table


def standard_features(table: FeatureTable, filters: FilterPlan, scale: ScalePlan, log: Log) -> np.ndarray:
    """Marks the spike-ins, or the chosen taxa, that --relative-to names."""
    if scale.reference != NAMED:
        return np.zeros(len(table.features), bool)
    unknown = Log()
    is_named = _named(table, (scale.standards,), "--relative-to", filters.rank, unknown)
    if unknown.warnings:
        raise DataError(f"{unknown.warnings[0]} Besides names, it takes auto, stable, total or clr.")
    names = listing((table.features[row] for row in np.flatnonzero(is_named)), most=3)
    log.notes.append(f"Taxa are compared with the reads of {names}, which are not tested and count in no share.")
    return is_named


def point_out_non_microbes(
    table: FeatureTable, samples: Collection[str], filters: FilterPlan, scale: ScalePlan, log: Log
) -> None:
    """Leftover reads and organelles that are common enough in these samples to be fitted. `table` is as read."""
    suspects = {name: [row] for row, name in enumerate(table.features) if _LEFTOVER.fullmatch(name)}
    lineages = table.taxonomy.lineages if table.taxonomy else {}
    names = {name for lineage in set(lineages.values()) for name in lineage} or table.features
    organelles = {name: bare_name(name) for name in names if name.casefold().endswith(_ORGANELLES)}
    spelled = {bare: bare.title() for bare in sorted(organelles.values()) if bare in _ORGANELLES}
    suspects |= rows_named(table.features, lineages, spelled.values())
    if not suspects:
        return
    chosen, used, found = _chosen(table, filters, scale, Log()), np.isin(table.samples, list(samples)), []
    for name, rows in suspects.items():
        seen = table.values[[row for row in rows if chosen[row]]][:, used] != 0
        counts = np.array([np.count_nonzero(seen.sum(axis=0))]) if filters.rank else seen.sum(axis=1)
        if ((counts > 0) & (counts / used.sum() >= filters.min_prevalence)).any():
            found.append(name)
    if found:
        flags = " ".join(flag("--drop-features", name) for name in found)
        log.warn(
            "not-microbes",
            f"The features being fitted include {listing(found)}: reads that are unassigned or from organelles, "
            f"which also enter the others' log-ratios. To leave them out, give {flags}.",
        )


def _chosen(table: FeatureTable, filters: FilterPlan, scale: ScalePlan, log: Log) -> np.ndarray:
    chosen = np.ones(len(table.features), dtype=bool)
    for option, names in (("--keep-features", filters.keep_features), ("--drop-features", filters.drop_features)):
        if not names:
            continue
        is_named = _named(table, names, option, filters.rank, log)
        leaving = np.flatnonzero(chosen & (is_named == (option == "--drop-features")))
        chosen[leaving] = False
        if not chosen.any():
            raise DataError(f"No feature of {table.source} is left after {option}. Check the names given to it.")
        if len(leaving):
            totals = table.values.sum(axis=1)
            share = totals[leaving].sum() / totals.sum() if totals.min() >= 0 < totals.sum() else 0
            is_drastic = share > 0.5 and option == "--keep-features" and scale.is_compositional
            log.tell(
                "few-features-kept",
                f"{option} left out {counted(len(leaving), 'feature')}"
                f"{f' with {share:.1%} of the abundance' if share else ''}: "
                f"{listing((table.features[row] for row in leaving), 3)}. Depths and log-ratios are of the rest alone.",
                as_warning=is_drastic,
            )
    return chosen


def _rows_summed_as(name: str, summed: dict[tuple[str, ...], list[int]]) -> list[int]:
    """By a sum's ID or, for those with no name at the rank, by the word and the label that the results show."""
    found, bare = [], bare_name(name)
    for lineage, rows in summed.items():
        whole = ";".join(lineage)
        is_pooled = lineage[-1] == UNASSIGNED
        if name == whole or (is_pooled and bare in (UNASSIGNED, bare_name(taxon_name(whole, whole)))):
            found += rows
    return found


def _named(table: FeatureTable, names: tuple[str, ...], option: str, rank: str | None, log: Log) -> np.ndarray:
    """A name may also be one that --rank gives a feature, or several names with commas between them."""
    lineages = table.taxonomy.lineages if table.taxonomy else {}
    summed = rows_by_lineage(table, rank, Log())[0] if rank else {}

    def rows_of(names: Iterable[str]) -> dict[str, list[int]]:
        found = rows_named(table.features, lineages, names)
        return {name: rows + _rows_summed_as(name, summed) for name, rows in found.items()}

    found = rows_of(names)
    for name in [name for name, rows in found.items() if not rows and "," in name]:
        del found[name]
        found |= rows_of(filter(None, map(str.strip, name.split(","))))
    is_named = np.zeros(len(table.features), dtype=bool)
    for name, rows in found.items():
        is_named[rows] = True
        if not rows:
            known = [*dict.fromkeys(part for lineage in lineages.values() for part in lineage), *table.features]
            near = difflib.get_close_matches(name, known[:_MOST_COMPARED_NAMES], n=1)
            log.warn(
                "feature-not-found",
                f"{option} names {name!r}, which is no ID in {table.source}"
                f"{' and in no lineage' if lineages else ', and there is no taxonomy'}. "
                + (f"Did you mean {near[0]!r}?" if near else "Check its spelling."),
            )
    return is_named
