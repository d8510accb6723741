"""Fit a block of F features, each with its own anchor, covariance, bandwidth and λ."""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lsvcmm_cli.model.covariance import Covariance, covariance_of, estimate_covariance
from lsvcmm_cli.model.kernels import default_bandwidths
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.model.path import Choices, Problems, walk_paths
from lsvcmm_cli.model.penalties import PENALTIES, pilot_sizes
from lsvcmm_cli.model.products import gram_product
from lsvcmm_cli.model.smoother import ANCHORS, Smoother
from lsvcmm_cli.options.settings import Settings

PATH = np.geomspace(1, 1e-3, 100)
# Bandwidths compete on every third λ, solved less finely; the winner then walks the whole path.
_COARSE_PATH = PATH[::3].copy()
_COARSE_LOOSENESS = 1e3
_TOLERANCE = 1e-7
_REFITS = 100
SUMMARIES = ("lambda", "bandwidth", "anchor", "sigma2", "variance_ratio", "rho", "df", "ebic", "loglik")

Stack = TypeVar("Stack", bound=tuple[Any, ...])


class Tuning(NamedTuple):
    """Per feature: the index of its smoother, its anchor, and its covariance."""

    smoother: Array
    anchor: Array
    variance_ratio: Array
    rho: Array


class Fits(NamedTuple):
    problems: Problems
    tuning: Tuning
    choices: Choices


class Model:
    """The model for one design. Response values are F x n and already weighted."""

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self.layout, self.settings = layout, settings
        anchors = ANCHORS if settings.anchor is None else (settings.anchor,)
        bandwidths = settings.bandwidth or default_bandwidths(layout.grid)
        self.smoothers = [Smoother(layout, settings.kernel, bandwidth, anchors) for bandwidth in bandwidths]
        self._gram = gram_product(layout)

    def fit(self, values: Array) -> Fits:
        given = np.array(self.settings.lambda_) if self.settings.lambda_ else None
        coarse = given is None and len(self.smoothers) > 1
        best = None
        for index in range(len(self.smoothers)):
            problems, tuning = self._pose(index, values)
            to_beat = None if best is None else best.choices.criterion
            fits = Fits(
                problems,
                tuning,
                self._walk(problems, given, _COARSE_PATH, to_beat, _COARSE_LOOSENESS)
                if coarse
                else self._walk(problems, given, PATH, to_beat),
            )
            if best is None:
                best = fits
            else:
                failures = best.choices.failures + fits.choices.failures
                better = fits.choices.criterion < best.choices.criterion - 1e-6
                _put(best, better, _take(fits, better))
                best.choices.failures[:] = failures
        assert best is not None
        if coarse:
            choices = self._walk(best.problems)
            choices.failures[:] += best.choices.failures
            best = best._replace(choices=choices)
        if self.settings.refit_covariance:
            for feature in np.flatnonzero(np.isfinite(best.choices.criterion)):
                own = slice(feature, feature + 1)
                _put(best, own, self._refit(_take(best, own), values[own]))
        return best

    def covariance(self, tuning: Tuning) -> Covariance:
        return covariance_of(self.layout, self.settings, tuning.variance_ratio, tuning.rho)

    def summaries(self, fits: Fits) -> Array:
        """Each feature's tuning and goodness of fit, a column for each of SUMMARIES."""
        layout, tuning, choices = self.layout, fits.tuning, fits.choices
        smoothers = [self.smoothers[index] for index in tuning.smoother]
        sigma2 = choices.squares / layout.samples
        log_det = self.covariance(tuning).log_det() - np.log(layout.weights).sum()
        deviance = layout.samples * (np.log(2 * math.pi * sigma2) + 1) + log_det
        counted = choices.solution != 0
        counted[:, layout.curve_entries :] = True
        columns = {
            "lambda": choices.strength,
            "bandwidth": np.array([smoother.bandwidth for smoother in smoothers]),
            "anchor": tuning.anchor,
            "sigma2": sigma2,
            "variance_ratio": tuning.variance_ratio,
            "rho": tuning.rho if self.settings.covariance == "ar1" else np.full(len(sigma2), np.nan),
            "df": np.vecdot(counted, np.array([self._freedom(smoother) for smoother in smoothers])),
            "ebic": deviance + np.vecdot(counted, np.array([self._costs(smoother, "ebic") for smoother in smoothers])),
            "loglik": -deviance / 2,
        }
        return np.column_stack([columns[name] for name in SUMMARIES])

    def _pose(self, index: int, values: Array) -> tuple[Problems, Tuning]:
        smoother, count = self.smoothers[index], len(values)
        anchor_index = np.zeros(count, int)
        pilots = smoother.pilots(values, anchor_index)
        covariance = self._estimate(values, pilots)
        if len(smoother.anchors) > 1:
            # The anchor needs a covariance, whose pilot needs an anchor: the smallest starts the circle.
            anchor_index = smoother.choose_anchors(values, covariance)
            pilots = smoother.pilots(values, anchor_index)
            covariance = self._estimate(values, pilots)
        tuning = Tuning(np.full(count, index), smoother.anchors[anchor_index], covariance.ratio, covariance.rho)
        return self._problems(smoother, values, pilots, tuning.anchor, covariance), tuning

    def _estimate(self, values: Array, solutions: Array) -> Covariance:
        return estimate_covariance(self.layout, self.settings, values - solutions @ self.layout.design.T)

    def _problems(
        self, smoother: Smoother, values: Array, pilots: Array, anchors: Array, covariance: Covariance
    ) -> Problems:
        layout = self.layout
        residuals = values - pilots @ layout.design.T
        precise_residuals = covariance.solve(residuals)
        squares = np.vecdot(residuals, precise_residuals)
        score, gram = precise_residuals @ layout.design, self._gram(covariance)
        ridge = smoother.stabiliser * layout.samples
        explainable = np.vecdot(score, np.linalg.solve(gram + ridge, score[:, :, None])[:, :, 0])
        entry_costs = self._costs(smoother, self.settings.criterion)
        return Problems(
            matrix=smoother.matrices(smoother.parts(covariance), anchors),
            target=covariance.solve(values) @ smoother.instruments,
            pilot=pilots,
            pilot_sizes=pilot_sizes(layout, self.settings, pilots),
            gram=gram,
            pilot_score=score,
            pilot_squares=squares,
            base_cost=covariance.log_det(),
            entry_costs=np.tile(entry_costs, (len(values), 1)),
            least_squares=squares - explainable,
            tolerance=_TOLERANCE * np.sqrt(squares / layout.samples) + 1e-13 * np.abs(values).max(axis=1),
        )

    def _freedom(self, smoother: Smoother) -> Array:
        return np.where(np.arange(self.layout.size) < self.layout.curve_entries, smoother.freedom_per_entry, 1.0)

    def _costs(self, smoother: Smoother, criterion: str) -> Array:
        """What each non-zero coefficient adds to the criterion."""
        layout = self.layout
        if criterion == "aic":
            return 2 * self._freedom(smoother)
        sizes = np.full(layout.size, float(layout.samples))
        sizes[: layout.curve_entries] = np.tile(smoother.local_sizes, layout.varying.shape[1])
        return self._freedom(smoother) * np.log(sizes * (layout.size if criterion == "ebic" else 1))

    def _walk(
        self,
        problems: Problems,
        given: Array | None = None,
        shares: Array = PATH,
        to_beat: Array | None = None,
        looseness: float = 1.0,
    ) -> Choices:
        count = len(problems.target)
        unset = [np.full(count, fill) for fill in (np.nan, np.nan, np.inf, 0)]
        choices = Choices(np.full(problems.target.shape, np.nan), *unset)
        walk_paths(
            Problems(*map(np.ascontiguousarray, problems)),
            self.layout.term_bounds,
            self.layout.samples,
            PENALTIES.index(self.settings.penalty),
            self.settings.alpha,
            shares if given is None else given,
            given is None,
            looseness,
            np.full(count, np.inf) if to_beat is None else to_beat,
            choices,
        )
        return choices

    def _refit(self, fits: Fits, values: Array) -> Fits:
        """Alternate one feature's covariance and fit, at its chosen bandwidth, anchor and λ."""
        smoother = self.smoothers[fits.tuning.smoother[0]]
        for _ in range(_REFITS):
            covariance = self._estimate(values, fits.choices.solution)
            tuning = fits.tuning._replace(variance_ratio=covariance.ratio, rho=covariance.rho)
            problems = self._problems(smoother, values, fits.problems.pilot, tuning.anchor, covariance)
            choices = self._walk(problems, fits.choices.strength)
            settled = np.allclose(tuning[2:], fits.tuning[2:], rtol=1e-4, atol=1e-5)
            fits = Fits(problems, tuning, choices)
            if settled or np.isinf(choices.criterion[0]):
                return fits
        fits.choices.criterion[:] = np.inf
        return fits


def _take(stack: Stack, features: Array | slice) -> Stack:
    """Some features' rows of every array in nested named tuples."""
    return type(stack)(*(_take(part, features) if isinstance(part, tuple) else part[features] for part in stack))


def _put(stack: Stack, features: Array | slice, rows: Stack) -> None:
    for part, new in zip(stack, rows, strict=True):
        if isinstance(part, tuple):
            _put(part, features, new)
        else:
            part[features] = new
