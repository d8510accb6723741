"""The time column as the study takes it: read, and checked for codes that stand for no time."""

import pandas as pd

from lsvcmm_cli.inputs import Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.readers.values.times import Times, read_times
from lsvcmm_cli.study.samples.missing_codes import warn_of_missing_codes

__all__ = ["Times", "parse_times"]

# Day -7 and day 99 are as likely to be visits.
_LEAST_CODE = 777


def parse_times(
    cells: pd.Series, metadata: Metadata, date_format: str | None, log: Log, labels: tuple[str, ...] = ()
) -> Times:
    times = read_times(cells, metadata, date_format, log, labels)
    if not times.are_dates:
        may_be_code = (abs(times.values) >= _LEAST_CODE) | (times.values == -99)
        warn_of_missing_codes(cells, times.values, metadata.source, log, may_be_code)
    return times
