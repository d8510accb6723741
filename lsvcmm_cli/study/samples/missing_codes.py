"""Point out numbers such as -999, which surveys and statistics programs write for a missing value."""

import re

import numpy as np
import pandas as pd

from lsvcmm_cli.errors import counted, flag, listing
from lsvcmm_cli.log import Log

_CODE = re.compile(r"-[1789]|-?(9+[6-9]|88+|77+|666+|99+\.9+)")


def warn_of_missing_codes(
    cells: pd.Series, values: np.ndarray, source: str, log: Log, may_be_code: np.ndarray | bool = True
) -> None:
    """A usual code is suspect where it lies further from the other values than they spread, or alone is negative."""
    spelled = [value for value in np.unique(values).tolist() if _CODE.fullmatch(f"{value:.12g}")]
    is_code = np.isin(values, spelled) & may_be_code
    if not is_code.any() or is_code.all():
        return
    low, high = values[~is_code].min(), values[~is_code].max()
    is_far = np.maximum(low - values, values - high) > high - low
    # Beside a single other value, as in -1 and 1, a small code is just the other group.
    is_far &= (high > low) | (abs(values) >= 99)
    if not (is_suspect := is_code & (is_far | ((values < -1) & (low >= 0)))).any():
        return
    codes, rest = [f"{value:.12g}" for value in np.unique(values[is_suspect])], values[~is_suspect]
    log.warn(
        "missing-code",
        f"Column {cells.name!r} of {source} is {' or '.join(codes)} in {counted(int(is_suspect.sum()), 'sample')} "
        f"({listing(cells.index[is_suspect], 3)}), and {rest.min():g} to {rest.max():g} in the others. That was used "
        f"as a value. If it means that the value is missing, give {flag('--missing', ','.join(codes))}.",
    )
