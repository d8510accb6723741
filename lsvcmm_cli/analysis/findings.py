"""Describe the features that differ: each one's window, size, plain shares and caveats, and its curve of sizes."""

import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.analysis.estimates import Description, Estimates, Finding
from lsvcmm_cli.analysis.normalization import Normalization
from lsvcmm_cli.analysis.sizes import Sizer
from lsvcmm_cli.inference.bands import Band
from lsvcmm_cli.inference.magnitude.clearest import clearest_stretches
from lsvcmm_cli.inference.magnitude.location import Span
from lsvcmm_cli.inference.significance.comparison import Comparison
from lsvcmm_cli.inference.significance.multiplicity import family_qvalues, passes
from lsvcmm_cli.model.layout import Array
from lsvcmm_cli.options.plan import InferencePlan
from lsvcmm_cli.study.design.effects import pair_effect, pairs_within
from lsvcmm_cli.study.study import Study

# Features times samples in one job, which bounds its memory.
_CELLS_AT_ONCE = 10_000


class Job(NamedTuple):
    """Some rows of the estimates to describe for one test. A joint test's are described by a `pair` of its levels."""

    test: int
    rows: Array
    pair: tuple[float, ...] | None = None


class Describer:
    """`features` gives the feature of each row of the estimates. Any number of threads may share it."""

    def __init__(
        self,
        study: Study,
        comparisons: list[Comparison],
        normalizations: list[Normalization],
        features: Array,
        estimates: Estimates,
        plan: InferencePlan,
        *,
        is_shard: bool = False,
    ) -> None:
        self._study, self._comparisons, self._normalizations = study, comparisons, normalizations
        self._features, self._estimates, self._plan = features, estimates, plan
        # A q-value is never below its p-value, so a shard describes every feature whose p-value passes. So does a whole
        # run that keeps every curve, since a finding's window weighs the channels of its curve.
        self._passes = passes(
            estimates.pvalues if is_shard or plan.sizes_for_all else _qvalues(study, estimates.pvalues), plan.fdr
        )
        self._sizers: dict[tuple[int, tuple[float, ...] | None], Sizer] = {}
        self._lock = threading.Lock()

    def jobs(self) -> Iterator[Job]:
        return (job for test in range(len(self._comparisons)) for job in self._jobs_of(test))

    def _jobs_of(self, test: int) -> Iterator[Job]:
        effect, rows = self._comparisons[test].effect, np.flatnonzero(self._passes[:, test])
        if not effect.is_joint:
            if self._plan.sizes_for_all:
                rows = np.flatnonzero(np.isfinite(self._estimates.pvalues[:, test]))
            yield from (Job(test, chunk) for chunk in _chunks(rows, effect.compared))
        elif len(rows):
            pairs = pairs_within(self._study.of(effect).design, effect)
            chosen = self._widest_pairs(test, rows, pairs)
            for index in np.unique(chosen):
                pair = tuple(pairs[index].tolist())
                yield from (Job(test, chunk, pair) for chunk in _chunks(rows[chosen == index], effect.compared))

    def __call__(self, job: Job) -> list[Description]:
        features = self._features[job.rows]
        with np.errstate(all="ignore"):
            findings, curves = self._sizer(job)(features, self._passes[job.rows, job.test], self._band_sides(job))
            for index, found in enumerate(findings):
                if not (sure := [finding for finding in found if finding.is_sure]) and found:
                    sure = [self._from_other_baseline(job, features[[index]]) or found[0]]
                findings[index] = sure
        return [
            Description(row, job.test, found, curve)
            for row, found, curve in zip(job.rows.tolist(), findings, curves, strict=True)
        ]

    def _from_other_baseline(self, job: Job, features: Array) -> Finding | None:
        """A change between two later times, if its size is sure. That too rejects "no change at any time"."""
        comparison, sizer = self._comparisons[job.test], self._sizer(job)
        samples = comparison.bins.members @ sizer.effect.compared
        if sizer.effect.since is None or np.count_nonzero(samples) < 3:
            return None
        (channels,) = self._normalizations[job.test].channels_of(features)
        (parts,) = comparison.unit_parts(comparison.scores(channels), np.array(job.pair or [1.0]))
        origin, (first, last) = clearest_stretches(parts, samples)
        # The origin's bins become one. Nothing says when the change began or ended, so the outer window is open.
        merged = origin[1] - origin[0]
        span = Span(first - merged, last - merged, origin[0] + 1, len(samples) - 1 - merged)
        sizer = Sizer(
            sizer.normalization.study, sizer.effect, sizer.normalization, comparison.within, self._plan.level, origin
        )
        return next((found for found in sizer.findings_in(features, span) if found.is_sure), None)

    def _widest_pairs(self, test: int, rows: Array, pairs: Array) -> Array:
        """For each row, the pair that differs most clearly in the joint statistic's best window."""
        comparison, channels = self._comparisons[test], self._normalizations[test].channels_of(self._features[rows])
        scores = np.concatenate([comparison.scorer.standardized(comparison.scores(some)) for some in channels])
        best = np.square(scores).sum(axis=(1, 3)).argmax(axis=1)
        return np.abs(scores[np.arange(len(rows)), :, best].sum(axis=1) @ comparison.directions(pairs).T).argmax(axis=1)

    def _sizer(self, job: Job) -> Sizer:
        with self._lock:
            if (key := (job.test, job.pair)) not in self._sizers:
                comparison, normalization = self._comparisons[job.test], self._normalizations[job.test]
                effect = comparison.effect
                if job.pair is not None:
                    effect = pair_effect(normalization.study.design, effect, np.array(job.pair))
                    normalization = normalization.of_effect(effect)
                # Jobs come in order, and each sizer holds megabytes.
                self._sizers = dict(list(self._sizers.items())[-1:])
                self._sizers[key] = Sizer(
                    normalization.study, effect, normalization, comparison.within, self._plan.level
                )
            return self._sizers[key]

    def _band_sides(self, job: Job) -> Array | None:
        """F x the grid times that it is tested at: 1 or -1 where its band excludes zero. None without a band."""
        study, effect = self._study, self._comparisons[job.test].effect
        if effect.name not in study.curve_spans:
            return None
        times = slice(None) if effect.is_constant else np.isin(study.timeline.grid, study.of(effect).timeline.grid)
        band = Band(
            *self._estimates.bands[job.rows][:, :, study.curve_spans[effect.name]][:, :, times].transpose(1, 0, 2)
        )
        return np.asarray((band.lower > 0).astype(int) - (band.upper < 0))


def _qvalues(study: Study, pvalues: Array) -> Array:
    if not pvalues.size:
        return pvalues
    names = [effect.name for effect in study.tested]
    originals = [names.index(effect.repeats or effect.name) for effect in study.tested]
    return family_qvalues(pvalues, [effect.family for effect in study.tested], originals)


def _chunks(rows: Array, samples: Array) -> list[Array]:
    step = max(_CELLS_AT_ONCE // int(np.count_nonzero(samples)), 1)
    return [rows[start : start + step] for start in range(0, len(rows), step)]
