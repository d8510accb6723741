"""What a count would have given, on average, had its sample been thinned at random. Nothing is drawn."""

import numpy as np

# Below this mean the binomial is summed term by term. Above it, the expansion is good to 0.001.
_LARGEST_EXACT_MEAN = 15
_NEGLIGIBLE = 1e-10
_COMMON_QUANTILE = 0.1
# Most counts are small, so each sample's answers for those below this are worked out once.
_TABULATED = 48


def retentions(sizes: np.ndarray) -> np.ndarray:
    """The share of its reads that each sample keeps, to come down to the 10th percentile of the sizes."""
    return np.minimum(np.quantile(sizes, _COMMON_QUANTILE) / sizes, 1.0)


class ThinnedLogs:
    """E log(Binomial(count, retention) + shift), in which log 0 counts as 0. Both are given for each sample."""

    def __init__(self, retention: np.ndarray, shift: np.ndarray | float) -> None:
        self._retention, self._shift = retention, np.broadcast_to(shift, retention.shape)
        counts, samples = np.indices((_TABULATED, len(retention))).reshape(2, -1)
        self._table = _expected_logs(counts.astype(float), retention[samples], self._shift[samples])

    def __call__(self, counts: np.ndarray, samples: np.ndarray | None = None) -> np.ndarray:
        """`counts` is features x samples, or flat with each one's sample."""
        samples = np.broadcast_to(np.arange(counts.shape[1]) if samples is None else samples, counts.shape)
        rows = np.minimum(counts, _TABULATED - 1).astype(int)
        logs, others = self._table[rows * len(self._retention) + samples], rows != counts
        logs[others] = _expected_logs(counts[others], self._retention[samples[others]], self._shift[samples[others]])
        return np.asarray(logs)


def chances_of_a_read(counts: np.ndarray, retention: np.ndarray) -> np.ndarray:
    """That thinning leaves one. `counts` is features x samples."""
    return np.asarray(-np.expm1(counts * np.log(np.maximum(1 - retention, 1e-300))))


def _expected_logs(counts: np.ndarray, retention: np.ndarray, shift: np.ndarray) -> np.ndarray:
    mean = counts * retention
    variance, size = mean * (1 - retention), _or_one(mean + shift)
    corrections = -1 / 2 + (1 - 2 * retention) / (3 * size) - 3 * variance / (4 * size**2)
    result = np.log(size) + variance / size**2 * corrections
    at = np.flatnonzero((mean < _LARGEST_EXACT_MEAN) & (retention < 1 - 1e-6))
    trials, odds = counts[at], retention[at] / (1 - retention[at])
    chance, kept = (1 - retention[at]) ** trials, 0
    result[at] = 0
    while len(at):
        result[at] += chance * np.log(_or_one(kept + shift[at]))
        chance = chance * odds * (trials - kept) / (kept + 1)
        kept += 1
        going = (trials >= kept) & ((kept <= mean[at]) | (chance > _NEGLIGIBLE))
        at, trials, odds, chance = at[going], trials[going], odds[going], chance[going]
    return np.asarray(result)


def _or_one(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, 1)
