"""A taxon's log-ratio to the size factor, at equal sensitivity: in all samples, and in those that hold it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.inference.reference.adjustment import Adjustment
from lsvcmm_cli.inference.reference.size_factors import mean_logs_where_present
from lsvcmm_cli.inference.reference.thinning import Thinning
from lsvcmm_cli.inference.significance.channels import AllSamples, Presence, WherePresent
from lsvcmm_cli.model.layout import Array

# The floor under the logs, as a share of the median sample's detection limit. At 1, a taxon that vanishes looks too
# like one that dips, and small studies found a third fewer 150-fold changes. Below this, nothing more was gained.
_FLOOR_SHARE = 0.2


class Channels(NamedTuple):
    all_samples: AllSamples
    where_present: WherePresent
    presence: Presence


@dataclass(frozen=True)
class Scale:
    """For each sample, the logs of its size factor and of the share of its reads that it keeps.

    `detection_limit` is the least count that a sample usually shows. `centres` is what the second channel subtracts
    besides: the reference taxa's mean there. The `adjustment` thins each taxon further.
    """

    log_size_factors: Array
    log_retentions: Array
    detection_limit: float
    adjustment: Adjustment | None = None
    centres: Array | float = 0.0

    def channels(self, counts: Array) -> Channels:
        """E log(1 + K/(s·floor)); E log(K/s) given K > 0; and P(K > 0).

        K is the thinned count (F x n), and s its size factor.
        """
        thinned = self._thinning(counts, self.further_retentions(counts))
        where_present = WherePresent(thinned.log_if_present - self._thinned_logs - self.centres, thinned.chance)
        return Channels(AllSamples(thinned.log, thinned.variance), where_present, Presence(thinned.chance))

    def further_retentions(self, counts: Array) -> Array | None:
        """The share of each count (F x n) to keep besides, so that the other terms' effects are gone."""
        return self.adjustment.retentions(counts, self._thinning) if self.adjustment else None

    def log_floor(self, log_size_factors: Array) -> float:
        """The f of log(count/size factor + f). All samples share it, so that a zero has the same value everywhere."""
        return float(np.log(_FLOOR_SHARE * self.detection_limit) - np.median(log_size_factors))

    def centred_on(self, counts: Array, offsets: Array) -> "Scale":
        """With the second channel centred on these taxa, which removes the noise that a sample's taxa share.

        That finds a seventh more of ECAM's planted effects. The size factors hold the user's `offsets`, which the
        centring must not undo.
        """
        thinned, expected = self._thinning(counts, self.further_retentions(counts)), self._thinned_logs - offsets
        return replace(
            self, centres=mean_logs_where_present(thinned.log_if_present, thinned.chance, expected) - expected
        )

    @property
    def _thinned_logs(self) -> Array:
        return np.asarray(self.log_size_factors + self.log_retentions)

    @cached_property
    def _thinning(self) -> Thinning:
        return Thinning(np.exp(self.log_retentions), np.exp(self._thinned_logs + self.log_floor(self._thinned_logs)))
