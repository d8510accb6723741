"""Put the table in the units that the analysis needs: shares back into reads, or absolute amounts into shares."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from lsvcmm_cli.errors import DataError
from lsvcmm_cli.inputs import FeatureTable, Inputs, Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.numerals import parse_number
from lsvcmm_cli.options.plan import (
    TOTAL,
    DesignPlan,
)
from lsvcmm_cli.study.samples.cells import numbers
from lsvcmm_cli.study.samples.lookup import require_column
from lsvcmm_cli.study.table.abundance import COUNTS, LARGEST_PERCENT_TOTAL, PROPORTIONS, Abundances

# Samples that total more than this hold percentages, not fractions.
_LARGEST_FRACTION = 2
# Stands in for a depth that cannot be read. Such a sample is later dropped, or refused if it is used.
_UNKNOWN_DEPTH = 1e9


def in_working_units(inputs: Inputs, design: DesignPlan, log: Log) -> Inputs:
    if design.load == TOTAL:
        inputs = _totals_as_loads(inputs)
    if design.depth:
        inputs = replace(inputs, table=_restored_counts(inputs.table, inputs.metadata, design.depth, log))
    return inputs


def _restored_counts(table: FeatureTable, metadata: Metadata, column: str, log: Log) -> FeatureTable:
    """Proportions times each sample's reads, to the nearest read. A table of counts stays as it is."""
    abundances = Abundances.of(table)
    kind, totals = abundances.kind(abundances.depths.index), abundances.depths.to_numpy()
    # Whole percentages are proportions too.
    if kind == COUNTS and totals.max() > LARGEST_PERCENT_TOTAL:
        return table
    cells = metadata.cells[require_column(metadata, column, "--depth")].reindex(table.samples).fillna("")
    readable = np.array([any(parse_number(cell, mark) > 0 for mark in ".,") for cell in cells])
    reads = np.full(len(cells), _UNKNOWN_DEPTH)
    reads[readable] = numbers(cells[readable], metadata)
    # A table may hold only part of each sample, and rounding may add a little. Neither makes fractions percentages.
    whole = 0 if kind not in (COUNTS, PROPORTIONS) else 100 if np.median(totals[totals > 0]) > _LARGEST_FRACTION else 1
    wholes = np.maximum(totals, whole or 1e-300)
    values = table.values
    counts = np.maximum(np.rint(values.data * (reads / wholes)[values.indices]), 1)
    log.notes.append(f"Turned the shares in {table.source} into counts, with the reads in column {column!r}.")
    return replace(table, values=sparse.csr_array((counts, values.indices, values.indptr), values.shape))


def _totals_as_loads(inputs: Inputs) -> Inputs:
    """For `--load total`: the table as proportions, and its totals as a column of the metadata."""
    table, metadata = inputs.table, inputs.metadata
    if TOTAL in metadata.cells:
        raise DataError(
            f"--load total means the totals of {table.source}, but {metadata.source} also has a column 'total'. "
            "Rename that column, and give its new name if it holds the loads."
        )
    values, totals = table.values, table.values.sum(axis=0)
    shares = sparse.csr_array((values.data / totals[values.indices], values.indices, values.indptr), values.shape)
    # With an exponent, the point cannot be taken for a thousands mark.
    column = pd.Series([f"{total:.17e}" for total in totals], table.samples).reindex(metadata.cells.index)
    cells = metadata.cells.assign(**{TOTAL: column.fillna("")})
    return replace(inputs, table=replace(table, values=shares), metadata=replace(metadata, cells=cells))
