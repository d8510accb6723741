"""What the curves are fitted to."""

from dataclasses import dataclass, replace

import numpy as np

from lsvcmm_cli.options.plan import (
    COUNT_PSEUDOCOUNT,
)
from lsvcmm_cli.study.response.features import Features
from lsvcmm_cli.study.response.log_ratios import LogRatios, Logs, log_ratios_to


@dataclass(frozen=True)
class Response:
    """Indexing by features gives their values, features x samples. Values that are taken as they are have no `logs`.

    A model that `fits_counts` takes the reads themselves, with `log_exposures`. Its values here are log rates, for
    figures and diagnostics.
    """

    features: Features
    fits_counts: bool
    # From --offset.
    offsets: np.ndarray
    logs: Logs | None = None
    log_ratios: LogRatios | None = None
    # In the table's units: the depths, unless --relative-to, --load or --baseline gives others.
    size_factors: np.ndarray | None = None

    def __getitem__(self, features: np.ndarray | slice) -> np.ndarray:
        return self.of(self.features.counts[features])

    def of(self, counts: np.ndarray) -> np.ndarray:
        if self.fits_counts:
            return np.asarray(np.log(counts / self.features.read + COUNT_PSEUDOCOUNT) - self.log_exposures)
        return self.transformed(counts)

    def transformed(self, counts: np.ndarray) -> np.ndarray:
        return np.asarray((self.log_ratios.of(counts) if self.log_ratios else counts) - self.offsets)

    def of_samples(self, features: Features, samples: np.ndarray) -> "Response":
        """The same values, for those samples alone. `features` has their counts."""

        def of_these(counts: np.ndarray) -> np.ndarray:
            assert self.log_ratios is not None
            every = np.zeros((len(counts), len(self.offsets)))
            every[:, samples] = counts
            return np.take(self.log_ratios.of(every), samples, axis=1)

        return replace(
            self,
            features=features,
            offsets=self.offsets[samples],
            log_ratios=self.log_ratios and LogRatios(of_these, self.log_ratios.log_size_factors[samples]),
            size_factors=None if self.size_factors is None else self.size_factors[samples],
        )

    def relative_to(self, size_factors: np.ndarray) -> "Response":
        assert self.logs is not None
        return replace(self, size_factors=size_factors, log_ratios=log_ratios_to(size_factors, self.logs))

    @property
    def log_exposures(self) -> np.ndarray:
        """The count model's offsets: log(size factor in reads) + --offset."""
        size_factors = 1.0 if self.size_factors is None else self.size_factors
        return np.asarray(self.offsets + np.log(size_factors / self.features.read))

    @property
    def pseudocount(self) -> float | None:
        return None if self.logs is None or self.fits_counts else self.logs.pseudocount

    @property
    def is_equalized(self) -> bool:
        return self.logs is not None and self.logs.retention is not None
