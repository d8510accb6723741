"""The checks and corrections that every feature table gets, whatever its format."""

from dataclasses import replace

import numpy as np

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.settings import Settings
from lsvcmm_cli.readers.containers import headings
from lsvcmm_cli.readers.containers.numbers import Cell, described, not_numbers
from lsvcmm_cli.readers.ids import require_unique
from lsvcmm_cli.readers.lineages import looks_like_lineages, taxonomy_from_columns
from lsvcmm_cli.readers.producers import metaphlan


def finished(table: FeatureTable, settings: Settings, log: Log) -> FeatureTable:
    if not table.features or not table.samples:
        raise DataError(f"{table.source} has no {'samples' if table.features else 'features'}. Check its filtering.")
    require_unique(table.features, "feature", table.source)
    require_unique(table.samples, "sample", table.source)
    values = table.values
    values.sum_duplicates()
    values.eliminate_zeros()
    if not (finite := np.isfinite(values.data)).all():
        raise not_numbers(_cells(table, ~finite), table.source)
    if settings.transform != "none" and (negative := values.data < 0).any():
        raise DataError(
            f"{table.source} has negative values: {described(_cells(table, negative))}. Give counts or proportions "
            "or, if the values are already transformed, --transform none."
        )
    table = metaphlan.one_rank(_without_totals(table, log), settings.rank, log)
    if table.taxonomy is None and looks_like_lineages(table.features):
        return replace(table, taxonomy=taxonomy_from_columns(table.features, {"": table.features}, table.source))
    return table


def _cells(table: FeatureTable, chosen: np.ndarray) -> list[Cell]:
    entries = np.flatnonzero(chosen)[:10]
    rows = np.searchsorted(table.values.indptr, entries, side="right") - 1
    return [
        (f"{table.values.data[entry]:g}", table.features[row], table.samples[table.values.indices[entry]])
        for entry, row in zip(entries, rows, strict=True)
    ]


def _without_totals(table: FeatureTable, log: Log) -> FeatureTable:
    for row, feature in enumerate(table.features):
        if headings.key(feature) not in headings.TOTAL or len(table.features) == 1:
            continue
        others = [other for other in range(len(table.features)) if other != row]
        rest = table.values[others]
        if np.allclose(table.values[[row]].toarray()[0], rest.sum(axis=0), rtol=1e-3):
            log.warn("total-row", f"Set aside {feature!r} in {table.source}: it is the sum of the other features.")
            return replace(table, values=rest, features=[table.features[other] for other in others])
        log.warn(
            "total-row",
            f"{feature!r} in {table.source} is not the sum of the other features, so it was kept as a feature. "
            "Remove it if it is not one.",
        )
    return table
