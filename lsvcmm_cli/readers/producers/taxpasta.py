"""taxpasta's wide or long table, and its BIOM. Names, ranks and lineages are annotation, and empty for ID 0.

Whether a clade includes its children depends on the profiler, so the numbers decide. NCBI's lineages have any number
of clades between the ranks, so a rank is found by its name and never by its place.
"""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable, Taxonomy
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers.clades import LEVELS
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.matrices import column_sums
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.long import read_long
from lsvcmm_cli.readers.profile import Profile, Request, with_only_rows

NAME = "taxpasta"
_ANNOTATION = ("name", "rank", "lineage", "idlineage", "ranklineage")
_MAIN_RANKS = ("superkingdom", "phylum", "class", "order", "family", "genus", "species")
_UNNAMED = {"0": "unclassified", "1": "root"}
_DOMAINS = ("2", "2157", "2759", "10239")
_CELLULAR = "131567"
_METAPHLAN_WHOLE = 100_000_000

Lineage = tuple[str, ...]


def recognises(columns: Columns) -> bool:
    return columns.keys[0] == "taxonomyid"


def read(columns: Columns, request: Request) -> Profile:
    if {"sample", "count"} <= {*columns.keys}:
        profile = read_long(columns, request, columns.keys.index("sample"), [0], columns.keys.index("count"))
    else:
        profile = read_wide(columns, request, id_column=0, annotation=_ANNOTATION)
    profile = _without_mixed_leftovers(profile, request.log)
    table, annotation = profile.table, profile.annotation
    numbers = spelled_out(table.features, request.reading)
    names = [name or number for name, number in zip(annotation.get("name", numbers), numbers, strict=True)]
    if "rank" not in annotation and "lineage" not in annotation:
        refuse_stacked_ranks(table, request.log)
    elif "lineage" not in annotation and _are_stacked(table):
        profile = replace(profile, nesting=True)
    features = names if len(set(names)) == len(names) else numbers
    lineages = [tuple(text.split(";")) if text else () for text in annotation.get("lineage", [""] * len(names))]
    ranks = [tuple(text.split(";")) for text in annotation["ranklineage"]] if "ranklineage" in annotation else None
    own_ranks = annotation.get("rank") or (ranks and [each[-1] for each in ranks])
    if ranks is None and own_ranks:
        known = dict(zip(lineages, own_ranks, strict=True))
        ranks = [tuple(known.get(lineage[: depth + 1], "") for depth in range(len(lineage))) for lineage in lineages]
    named = replace(profile, table=replace(table, features=features), ranks=own_ranks or None)
    return with_lineages(named, lineages, ranks, request.reading)


def spelled_out(ids: list[str], reading: ReadingPlan) -> list[str]:
    """IDs 0 and 1 are no taxa, and get their names, unless an option knows them by their numbers."""
    given = {
        name for names in (*reading.filters.drop_features, *reading.filters.keep_features) for name in names.split(",")
    }
    return [feature if feature in given else _UNNAMED.get(feature, feature) for feature in ids]


def with_lineages(
    profile: Profile, lineages: list[Lineage], ranks: list[Lineage] | None, reading: ReadingPlan
) -> Profile:
    """`ranks` names the rank at each place of each lineage, with '' where that is unknown."""
    table = profile.table
    names: Lineage = ()
    paths = [
        tuple(filter(None, lineage)) or (feature,) for feature, lineage in zip(table.features, lineages, strict=True)
    ]
    if reading.filters.rank and not reading.taxonomy and any(lineages):
        names, lineages = _by_rank(lineages, ranks, reading.filters.rank.casefold(), table.source)
    known = {feature: lineage for feature, lineage in zip(table.features, lineages, strict=True) if lineage}
    taxonomy = Taxonomy(known, table.source, names) if known else None
    return replace(profile, table=replace(table, taxonomy=taxonomy), paths=paths)


def _by_rank(
    lineages: list[Lineage], ranks: list[Lineage] | None, rank: str, source: str
) -> tuple[Lineage, list[Lineage]]:
    pairs = list(zip(lineages, ranks or [("",) * len(lineage) for lineage in lineages], strict=True))
    found = [
        {("superkingdom" if level == "domain" else level): name for name, level in zip(*pair, strict=False)}
        for pair in pairs
    ]
    if all("" not in each or rank in each or not any(each.values()) for each in found):
        wanted = {rank, *_MAIN_RANKS}
        names = tuple(name for name in headings.RANKS if name in wanted and any(each.get(name) for each in found))
        return names, [tuple(each.get(name, "") for name in names) for each in found]
    is_in_place = all(LEVELS.get(level, depth) == depth for _, each in pairs for depth, level in enumerate(each))
    if (
        not is_in_place
        or max(map(len, lineages)) > len(_MAIN_RANKS)
        or any(lineage[:1] == ("cellular organisms",) for lineage in lineages)
    ):
        raise DataError(
            f"The lineages in {source} do not say which name is the {rank}. Run taxpasta with --add-rank-lineage "
            f"or --summarise-at {rank}."
        )
    return (), lineages


def _multiples(table: FeatureTable) -> np.ndarray:
    """Each sample's total in units of its domains, if that is large and no other row exceeds them. Else nothing."""
    values, ids = table.values, [feature.removeprefix("NCBI:txid") for feature in table.features]
    is_clade = ~np.isin(ids, [*_UNNAMED, _CELLULAR])
    domains, clades = column_sums(values, np.isin(ids, _DOMAINS)), column_sums(values, is_clade)
    if not domains.any() or clades.sum() < 1.9 * domains.sum():
        return np.empty(0)
    is_topped = (values[is_clade].max(axis=0).toarray().ravel() <= 1.01 * domains).all()
    return clades[domains > 0] / domains[domains > 0] if is_topped else np.empty(0)


def _are_stacked(table: FeatureTable) -> bool:
    """Whether IDs alone show that clades include their children: by one whole multiple, or many rows that repeat."""
    if not len(multiples := _multiples(table)):
        return False
    if np.allclose(multiples, multiples.mean().round(), rtol=0.02):
        return True
    values = table.values
    marks = (values @ np.linspace(1, 2, values.shape[1]))[values.sum(axis=1) >= 100]
    return len(set(marks)) < 0.9 * len(marks)


def _without_mixed_leftovers(profile: Profile, log: Log) -> Profile:
    """From MetaPhlAn, ID 0 adds up the clades of every rank that NCBI does not know, so it repeats the others."""
    table, ids = profile.table, profile.table.features
    is_leftover = np.array(ids) == "0"
    domains, leftovers = (column_sums(table.values, rows) for rows in (np.isin(ids, _DOMAINS), is_leftover))
    is_past_whole = domains + leftovers > 1.001 * _METAPHLAN_WHOLE
    if not is_past_whole.any() or (domains > 1.001 * _METAPHLAN_WHOLE).any() or not _are_stacked(table):
        return profile
    log.notes.append(f"Set aside ID 0 of {table.source}, which adds up the unknown clades of all ranks.")
    return with_only_rows(profile, ~is_leftover)


def refuse_stacked_ranks(table: FeatureTable, log: Log) -> None:
    advice = "Run taxpasta with --taxonomy, --add-rank and --add-lineage."
    if _are_stacked(table):
        raise DataError(
            f"{table.source} holds several ranks, each with all the reads, and nothing to tell them apart. {advice}"
        )
    if len(_multiples(table)):
        log.warn("mixed-ranks", f"The largest rows of {table.source} are domains, which may include others. {advice}")
