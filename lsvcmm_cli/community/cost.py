"""Roughly what the community adds to a run. The constants are from one machine's timings of 400 to 2,000 samples."""

from lsvcmm_cli.analysis.cost import Cost
from lsvcmm_cli.community.rarefied import CommunityCounts


def community_cost(whole: CommunityCounts, tests: int, adjusted: int) -> Cost:
    """Each of the `adjusted` tests has distances of its own. All of it runs on one thread."""
    samples, entries = whole.counts.shape[0], whole.counts.nnz
    distances, branches = (4, 2 * whole.features) if whole.tree else (2, 0)
    # Only the entries that are not zero take part in the sums of minima.
    minima = 6e-11 * samples * entries * (1 + 2 * branches / whole.features)
    measuring = minima + 4e-7 * entries + 4e-4 * branches + distances * 8e-11 * samples**3
    thinning = 1e-6 * samples * whole.features
    seconds = 1 + measuring + adjusted * (measuring + thinning) + tests * distances * (0.05 + 1e-4 * samples)
    return Cost(seconds, 80 + (30 * entries * (1 + bool(adjusted)) + 60 * samples**2) / 1e6)
