"""Between which times the test sees a feature change most: for a finding with no sure change since the baseline.

`parts` is channels x bins x units: each unit's part of each bin's observed score.
"""

import numpy as np

from lsvcmm_cli.inference.windows import Bins
from lsvcmm_cli.model.layout import Array

Stretch = tuple[int, int]


def clearest_stretches(parts: Array, samples: Array) -> tuple[Stretch, Stretch]:
    """The earlier and the later of the two runs of bins that differ most clearly. `samples` counts each bin's."""
    every = Bins(np.arange(len(samples)), np.arange(len(samples)))
    (first, last), means = every.ends, every.windows / np.maximum(every.windows @ samples, 1)[:, None]
    is_sampled = (samples[first] > 0) & (samples[last] > 0)
    earlier, later = np.nonzero((last[:, None] < first) & is_sampled[:, None] & is_sampled)
    best = _evidence(means[later] - means[earlier], parts).argmax()
    one, other = ((int(first[own]), int(last[own])) for own in (earlier[best], later[best]))
    return one, other


def _evidence(contrasts: Array, parts: Array) -> Array:
    """For each contrast of the bins, the sum of the channels' z-scores, whichever way it points."""
    by_unit = contrasts @ parts
    return np.asarray(np.abs(np.sum(by_unit.sum(axis=2) / np.sqrt(np.vecdot(by_unit, by_unit) + 1e-12), axis=0)))
