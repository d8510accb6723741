"""What each pair of samples has in common. Bray-Curtis and both UniFracs follow from it, as |a - b| = a + b - 2 min.

scikit-bio's distances visit every zero of a dense table, which takes minutes for 2,000 samples: see
benchmarks/numerics.py. The tests hold ours equal to its.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from lsvcmm_cli.model.compiled import kernel
from lsvcmm_cli.model.layout import Array

# Such a tile stays in the processor's cache, and its short sums keep six digits in single precision.
_SAMPLES_AT_ONCE, ROWS_AT_ONCE = 256, 256


def overlaps(blocks: Iterable[Array], count: int) -> Array:
    """Samples x samples: Σ min(a, b) over the rows of the blocks, which have a column for each of `count` samples.

    No value is negative, and no block has more than ROWS_AT_ONCE rows.
    """
    shared = np.zeros((count, count))
    for dense in (block.astype(np.float32) for block in blocks):
        some = sparse.csr_array(dense.T)
        starts, columns = some.indptr.astype(np.int64), some.indices.astype(np.uint32)
        for first in range(0, count, _SAMPLES_AT_ONCE):
            tile = np.ascontiguousarray(dense[:, first : first + _SAMPLES_AT_ONCE])
            _add_minima(tile, starts, columns, some.data, first, np.empty(tile.shape[1], np.float32), shared)
    return np.asarray(np.tril(shared) + np.tril(shared, -1).T)


@kernel
def _add_minima(
    tile: Array, starts: Array, columns: Array, data: Array, first: int, scratch: Array, shared: Array
) -> None:
    """Add to the lower triangle of `shared`. `tile` is columns x the samples from `first` on."""
    for sample in range(first, len(shared)):
        for other in range(len(scratch)):
            scratch[other] = 0
        for entry in range(starts[sample], starts[sample + 1]):
            value, column = data[entry], columns[entry]
            for other in range(len(scratch)):
                scratch[other] += value if value < tile[column, other] else tile[column, other]
        row = shared[sample, first:]
        for other in range(len(scratch)):
            row[other] += scratch[other]
