"""The features past the filter, in the forms that the model, the tests and the fold changes take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsvcmm_cli.inference.magnitude.sizes import sizes_where_present, typical_shifts
from lsvcmm_cli.inference.significance.null_fits import LOG_RATIOS, PRESENT, RESPONSE, Present
from lsvcmm_cli.model.layout import Layout
from lsvcmm_cli.options.settings import COUNT_PSEUDOCOUNT
from lsvcmm_cli.study.response.counts import Counts
from lsvcmm_cli.study.response.log_ratios import Transform
from lsvcmm_cli.study.response.thinning import ThinnedLogs, chances_of_a_read, retentions

_PANEL_SIZE = 256


@dataclass(frozen=True)
class Reads:
    """What is known of the samples' reads.

    `layout` has the default reference levels: modes are taken term by term, and must not depend on --reference.
    """

    depths: np.ndarray
    are_counts: bool
    equalized: bool
    against_typical: bool
    layout: Layout


@dataclass(frozen=True)
class Response:
    """Indexing by features gives their transformed values, features x samples. Untransformed ones have no `reads`.

    A model that `fits_counts` takes `in_reads`. Its values, for figures and diagnostics, are log rates.
    """

    counts: Counts
    prevalence: np.ndarray
    transform: Transform
    fits_counts: bool
    offsets: np.ndarray
    # The value of one read in the table. Without counts, the least value stands for it.
    unit: float
    reads: Reads | None

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, features: np.ndarray | slice) -> np.ndarray:
        if self.fits_counts:
            return np.asarray(np.log(self.in_reads(features) + COUNT_PSEUDOCOUNT) - self.log_sizes)
        return self.transformed(features)

    def transformed(self, features: np.ndarray | slice) -> np.ndarray:
        return np.asarray(self.transform(self.counts[features]) - self.offsets)

    @property
    def is_equalized(self) -> bool:
        return bool(self.reads and self.reads.equalized)

    def panel(self, size: int = _PANEL_SIZE) -> np.ndarray:
        """The features that speak for all: a fixed sample of the more prevalent half, chosen without the labels."""
        common = np.argsort(-self.prevalence, kind="stable")
        if len(common) > size:
            least = self.prevalence[common[max(size, len(common) // 2) - 1]]
            common = np.flatnonzero(self.prevalence >= least)
            common = common[np.linspace(0, len(common) - 1, size).round().astype(int)]
        return np.sort(common)

    def in_reads(self, features: np.ndarray | slice) -> np.ndarray:
        return self.counts[features] / self.unit

    @cached_property
    def log_depths(self) -> np.ndarray:
        """In reads, with the user's offsets."""
        return np.asarray(self.offsets + np.log((self.reads.depths if self.reads else 1) / self.unit))

    @cached_property
    def typical_log_sizes(self) -> np.ndarray:
        """The reads that each sample would have if all its taxa had moved as the typical one did."""
        if self.reads is None:
            return self.log_depths
        # The user's offsets are no shift of the typical taxon, and must outlast this.
        shifts = typical_shifts(self.in_reads(self.panel()), np.log(self.reads.depths), self.reads.layout)
        return self.log_depths + shifts

    @property
    def log_sizes(self) -> np.ndarray:
        """The sizes that --baseline chooses."""
        return self.typical_log_sizes if self.reads and self.reads.against_typical else self.log_depths

    @cached_property
    def retentions(self) -> np.ndarray:
        """The share of its reads that each sample keeps at a common size."""
        return retentions(np.exp(self.log_sizes - self.offsets))

    def where_present(self, features: np.ndarray) -> Present | None:
        if self.reads is None:
            return None
        logs, weights = self._logs_if_present(features)
        return Present(logs - self._present_log_sizes, weights)

    @cached_property
    def of_typical_taxon(self) -> dict[str, np.ndarray]:
        """By channel, what taxa that move with the typical one show against the run's baseline, a row each.

        Under a pseudocount, a rare one and an abundant one are shifted by different amounts, even opposite ways.
        """
        typical = self.typical_log_sizes[None]
        log_ratios = self.transform(np.outer([0, self.unit], np.exp(typical))) - self.offsets
        return {
            RESPONSE: typical - self.log_sizes if self.fits_counts else log_ratios,
            LOG_RATIOS: log_ratios,
            PRESENT: typical + np.log(self._present_retentions) - self._present_log_sizes,
        }

    @cached_property
    def _present_retentions(self) -> np.ndarray:
        """A small sample holds a taxon only where it is abundant, whether depth or a bloom of others made it small."""
        reads = self.reads
        thins = reads and reads.are_counts and (reads.equalized or reads.against_typical)
        return self.retentions if thins else np.ones(len(self.offsets))

    def _logs_if_present(self, features: np.ndarray) -> Present:
        counts, retention = self.in_reads(features), self._present_retentions
        if retention.min() == 1:
            return Present(np.log(np.where(counts > 0, counts, 1)), (counts > 0).astype(float))
        chances = chances_of_a_read(counts, retention)
        return Present(self._thinned_logs(counts) / np.maximum(chances, 1e-300), chances)

    @cached_property
    def _thinned_logs(self) -> ThinnedLogs:
        return ThinnedLogs(self._present_retentions, 0.0)

    @cached_property
    def _present_log_sizes(self) -> np.ndarray:
        thinned = self.log_sizes + np.log(self._present_retentions)
        if self.reads and self.reads.against_typical:
            return np.asarray(thinned)
        return sizes_where_present(*self._logs_if_present(self.panel()), thinned - self.offsets) + self.offsets
