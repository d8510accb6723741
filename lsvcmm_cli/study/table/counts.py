"""Some features and samples of the table, read a few rows at a time, so that a large table is never copied."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

# A few megabytes when dense.
_CELLS_PER_CHUNK = 500_000


@dataclass(frozen=True)
class Counts:
    """`rows` and `columns` are positions in `table`. Indexing by features gives a dense features x samples array."""

    table: sparse.csr_array
    rows: np.ndarray
    columns: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, features: np.ndarray | slice) -> np.ndarray:
        return np.take(self.table[self.rows[features]].toarray(), self.columns, axis=1)

    def of_features(self, features: np.ndarray) -> "Counts":
        return replace(self, rows=self.rows[features])

    def chunks(self) -> Iterator[sparse.csr_array]:
        """Consecutive features. The cuts depend on the samples used alone, so sums over chunks repeat exactly."""
        step = max(_CELLS_PER_CHUNK // max(len(self.columns), 1), 1)
        places = np.full(self.table.shape[1], -1, self.table.indices.dtype)
        places[self.columns] = np.arange(len(self.columns))
        for start in range(0, len(self), step):
            chunk = self.table[self.rows[start : start + step]]
            if places.min() < 0:
                yield chunk[:, self.columns]
            else:
                # Where every sample is used, renumbering them is several times quicker than choosing them.
                yield sparse.csr_array((chunk.data, places[chunk.indices], chunk.indptr), chunk.shape)

    def samples_holding(self) -> np.ndarray:
        """How many samples hold each feature."""
        return np.concatenate([np.diff(chunk.indptr) for chunk in self.chunks()])

    def least(self) -> float:
        """The smallest value other than zero."""
        return float(min((chunk.data.min(initial=np.inf) for chunk in self.chunks()), default=np.inf))

    def least_by_sample(self) -> np.ndarray:
        """Likewise in each sample. It is infinite in an empty one."""
        least = np.full(len(self.columns), np.inf)
        for chunk in self.chunks():
            np.minimum.at(least, chunk.indices, chunk.data)
        return least


def sample_sums(chunk: sparse.csr_array, entries: np.ndarray) -> np.ndarray:
    """Each sample's sum of `entries`, which stand for the chunk's non-zero values."""
    return np.bincount(chunk.indices, entries, chunk.shape[1])
