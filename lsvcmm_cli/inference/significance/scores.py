"""Units' scores for an effect, over parts of time, from the fits of the model without it.

Unit i's score for a window is s_i = Σ (Pe) over its samples there. With the tested column x̃, the window's statistic is
T = (Σ x̃_i s_i)² / Σ x̃_i² s_i²: a score test with the sandwich variance (Boos 1992, American Statistician 46, 327-333).
Under permutation the pooled test takes (Σ x̃²)·(mean s²) for the denominator, unless the groups' spreads differ.

Shapes: F features, C channels, J parts of time (bins, or bumps), W windows, k columns inside a score, U units.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lsvcmm_cli.inference.significance.null_fits import NullFit
from lsvcmm_cli.inference.significance.schemes import Scheme
from lsvcmm_cli.inference.unit_sums import unit_sums
from lsvcmm_cli.model.layout import Array

# A rare exposure whose samples all lack a rare taxon gives scores of one sign by chance alone. This share of the
# model's variance catches that collapse, and leaves a sound estimate alone. Chosen on the calibration's rare exposure.
_LEAST_SHARE_OF_MODEL = 0.7


class Scores(NamedTuple):
    """In single precision. `parts` is F x C x J x k x U.

    Each feature's scores were divided by its `spreads` (F x C).

    `squares` (F x CW x U) times a resample's x̃² gives the variances of its windows' sums. Under sign flips U is 1
    there. `floored` replaces it for the observed data, where their variance has a floor. `modelled` (F x CW) is the
    working model's variance, where it was needed.
    """

    parts: Array
    squares: Array
    spreads: Array
    floored: Array | None = None
    modelled: Array | None = None

    @property
    def observed_squares(self) -> Array:
        return self.squares if self.floored is None else self.floored

    @classmethod
    def joined(cls, chunks: list["Scores"]) -> "Scores":
        if len(chunks) == 1:
            return chunks[0]
        return cls._make(None if field[0] is None else np.concatenate(field) for field in zip(*chunks, strict=True))

    def of(self, features: Array | slice) -> "Scores":
        return Scores._make(None if field is None else field[features] for field in self)

    def with_one_spread(self, total: float) -> "Scores":
        """With the denominator (Σ x̃²)·(mean s²), the same in every permutation. `total` is Σ x̃².

        A unit's own s² holds the effect too, and would hide one that a few units carry.
        """
        share = total / self.squares.shape[2]
        floored = None if self.floored is None else over_units(self.floored) * share
        return self._replace(squares=over_units(self.squares) * share, floored=floored)


def over_units(squares: Array) -> Array:
    """Sums over the last axis, which stays. numpy's own sum is several times slower along so short an axis."""
    return np.asarray(squares @ np.ones((squares.shape[-1], 1), squares.dtype))


class Scorer:
    """`parts` is J x n, and `windows` (W x J) sums parts. For a change, `whole` (J) sums them to all of time."""

    def __init__(self, scheme: Scheme, parts: Array, windows: Array, whole: Array | None, subjects: int) -> None:
        self.scheme, self.windows, self._whole = scheme, windows.astype(np.float32), whole
        # The samples that a subject has in each window, on average.
        self._visits = windows @ parts.sum(axis=1) / subjects
        # J x k x n: the columns whose scores are taken.
        self._columns = parts[:, None, :] * scheme.inside
        self._summer = unit_sums(self._columns.reshape(-1, parts.shape[1]), scheme.of_sample, scheme.units)

    def __call__(self, fits: list[NullFit], *, modelled: bool = False) -> Scores:
        """There is a fit for each channel."""
        needs_model = modelled or self.scheme.flips or self._whole is not None
        by_channel, variances = zip(*(self._unit_scores(fit, needs_model) for fit in fits), strict=True)
        parts = np.stack(by_channel, axis=1)
        squares = self.windows @ parts.reshape(*parts.shape[:3], -1)
        np.square(squares, out=squares)
        for channel, fit in enumerate(fits):
            if fit.tolerance:
                squares[:, channel] += self._tolerances(fit)[:, :, None]
        squares = squares.reshape(len(parts), -1, squares.shape[3])
        if self.scheme.flips:
            squares = over_units(squares)
        scores = Scores(
            parts,
            squares,
            np.column_stack(list(map(_spreads, fits))),
            None,
            np.hstack(variances) if needs_model else None,
        )
        return scores._replace(floored=self._floored(scores, fits))

    def standardized(self, scores: Scores) -> Array:
        """F x C x W x tested columns: the observed sums over their spread. Their squares add up to a window's T."""
        observed, (count, channels, bins) = self.scheme.resampling.observed, scores.parts.shape[:3]
        sums = self.windows @ (scores.parts @ observed.tested).reshape(count, channels, bins, -1)
        squares = scores.observed_squares
        variances = (squares @ observed.squares if squares.shape[2] > 1 else squares).reshape(count, channels, -1, 1)
        return np.asarray(sums / np.sqrt(variances + np.float64(1e-12)))

    def _unit_scores(self, fit: NullFit, needs_model: bool) -> tuple[Array, Array]:
        """F x J x k x U, without the nuisance columns' part; and the model's variance of each window's sum, F x W."""
        count, nuisance = len(fit.weighted_residuals), self.scheme.nuisance
        scores = (self._summer @ fit.weighted_residuals.T).T.reshape(count, len(self._columns), -1, self.scheme.units)
        spread, variances = _spreads(fit), np.zeros(0)
        if needs_model:
            used = self.scheme.of_sample >= 0
            covariance = sum(fit.score_covariance(columns * used) for columns in self._columns.transpose(1, 0, 2))
            centring = self._centring(np.asarray(covariance))
            if self._whole is not None:
                scores = (centring @ scores.reshape(count, len(self._columns), -1)).reshape(scores.shape)
            windows = self.windows @ centring
            variances = _single(np.vecdot(windows @ covariance, windows) / spread[:, None] ** 2)
        flat = scores.reshape(-1, self.scheme.units)
        scores = (flat - flat @ nuisance @ nuisance.T).reshape(scores.shape)
        return _single(scores / spread[:, None, None, None]), variances

    def _floored(self, scores: Scores, fits: list[NullFit]) -> Array | None:
        """The observed data's squares. Raising only their variance keeps a test valid, and makes it cautious."""
        is_thinned = any(fit.thinning_variance is not None for fit in fits)
        least = np.hstack([self._thinning_variances(fit) for fit in fits])[:, :, None] if is_thinned else np.float32(0)
        if self.scheme.flips:
            assert scores.modelled is not None
            inflated = scores.squares * np.tile(self.inflation, len(fits))[:, None]
            return np.asarray(
                np.maximum(inflated, np.maximum(_LEAST_SHARE_OF_MODEL * scores.modelled[:, :, None], least))
            )
        if not is_thinned:
            return None
        seen = over_units(scores.squares) * self._squared_tested.mean()
        return np.asarray(scores.squares * np.maximum(least / (seen + np.float32(1e-12)), 1))

    def _thinning_variances(self, fit: NullFit) -> Array:
        """F x W: what real thinning would have added to the windows' sums, through their samples and the others.

        Without this floor, 17% of findings were false where one group had a twelfth of the depth, not 7%.
        """
        if fit.thinning_variance is None:
            return np.zeros((len(fit.variance_ratio), len(self.windows)), np.float32)
        by_part = fit.thinning_variance @ self._squared_columns.T
        shrinkages, outside = self._shrinkages(fit), 1 - self.windows
        variances = (1 - shrinkages) ** 2 * (by_part @ self.windows.T) + shrinkages**2 * (by_part @ outside.T)
        return np.asarray((variances / _spreads(fit)[:, None] ** 2).clip(max=1e6), np.float32)

    def _tolerances(self, fit: NullFit) -> Array:
        """F x W: each unit's share of the tolerance's squared score."""
        share = np.mean(self.scheme.inside[:, self.scheme.of_sample >= 0] ** 2) / self.scheme.units
        left = 1 - self._shrinkages(fit)
        return np.asarray(fit.tolerance * share * (left / _spreads(fit)[:, None]) ** 2).clip(max=1e6)

    def _shrinkages(self, fit: NullFit) -> Array:
        """F x W: how much of a subject's every sample a window's score subtracts, for the subject's level."""
        ratio = fit.variance_ratio[:, None]
        return np.asarray(ratio * self._visits / (1 + ratio * self._visits.max()))

    @cached_property
    def _squared_tested(self) -> Array:
        """U: the observed x̃²."""
        return np.asarray(np.square(self.scheme.resampling.observed.tested).sum(axis=1))

    @cached_property
    def _squared_columns(self) -> Array:
        """J x n: the square of each sample's weight in each part's observed sum."""
        unit = self.scheme.of_sample
        return np.asarray(np.square(self._columns).sum(axis=1) * np.where(unit >= 0, self._squared_tested[unit], 0))

    def _centring(self, covariance: Array) -> Array:
        """Turns the parts' scores into contrasts with the unit's level over all of time, which a change ignores."""
        identity = np.eye(covariance.shape[-1])
        if self._whole is None:
            return identity
        shares = covariance @ self._whole
        return np.asarray(
            identity - (shares / np.maximum(shares @ self._whole, 1e-300)[..., None])[..., None] * self._whole
        )

    @cached_property
    def inflation(self) -> Array:
        """The null fit shrinks each unit's score, and so the flipped sums, but not the observed sum."""
        basis, flat = self.scheme.null_basis, self._columns.reshape(len(self._columns), -1)
        assert basis is not None
        windows = self.windows @ self._centring(flat @ flat.T)
        absorbed = (self._summer @ basis).reshape(len(self._columns), -1)
        whole, absorbed = (np.vecdot(windows @ (part @ part.T), windows) for part in (flat, absorbed))
        return np.asarray(whole / np.maximum(whole - absorbed, 1e-3 * whole + 1e-300), np.float32)


def _spreads(fit: NullFit) -> Array:
    """Scores are divided by these, to suit single precision. No statistic depends on their scale."""
    residuals = fit.weighted_residuals
    return np.asarray(np.maximum(np.sqrt(np.vecdot(residuals, residuals) / residuals.shape[1]), 1e-150))


def _single(values: Array) -> Array:
    """Single precision, with rounding noise set to zero."""
    single = np.ascontiguousarray(values, np.float32)
    single[np.abs(single) < 1e-9] = 0
    return single
