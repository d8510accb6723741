"""Build and trim a large sparse matrix with no second copy of it."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

_BLOCK_ENTRIES = 250_000


def csr(data: np.ndarray, indices: np.ndarray, starts: np.ndarray, width: int) -> sparse.csr_array:
    """scipy would widen the indices to 64 bits to match `starts`."""
    kind = np.int32 if max(len(data), width) < 2**31 else np.int64
    parts = (data.astype(np.float64, copy=False), indices.astype(kind, copy=False), starts.astype(kind, copy=False))
    return sparse.csr_array(parts, shape=(len(starts) - 1, width))


def compressed(dense: np.ndarray) -> sparse.csr_array:
    """Faster than scipy's own conversion, which goes through coordinates."""
    filled = dense != 0
    places = np.flatnonzero(filled)
    starts = np.concatenate([[0], np.count_nonzero(filled, axis=1).cumsum()])
    return csr(dense.take(places), places % max(dense.shape[1], 1), starts, dense.shape[1])


def stacked(blocks: Iterable[sparse.csr_array], width: int) -> sparse.csr_array:
    """The blocks' rows, in arrays that grow where they are."""
    data, indices, lengths = np.empty(0), np.empty(0, np.int32), [np.zeros(1, np.int64)]
    for block in blocks:
        start = len(data)
        data.resize(start + block.nnz, refcheck=False)
        indices.resize(start + block.nnz, refcheck=False)
        data[start:], indices[start:] = block.data, block.indices
        lengths.append(np.diff(block.indptr))
    return csr(data, indices, np.concatenate(lengths).cumsum(), width)


def turned(counted: Iterable[sparse.csr_array], placed: Iterable[sparse.csr_array], width: int) -> sparse.csr_array:
    """The transpose of the blocks' rows, from two passes over them: one counts each column, and one fills it."""
    starts = np.zeros(width + 1, np.int64)
    for block in counted:
        starts[1:] += np.bincount(block.indices, minlength=width)
    starts = starts.cumsum()
    data, indices, ends, height = np.empty(starts[-1]), np.empty(starts[-1], np.int32), starts[:-1].copy(), 0
    for block in placed:
        columns = block.tocsc()
        lengths = np.diff(columns.indptr)
        places = np.repeat(ends - columns.indptr[:-1], lengths) + np.arange(columns.nnz)
        data[places], indices[places] = columns.data, columns.indices + height
        ends += lengths
        height += block.shape[0]
    return csr(data, indices, starts, height)


def trim_rows(values: sparse.csr_array, kept: np.ndarray) -> sparse.csr_array:
    """The rows of a mask, moved up within the arrays of `values`, which is spoiled."""
    lengths, end = np.diff(values.indptr), 0
    step = max(_BLOCK_ENTRIES // max(int(lengths.max(initial=0)), 1), 1)
    for top in range(0, len(kept), step):
        rows = slice(top, top + step)
        chosen = values.indptr[top] + np.flatnonzero(np.repeat(kept[rows], lengths[rows]))
        for part in (values.data, values.indices):
            part[end : end + len(chosen)] = part[chosen]
        end += len(chosen)
    return csr(values.data[:end], values.indices[:end], np.append(0, lengths[kept].cumsum()), values.shape[1])


def summed_rows(values: sparse.csr_array, groups: np.ndarray, count: int) -> sparse.csr_array:
    """Row i is added to row groups[i] of the result, or to none if that is negative."""
    rows = np.flatnonzero(groups >= 0)
    starts = np.append(0, np.bincount(groups[rows], minlength=count).cumsum())
    return csr(np.ones(len(rows)), rows[np.argsort(groups[rows], kind="stable")], starts, len(groups)) @ values


def column_sums(values: sparse.csr_array, rows: np.ndarray | None = None) -> np.ndarray:
    """Over all rows, or those of a mask."""
    return np.asarray(values.T @ (np.ones(values.shape[0]) if rows is None else rows.astype(np.float64)))


def are_whole(numbers: np.ndarray) -> bool:
    blocks = (numbers[start : start + _BLOCK_ENTRIES] for start in range(0, len(numbers), _BLOCK_ENTRIES))
    return all(np.array_equal(block, np.rint(block)) for block in blocks)
