"""Sums over each unit's samples, as one sparse matrix."""

import numpy as np
from scipy import sparse

from lsvcmm_cli.model.layout import Array


def unit_sums(weights: Array, unit: Array, units: int) -> sparse.csr_array:
    """(J·units) x n: for each row of `weights` (J x n), the units' weighted sums. A sample of unit -1 is in none."""
    row, sample = np.nonzero(weights * (unit >= 0))
    cells = row * units + unit[sample], sample
    return sparse.csr_array((weights[row, sample], cells), (len(weights) * units, len(unit)))
