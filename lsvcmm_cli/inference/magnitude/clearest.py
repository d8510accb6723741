"""Between which times the test sees a feature change most: for a finding with no sure change since the baseline.

`parts` is channels x bins x units: each unit's part of each bin's observed score.
"""

import numpy as np

from lsvcmm_cli.inference.windows import Bins
from lsvcmm_cli.model.layout import Array


def clearest_stretches(parts: Array, samples: Array) -> tuple[tuple[int, int], tuple[int, int]]:
    """The earlier and the later of the two runs of bins that differ most clearly. `samples` counts each bin's."""
    every = Bins(np.arange(len(samples)), np.arange(len(samples)))
    (first, last), means = every.ends, every.windows / np.maximum(every.windows @ samples, 1)[:, None]
    is_sampled = (samples[first] > 0) & (samples[last] > 0)
    earlier, later = np.nonzero((last[:, None] < first) & is_sampled[:, None] & is_sampled)
    by_unit = (means[later] - means[earlier]) @ parts
    best = np.abs(np.sum(by_unit.sum(axis=2) / np.sqrt(np.vecdot(by_unit, by_unit) + 1e-12), axis=0)).argmax()
    one, other = ((int(first[window]), int(last[window])) for window in (earlier[best], later[best]))
    return one, other
