"""Fit and test the features of a study, block by block, on a pool of threads.

Blocks depend on the study alone, and a shard computes whole blocks. So every number comes from the same arithmetic
whatever the threads or shards.
"""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from lsvcmm_cli.errors import listing
from lsvcmm_cli.inference.arrangements import BATCH, Allowance
from lsvcmm_cli.inference.bands import Band, CalibratedBands
from lsvcmm_cli.inference.bootstrap import Bootstrap, quantile_band, sign_pvalue
from lsvcmm_cli.inference.permutation import permutation_test
from lsvcmm_cli.inference.unsmoothed import Unsmoothed
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.model.tuning import SUMMARIES, Fits, Model
from lsvcmm_cli.settings import DEFAULT_BOOTSTRAP_RESAMPLES
from lsvcmm_cli.study.study import Study

Progress = Callable[[int, int], None]

_USUAL_PERMUTATIONS = 10 * BATCH - 1
_PROBE_ABOVE, _PROBE_SIZE = 1000, 256


@dataclass
class Estimates:
    """A row per feature. Curves lie side by side in the order of `Study.curves`, and tests of `Study.tested`."""

    status: Array
    reason: Array
    summaries: Array
    curves: Array
    bands: Array
    pvalues: Array
    resamples: Array
    undetected: Array

    @classmethod
    def blank(cls, study: Study, count: int) -> Self:
        points, tests = sum(map(len, study.estimable.values())), len(study.tested)
        shapes = [(len(SUMMARIES),), (points,), (len(Band._fields), points), (tests,), (tests,)]
        numbers = [np.full((count, *shape), np.nan) for shape in shapes]
        texts = [np.full(count, text, object) for text in ("ok", "")]
        return cls(*texts, *numbers, np.zeros((count, tests), bool))  # type: ignore[call-arg, arg-type]

    def put(self, rows: Array | slice, other: Self, its_rows: slice = slice(None)) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)[its_rows]

    def fail(self, rows: Array | slice, status: str, reason: str) -> None:
        self.status[rows], self.reason[rows] = status, reason
        for numbers in (self.summaries, self.curves, self.bands, self.pvalues, self.resamples):
            numbers[rows] = np.nan


class Analysis:
    def __init__(self, study: Study) -> None:
        self._study, self._settings, self._layout = study, study.settings, study.layout
        allowance = Allowance()
        self._tests = [
            permutation_test(study.layout, study.settings, effect, study.design.fixed, allowance)
            for effect in (study.tested if study.settings.inference == "calibrated" else [])
        ]
        self._readers = {effect.name: effect.reader(study.layout) for effect in study.curves}
        ends = np.cumsum([len(reader) for reader in self._readers.values()])
        self._positions = {
            name: np.arange(end - len(reader), end)[study.estimable[name]]
            for (name, reader), end in zip(self._readers.items(), ends, strict=True)
        }
        slow = study.settings.inference == "bootstrap"
        self._block = int(np.clip(1_000_000 // (study.layout.size * max(study.layout.size, 40)), 1, 8 if slow else 32))

    def warnings(self) -> Iterator[str]:
        """Say so where the smallest possible p-value is too large for a discovery."""
        settings, features = self._settings, len(self._study.values)
        if settings.inference == "bootstrap":
            floors = {"any term": 2 / ((settings.resamples or DEFAULT_BOOTSTRAP_RESAMPLES) + 1)}
        else:
            allowed = 1 / (settings.resamples + 1) if settings.resamples else 0
            pairs = zip(self._study.tested, self._tests, strict=False)
            floors = {effect.name: max(test.arrangements.smallest_pvalue, allowed) for effect, test in pairs}
        if hopeless := [name for name, floor in floors.items() if floor > settings.fdr]:
            yield (
                f"The design is too small for any discovery about {listing(hopeless)}: with these subjects and "
                f"resamples, no p-value can reach {settings.fdr:g}. No findings then does not mean no effect."
            )
        if weak := {name: floor for name, floor in floors.items() if settings.fdr / features < floor <= settings.fdr}:
            floor = max(weak.values())
            yield (
                f"With these subjects and resamples, p-values for {listing(weak, most=3)} stop at {floor:.2g}. So a "
                f"lone effect cannot be found: it takes {math.ceil(floor * features / settings.fdr):,} features together."
            )

    def run(self, features: range, progress: Progress) -> Estimates:
        """The estimates of those kept features."""
        estimates = Estimates.blank(self._study, len(features))
        starts = range(features.start - features.start % self._block, features.stop if features else 0, self._block)
        progress(0, len(features))
        with _pool(self._settings.threads) as pool:
            limits = self._permutation_limits(pool)
            blocks = pool.map(lambda start: self._block_estimates(start, limits), starts)
            for start, block in zip(starts, blocks, strict=True):
                first, end = max(start, features.start), min(start + self._block, features.stop)
                own = slice(first - features.start, end - features.start)
                estimates.put(own, block, slice(first - start, end - start))
                progress(own.stop, len(features))
        return estimates

    @cached_property
    def _model(self) -> Model:
        return Model(self._layout, self._settings)

    @cached_property
    def _unsmoothed(self) -> Unsmoothed:
        return Unsmoothed(self._layout, self._settings)

    @cached_property
    def _bands(self) -> CalibratedBands:
        return CalibratedBands(self._unsmoothed, self._settings, self._layout.subjects - self._study.design.fixed.sum())

    @cached_property
    def _bootstrap(self) -> Bootstrap:
        return Bootstrap(self._model)

    @cached_property
    def _seen_by_kernel(self) -> Array:
        """Bandwidths x points: where the kernel reaches samples enough to estimate the curve."""
        curves, layout = self._study.curves, self._layout
        reaches = (smoother.time_weights > 1e-8 for smoother in self._model.smoothers)
        return np.array([np.concatenate([effect.estimable(layout, near) for effect in curves]) for near in reaches])

    def _permutation_limits(self, pool: ThreadPoolExecutor) -> list[int]:
        """Enough permutations for a lone true feature to pass the FDR threshold.

        In a large table, k features at the smallest p-value need k times fewer. A fixed sample of the features finds
        some of them, which keeps the work in proportion to the table when effects are common.
        """
        if self._settings.resamples or not self._tests:
            return [self._settings.resamples or 0] * len(self._tests)
        count = len(self._study.values)
        company = np.zeros(len(self._tests))
        if count > _PROBE_ABOVE:
            sample = np.linspace(0, count - 1, _PROBE_SIZE).astype(int)
            company += sum(pool.map(self._count_strong, np.array_split(sample, math.ceil(_PROBE_SIZE / self._block))))
        needed = np.ceil(1.5 * count / (self._settings.fdr * np.maximum(company, 1) * BATCH)).astype(int) * BATCH - 1
        return [
            test.arrangements.distinct if test.arrangements.enumerated else max(int(most), _USUAL_PERMUTATIONS)
            for test, most in zip(self._tests, needed, strict=True)
        ]

    def _count_strong(self, features: Array) -> Array:
        values = self._layout.weighted(self._study.values[features[~self._study.flat[features]]])
        if not len(values):
            return np.zeros(len(self._tests))
        with np.errstate(all="ignore"):
            pvalues = np.array([test(values, _USUAL_PERMUTATIONS)[0] for test in self._tests])
        return np.asarray((pvalues <= 1 / _USUAL_PERMUTATIONS).sum(axis=1))

    def _block_estimates(self, start: int, limits: list[int]) -> Estimates:
        block = slice(start, start + self._block)
        values = self._layout.weighted(self._study.values[block])
        estimates = Estimates.blank(self._study, len(values))
        # Overflow and the like end as non-finite numbers, which become a status below.
        with np.errstate(all="ignore"):
            centred = self._layout.weighted(self._study.values[block] - self._study.values[block].mean(axis=1)[:, None])
            unexplained = np.sum(self._unsmoothed.least_squares(centred)[1] ** 2, axis=1) / np.sum(centred**2, axis=1)
            estimates.fail(
                ~(unexplained > 1e-8), "unidentifiable", "the terms fit it exactly, leaving no noise to measure"
            )
            estimates.fail(self._study.flat[block], "constant", "the same value in all the samples used")
            if len(rows := np.flatnonzero(estimates.status == "ok")):
                estimates.put(rows, self._estimate(values[rows], self._study.detected[block][rows], limits))
        return estimates

    def _estimate(self, values: Array, detected: Array, limits: list[int]) -> Estimates:
        estimates = Estimates.blank(self._study, len(values))
        fits = self._model.fit(values)
        estimates.summaries[:] = self._model.summaries(fits)
        for name, positions in self._positions.items():
            estimates.curves[:, positions] = fits.choices.solution @ self._reader(name).T
        converged = np.isfinite(fits.choices.criterion)
        if self._settings.inference == "calibrated":
            self._calibrate(estimates, values, limits)
        elif self._settings.inference == "bootstrap":
            for feature in np.flatnonzero(converged):
                self._resample(estimates, fits, values, feature)
            estimates.bands[:] = np.where(self._seen_by_kernel[fits.tuning.smoother, None], estimates.bands, np.nan)
        estimates.curves[~self._seen_by_kernel[fits.tuning.smoother]] = np.nan
        self._blank_undetected(estimates, detected)
        for feature in np.flatnonzero(fits.choices.failures * (estimates.status == "ok")):
            estimates.reason[feature] = (
                f"{fits.choices.failures[feature]} candidate fits did not converge, and were passed over"
            )
        estimates.fail(~converged, "not_converged", "the solver did not converge; a larger --anchor makes it easier")
        return estimates

    def _reader(self, name: str) -> Array:
        return self._readers[name][self._study.estimable[name]]

    def _calibrate(self, estimates: Estimates, values: Array, limits: list[int]) -> None:
        bands = self._bands(values, [self._reader(name) for name in self._positions])
        for band, positions in zip(bands, self._positions.values(), strict=True):
            estimates.bands[:, :, positions] = np.stack(band, axis=1)
        for index, (test, most) in enumerate(zip(self._tests, limits, strict=True)):
            estimates.pvalues[:, index], estimates.resamples[:, index] = test(values, most)

    def _resample(self, estimates: Estimates, fits: Fits, values: Array, feature: int) -> None:
        replicates = self._bootstrap.replicates(fits, values, feature).T
        if replicates.shape[1] < 0.9 * len(self._bootstrap.counts):
            estimates.fail(
                slice(feature, feature + 1), "not_converged", "over a tenth of the resamples did not converge"
            )
            return
        pvalues = {}
        for name, positions in self._positions.items():
            curves = self._reader(name) @ replicates
            band = quantile_band(estimates.curves[feature, positions], curves, self._settings.level)
            estimates.bands[feature][:, positions] = band
            pvalues[name] = sign_pvalue(curves)
        for index, effect in enumerate(self._study.tested):
            # The paper has no joint test: a factor gets Bonferroni's, over its terms.
            parts = [pvalues[name] for name in self._study.parts_of(effect)]
            estimates.pvalues[feature, index] = min(1, len(parts) * min(parts))
        estimates.resamples[feature] = replicates.shape[1]

    def _blank_undetected(self, estimates: Estimates, detected: Array) -> None:
        """A taxon that neither compared group has differs only through the baseline, which says nothing of it."""
        for index, effect in enumerate(self._study.tested):
            absent = estimates.undetected[:, index] = ~(detected & effect.compared).any(axis=1)
            estimates.pvalues[absent, index] = estimates.resamples[absent, index] = np.nan
            for position in self._positions.get(effect.name, ()):
                estimates.curves[absent, position] = estimates.bands[absent, :, position] = np.nan


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Workers that an interrupt does not wait for."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(threads or available)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
