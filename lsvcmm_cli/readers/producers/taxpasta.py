"""taxpasta's wide or long table, and its BIOM. Names, ranks and lineages are annotation, and empty for ID 0.

Whether a clade includes its children depends on the profiler, so the numbers decide. NCBI's lineages have any number
of clades between the ranks, so a rank is found by its name and never by its place.
"""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable, Taxonomy
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.readers.clades import LEVELS
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.columns import Columns
from lsvcmm_cli.readers.containers.matrices import column_sums
from lsvcmm_cli.readers.general import read_wide
from lsvcmm_cli.readers.long import read_long
from lsvcmm_cli.readers.profile import Profile, Request

NAME = "taxpasta"
_ANNOTATION = ("name", "rank", "lineage", "idlineage", "ranklineage")
_MAIN_RANKS = ("superkingdom", "phylum", "class", "order", "family", "genus", "species")
_UNNAMED = {"0": "unclassified", "1": "root"}
_DOMAINS = ("2", "2157", "2759", "10239")

Lineage = tuple[str, ...]


def recognises(columns: Columns) -> bool:
    return columns.keys[0] == "taxonomyid"


def read(columns: Columns, request: Request) -> Profile:
    if {"sample", "count"} <= {*columns.keys}:
        profile = read_long(columns, request, columns.keys.index("sample"), [0], columns.keys.index("count"))
    else:
        profile = read_wide(columns, request, id_column=0, annotation=_ANNOTATION)
    table, annotation = profile.table, profile.annotation
    names = [
        name or _UNNAMED.get(own, own)
        for own, name in zip(table.features, annotation.get("name", table.features), strict=True)
    ]
    if "rank" not in annotation and "lineage" not in annotation:
        _refuse_stacked_ranks(table)
    features = names if len(set(names)) == len(names) else table.features
    lineages = [tuple(text.split(";")) if text else () for text in annotation.get("lineage", [""] * len(names))]
    ranks = [tuple(text.split(";")) for text in annotation["ranklineage"]] if "ranklineage" in annotation else None
    own_ranks = annotation.get("rank") or (ranks and [each[-1] for each in ranks])
    if ranks is None and own_ranks:
        known = dict(zip(lineages, own_ranks, strict=True))
        ranks = [tuple(known.get(lineage[: depth + 1], "") for depth in range(len(lineage))) for lineage in lineages]
    named = replace(profile, table=replace(table, features=features), ranks=own_ranks or None)
    return with_lineages(named, lineages, ranks, request.settings)


def with_lineages(
    profile: Profile, lineages: list[Lineage], ranks: list[Lineage] | None, settings: Settings
) -> Profile:
    """`ranks` names the rank at each place of each lineage, with '' where that is unknown."""
    table = profile.table
    names: Lineage = ()
    paths = [
        tuple(filter(None, lineage)) or (feature,) for feature, lineage in zip(table.features, lineages, strict=True)
    ]
    if settings.rank and not settings.taxonomy and any(lineages):
        names, lineages = _by_rank(lineages, ranks, settings.rank.casefold(), table.source)
    known = {feature: lineage for feature, lineage in zip(table.features, lineages, strict=True) if lineage}
    taxonomy = Taxonomy(known, table.source, names) if known else None
    return replace(profile, table=replace(table, taxonomy=taxonomy), paths=paths)


def _by_rank(
    lineages: list[Lineage], ranks: list[Lineage] | None, rank: str, source: str
) -> tuple[Lineage, list[Lineage]]:
    pairs = list(zip(lineages, ranks or [("",) * len(lineage) for lineage in lineages], strict=True))
    found = [
        {("superkingdom" if own == "domain" else own): name for name, own in zip(*pair, strict=False)} for pair in pairs
    ]
    if all("" not in each or rank in each or not any(each.values()) for each in found):
        wanted = {rank, *_MAIN_RANKS}
        names = tuple(name for name in headings.RANKS if name in wanted and any(each.get(name) for each in found))
        return names, [tuple(each.get(name, "") for name in names) for each in found]
    is_in_place = all(LEVELS.get(own, depth) == depth for _, each in pairs for depth, own in enumerate(each))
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


def _refuse_stacked_ranks(table: FeatureTable) -> None:
    """With IDs alone, all that shows is that each sample totals the same multiple of its domains."""
    domains = column_sums(table.values, np.isin(table.features, _DOMAINS))
    rest = column_sums(table.values, ~np.isin(table.features, list(_UNNAMED)))
    if (
        domains.all()
        and (times := round(float(np.median(rest / domains)))) > 1
        and np.allclose(rest, times * domains, rtol=0.02)
    ):
        raise DataError(
            f"{table.source} holds {times} ranks, each with all the reads, and no lineages to tell them apart. "
            "Run taxpasta with --add-rank and --add-lineage."
        )
