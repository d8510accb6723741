"""What a count would have given, on average, had its sample been thinned at random. Nothing is drawn."""

import numpy as np

# Below this mean the binomial is summed term by term. Above it, the expansion is good to 0.001.
_LARGEST_EXACT_MEAN = 15
_NEGLIGIBLE = 1e-10
_COMMON_QUANTILE = 0.1


def retentions(sizes: np.ndarray) -> np.ndarray:
    """The share of its reads that each sample keeps, to come down to the 10th percentile of the sizes."""
    return np.minimum(np.quantile(sizes, _COMMON_QUANTILE) / sizes, 1.0)


def thinned_counts(counts: np.ndarray, retention: np.ndarray, pseudocount: np.ndarray | float) -> np.ndarray:
    """The count whose log, with the pseudocount, is E log(Binomial(count, retention) + pseudocount).

    The arrays are flat and the counts positive.
    """
    logs = _expected_logs(counts, retention, np.broadcast_to(pseudocount, counts.shape))
    return np.where(retention < 1, np.exp(logs) - pseudocount, counts)


def thinned_logs_if_present(counts: np.ndarray, retention: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected log count given that a read is left, and the chance that one is."""
    chances = 1 - (1 - retention) ** counts
    return _expected_logs(counts, retention, np.zeros(len(counts))) / chances, chances


def _expected_logs(counts: np.ndarray, retention: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """E log(kept + shift), in which log 0 counts as 0."""
    mean = counts * retention
    variance, size = mean * (1 - retention), mean + shift
    corrections = -1 / 2 + (1 - 2 * retention) / (3 * size) - 3 * variance / (4 * size**2)
    result = np.log(size) + variance / size**2 * corrections
    at = np.flatnonzero((mean < _LARGEST_EXACT_MEAN) & (retention < 1 - 1e-9))
    trials, odds = counts[at], retention[at] / (1 - retention[at])
    chance, kept = (1 - retention[at]) ** trials, 0
    result[at] = 0
    while len(at):
        result[at] += chance * np.log(kept + shift[at] + (kept + shift[at] == 0))
        chance = chance * odds * (trials - kept) / (kept + 1)
        kept += 1
        going = (trials >= kept) & ((kept <= mean[at]) | (chance > _NEGLIGIBLE))
        at, trials, odds, chance = at[going], trials[going], odds[going], chance[going]
    return np.asarray(result)
