"""Outside standards that put counts on a fixed scale: spike-ins, and loads measured by qPCR or flow cytometry."""

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import DataError, counted, listing
from lsvcmm_cli.inputs import FeatureTable, Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    TOTAL,
)
from lsvcmm_cli.study.samples.cells import numbers

# The log of a load, to any usual base, lies in this range. The quartiles of loads themselves differ by more.
_LOG_RANGE, _LOG_SPREAD = (1, 45), 2
# Among loads of this size, one in that range is a slip, or a sample with next to nothing in it.
_GREAT_LOAD = 1e6
# Hardly any sample is sequenced to the first depth; nor to the second in a study whose depths differ so much.
_IMPLAUSIBLE_DEPTH, _GREAT_DEPTH, _GREAT_SPREAD = 1e9, 1e7, 30


def check_loads(column: pd.Series, metadata: Metadata, log: Log) -> None:
    loads, where = numbers(column, metadata), f"Column {column.name!r} of {metadata.source}"
    if column.name == TOTAL:
        if np.ptp(loads) < 0.02 * loads.max():
            raise DataError(
                "--load total is for a table of absolute amounts, but the samples of this one all have the same "
                "total. Give --load the metadata's column of loads, or leave it out."
            )
        return
    if not (loads > 0).all():
        raise DataError(
            f"{where} must hold positive numbers, being the --load: {_cells(column[~(loads > 0)])}. Give a load below "
            "detection as that limit, or leave its cell empty to drop the sample. Logarithms must be undone first."
        )
    low, high = np.quantile(loads, [0.25, 0.75])
    is_narrow = low >= _LOG_RANGE[0] and high < _LOG_SPREAD * low
    if loads.max() <= _LOG_RANGE[1] and (is_narrow or "log" in str(column.name).casefold()):
        raise DataError(
            f"{where} looks like the logarithm of a load: {_cells(column)}. --load needs the cells or copies "
            "themselves, so undo the logarithm. If these are loads in a large unit, multiply them by 1,000."
        )
    if np.median(loads) > _GREAT_LOAD and (is_tiny := loads <= _LOG_RANGE[1]).any():
        log.warn(
            "tiny-loads",
            f"Most loads in column {column.name!r} pass a million, but these are tiny: {_cells(column[is_tiny])}. They "
            "were used as they are. If they are logarithms, undo that; if the assay failed, leave their cells empty.",
        )


def _cells(column: pd.Series) -> str:
    return listing(f"{sample}: {cell}" for sample, cell in column.items())


def refuse_samples_without_standard(standard: pd.Series, names: str, source: str) -> None:
    if len(lacking := standard.index[standard <= 0]):
        raise DataError(
            f"{counted(len(lacking), 'sample')} of {source} {'has' if len(lacking) == 1 else 'have'} no reads of "
            f"{names!r}, which --relative-to names: {listing(lacking)}. Leave those out with --drop or --min-depth, "
            "or name features that every sample holds."
        )


def warn_of_absolute_totals(totals: np.ndarray, table: FeatureTable, log: Log) -> None:
    low, high = np.quantile(totals, [0.1, 0.9])
    if high > _IMPLAUSIBLE_DEPTH or high > max(_GREAT_DEPTH, _GREAT_SPREAD * low):
        log.warn(
            "totals-like-loads",
            f"The samples of {table.source} total {totals.min():.2g} to {totals.max():.2g}, which looks like cells or "
            "copies rather than reads. They were treated as reads, so a change in the load is divided out. If the "
            "table is absolute, give --load total.",
        )
