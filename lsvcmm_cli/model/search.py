"""What every family's model shares: the search over bandwidths and λ, its criterion, and the summaries of a fit."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lsvcmm_cli.model.covariance import Covariance, CovarianceModel, covariance_of
from lsvcmm_cli.model.kernels import default_bandwidths
from lsvcmm_cli.model.layout import Array, Layout
from lsvcmm_cli.model.path import Choices, Problems, Walk, walk_paths
from lsvcmm_cli.model.penalties import Penalty
from lsvcmm_cli.model.smoother import ANCHORS, Smoother
from lsvcmm_cli.model.solver import Workspace
from lsvcmm_cli.options.plan import (
    CurvePlan,
)

PATH = np.geomspace(1, 1e-3, 100)
# Bandwidths compete on every third λ, solved less finely; the winner then walks the whole path.
_COARSE_PATH = PATH[::3].copy()
_COARSE_LOOSENESS = 1e3
# The solver's, as a share of the noise's standard deviation.
TOLERANCE = 1e-7
REFITS = 100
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


class Search:
    """A family's model adds `fit`, which poses a linear problem at each bandwidth for `_best` to choose from."""

    def __init__(self, layout: Layout, plan: CurvePlan) -> None:
        self.layout, self.plan = layout, plan
        self.penalty, self.covariance_model = Penalty.of(layout, plan), CovarianceModel.of(plan)
        anchors = ANCHORS if plan.anchor is None else (plan.anchor,)
        bandwidths = plan.bandwidth or default_bandwidths(layout.grid)
        self.smoothers = [Smoother(layout, plan.kernel, bandwidth, anchors) for bandwidth in bandwidths]

    def covariance(self, tuning: Tuning) -> Covariance:
        return covariance_of(self.layout, self.covariance_model, tuning.variance_ratio, tuning.rho)

    def summaries(self, fits: Fits) -> Array:
        """Each feature's tuning and goodness of fit, a column for each of SUMMARIES."""
        layout, tuning, choices = self.layout, fits.tuning, fits.choices
        sigma2 = choices.squares / layout.samples
        log_det = fits.problems.base_cost - np.log(layout.weights).sum()
        deviance = layout.samples * (np.log(2 * math.pi * sigma2) + 1) + log_det
        counted = choices.solution != 0
        counted[:, layout.curve_entries :] = True
        dfs = np.array([self._dfs(smoother) for smoother in self.smoothers])[tuning.smoother]
        costs = np.array([self._costs(smoother, "ebic") for smoother in self.smoothers])[tuning.smoother]
        columns = {
            "lambda": choices.strength,
            "bandwidth": np.array([smoother.bandwidth for smoother in self.smoothers])[tuning.smoother],
            "anchor": tuning.anchor,
            "sigma2": sigma2,
            "variance_ratio": tuning.variance_ratio,
            "rho": tuning.rho if self.plan.covariance == "ar1" else np.full(len(sigma2), np.nan),
            "df": np.vecdot(counted, dfs),
            "ebic": deviance + np.vecdot(counted, costs),
            "loglik": -deviance / 2,
        }
        return np.column_stack([columns[name] for name in SUMMARIES])

    def _best(
        self, pose: Callable[[int], tuple[Problems, Tuning]], squares_at: Callable[[Array], Array] | None = None
    ) -> Fits:
        """Each feature's best fit to the problems that `pose` gives for each smoother's index.

        Where those are approximations, `squares_at` gives the e'Pe (F) of solutions by which bandwidths compete.
        """
        given = self.plan.lambda_
        whole = Walk(np.array(given), False, 1.0) if given else Walk(PATH, True, 1.0)
        coarse = not given and len(self.smoothers) > 1
        walk = Walk(_COARSE_PATH, True, _COARSE_LOOSENESS) if coarse else whole

        def candidates(index: int, to_beat: Array | None) -> Fits:
            problems, tuning = pose(index)
            choices = self._walk(problems, walk, to_beat)
            if squares_at is not None:
                solved, excess = np.isfinite(choices.criterion), squares_at(choices.solution) / choices.squares
                choices.criterion[solved] += self.layout.samples * np.log(excess[solved])
            return Fits(problems, tuning, choices)

        best = candidates(0, None)
        for index in range(1, len(self.smoothers)):
            fits = candidates(index, best.choices.criterion)
            failures = best.choices.failures + fits.choices.failures
            better = fits.choices.criterion < best.choices.criterion - 1e-6
            put(best, better, take(fits, better))
            best.choices.failures[:] = failures
        if not coarse:
            return best
        choices = self._walk(best.problems, whole)
        choices.failures[:] += best.choices.failures
        return best._replace(choices=choices)

    def _dfs(self, smoother: Smoother) -> Array:
        return np.where(np.arange(self.layout.coefficients) < self.layout.curve_entries, smoother.df_per_entry, 1.0)

    def _costs(self, smoother: Smoother, criterion: str) -> Array:
        """What each non-zero coefficient adds to the criterion."""
        layout = self.layout
        if criterion == "aic":
            return 2 * self._dfs(smoother)
        samples = np.full(layout.coefficients, float(layout.samples))
        samples[: layout.curve_entries] = np.tile(smoother.local_sizes, layout.varying.shape[1])
        return self._dfs(smoother) * np.log(samples * (layout.coefficients if criterion == "ebic" else 1))

    def _walk(self, problems: Problems, walk: Walk, to_beat: Array | None = None) -> Choices:
        count = len(problems.target)
        unset = [np.full(count, fill) for fill in (np.nan, np.nan, np.inf, 0)]
        choices = Choices(np.full(problems.target.shape, np.nan), *unset)
        to_beat = np.full(count, np.inf) if to_beat is None else to_beat
        problems = Problems(*map(np.ascontiguousarray, problems))
        walk_paths(problems, self.penalty, walk, self.layout.samples, to_beat, Workspace.of(self.penalty), choices)
        return choices


def take(stack: Stack, features: Array | slice) -> Stack:
    """Some features' rows of every array in nested named tuples."""
    return type(stack)(*(take(part, features) if isinstance(part, tuple) else part[features] for part in stack))


def put(stack: Stack, features: Array | slice, rows: Stack) -> None:
    for part, new in zip(stack, rows, strict=True):
        if isinstance(part, tuple):
            put(part, features, new)
        else:
            part[features] = new
