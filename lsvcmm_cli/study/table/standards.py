"""Outside standards that put counts on a fixed scale: spike-ins, and loads measured by qPCR or flow cytometry."""

import re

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
# Base 10 gives no more than this. And the logs of the least and the greatest loads differ by less than this factor.
_GREATEST_LOG10, _WIDEST_LOGS = 13, 30
# A word of the column's name, and not the middle of 'microbiological'. A qPCR's cycles are logarithms too.
_NAMES_A_LOG = re.compile(r"(?<![a-z])(log|(ln|lg|ct|cq)(?![a-z]))|log(?![a-z])")
# By judgement: up to a tenth of the loads are wild if a gap parts them from the rest. It must be twice as wide as the
# quartiles are apart, within these factors.
_FEW, _WILD_GAPS = 0.1, (10, 100)
# By judgement too: this share of a sample moves its fold changes enough to matter.
_NOTABLE_SHARE = 0.1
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
        _warn_of_wild(column[_are_wild(loads)].map(lambda cell: f"{float(cell):.3g}"), loads, "The table", log)
        return
    if not (loads > 0).all():
        raise DataError(
            f"{where} must hold positive numbers, being the --load: {_cells(column[~(loads > 0)])}. Give a load below "
            "detection as that limit, or leave its cell empty to drop the sample. Logarithms must be undone first."
        )
    is_wild = _are_wild(loads)
    usual, (low, high) = loads[~is_wild], np.quantile(loads, [0.25, 0.75])
    is_narrow = low >= _LOG_RANGE[0] and high < _LOG_SPREAD * low
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(column.name)).casefold()
    if usual.max() <= _LOG_RANGE[1] and (is_narrow or _NAMES_A_LOG.search(name)):
        raise DataError(
            f"{where} looks like the logarithm of a load: {_cells(column)}. --load needs the cells or copies "
            "themselves, so undo the logarithm. If these are loads in a large unit, multiply them by 1,000."
            + (f" Check {_cells(column[is_wild])} too, far from the rest." if is_wild.any() else "")
        )
    if _may_be_logs(usual):
        log.warn(
            "loads-like-logs",
            f"{where} may hold logarithms, as it runs from {usual.min():.3g} to {usual.max():.3g}. It was taken for "
            "the cells or copies themselves. If it is not, every fold change is wrong: undo the logarithm. If these "
            "are loads in a large unit, multiply them by 1,000 to say so.",
        )
    if np.median(loads) > _GREAT_LOAD and (is_tiny := loads <= _LOG_RANGE[1]).any():
        log.warn(
            "tiny-loads",
            f"Most loads in column {column.name!r} pass a million, but these are tiny: {_cells(column[is_tiny])}. They "
            "were used as they are. If they are logarithms, undo that; if the assay failed, leave their cells empty.",
        )
        is_wild &= ~is_tiny
    _warn_of_wild(column[is_wild], loads, where, log)


def _are_wild(loads: np.ndarray) -> np.ndarray:
    logs = np.log(np.sort(loads))
    least_gap = np.clip(2 * np.ptp(np.quantile(logs, [0.25, 0.75])), *np.log(_WILD_GAPS))
    # Each of these is how many loads lie below a gap.
    cuts, few = np.flatnonzero(np.diff(logs) > least_gap) + 1, max(_FEW * len(logs), len(logs) > 2)
    first, end = cuts[cuts <= few].max(initial=0), cuts[len(logs) - cuts <= few].min(initial=len(logs))
    ranks = np.argsort(np.argsort(loads))
    return np.asarray((ranks < first) | (ranks >= end))


def _may_be_logs(loads: np.ndarray) -> bool:
    """Small numbers pass for amounts only if they spread as amounts do, which is about log-normally."""
    low, high = np.quantile(loads, [_FEW, 1 - _FEW])
    if high > _LOG_RANGE[1] or high > _WIDEST_LOGS * low:
        return False
    if (low >= _LOG_RANGE[0] and loads.max() <= _GREATEST_LOG10) or len(np.unique(loads)) < 3:
        return True
    from scipy import stats

    # The test is made for up to 5,000 values.
    some = np.sort(loads)[:: len(loads) // 5000 + 1]
    as_given, logged = stats.shapiro(some), stats.shapiro(np.log(some))
    return bool(as_given.statistic > logged.statistic or (logged.pvalue < 0.01 and high < 5 * low))


def _warn_of_wild(wild: pd.Series, loads: np.ndarray, where: str, log: Log) -> None:
    if len(wild):
        log.warn(
            "wild-loads",
            f"{where} has {counted(len(wild), 'load')} far from all the rest, whose median is {np.median(loads):.3g}: "
            f"{_cells(wild)}. A load scales every taxon of its sample, and each was used as it is. Correct a slip or "
            "another unit, and leave the cell empty if it is a code for a missing value.",
        )


def warn_of_dropped_share(kept: np.ndarray, log: Log) -> None:
    """`kept` is each sample's share in the features that are left. Only the user knows what the assay counts."""
    if np.quantile(1 - kept, 1 - _FEW) > _NOTABLE_SHARE:
        log.warn(
            "load-of-dropped",
            f"The features that were left out hold {1 - kept.max():.0%} to {1 - kept.min():.0%} of a sample's reads, "
            "and were given that share of its load. If the load does not count them, as a count of cells does not "
            "count the host, the fold changes are off: give --load-of kept. If it does, as a 16S qPCR counts "
            "chloroplasts, give --load-of all.",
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
