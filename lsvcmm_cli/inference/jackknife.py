"""How far leaving out each unit, a subject or a cluster, moves the generalised least squares fit, without refitting."""

from typing import NamedTuple

import numpy as np

from lsvcmm_cli.model.compiled import kernel, subroutine
from lsvcmm_cli.model.covariance import Covariance
from lsvcmm_cli.model.layout import Array, Layout


class _Samples(NamedTuple):
    """The n samples in the order of their units, which begin at `starts`. Z's rows are in compressed form."""

    starts: Array
    subject: Array
    time: Array
    row_starts: Array
    columns: Array
    entries: Array


class _Fits(NamedTuple):
    """G⁻¹ (F x d x d), the residuals and the scales of Z's rows (F x n), and V's parameters (F)."""

    inverse: Array
    residuals: Array
    scales: Array
    ratio: Array
    rho: Array


class Jackknife:
    """With G = Z'PZ, unit i's influence is G⁻¹Z_i'(V_i - Z_i G⁻¹Z_i')⁻¹e_i, exactly.

    Preisser and Qaqish (1996), Biometrika 83, 551-562.
    """

    def __init__(self, layout: Layout) -> None:
        units = layout.units[layout.subject]
        self._order, self._counts = np.argsort(units, kind="stable"), np.bincount(units)
        design = layout.design[self._order]
        rows, columns = np.nonzero(design)
        self._samples = _Samples(
            starts=np.concatenate([[0], self._counts.cumsum()]),
            subject=layout.subject[self._order],
            time=layout.time[self._order],
            row_starts=np.searchsorted(rows, np.arange(layout.samples + 1)).astype(np.uint64),
            columns=columns.astype(np.uint64),
            entries=design[rows, columns],
        )

    def influences(self, inverse: Array, residuals: Array, scales: Array, covariance: Covariance) -> Array:
        """F x units x d."""
        order, most = inverse.shape[1], int(self._counts.max())
        out = np.zeros((len(residuals), len(self._counts), order))
        parts = inverse, residuals[:, self._order], scales[:, self._order], covariance.ratio, covariance.rho
        fits = _Fits(*(np.array(part, order="C") for part in parts))
        _influences(self._samples, fits, np.empty((most, order)), np.empty((most, most + 1)), out)
        return out


@kernel
def _influences(samples: _Samples, fits: _Fits, leverage: Array, system: Array, out: Array) -> None:
    """`leverage` (Z_i G⁻¹) and `system` (upper triangle, then the right side) are scratch for the largest unit."""
    order, row_starts, columns, entries = out.shape[2], samples.row_starts, samples.columns, samples.entries
    for f in range(len(out)):
        inverse, scales, ratio, rho = fits.inverse[f], fits.scales[f], fits.ratio[f], fits.rho[f]
        for unit in range(out.shape[1]):
            first, visits = samples.starts[unit], samples.starts[unit + 1] - samples.starts[unit]
            for m in range(visits):
                row = leverage[m]
                for k in range(order):
                    row[k] = 0.0
                for at in range(row_starts[first + m], row_starts[first + m + 1]):
                    added, entry = inverse[columns[at]], entries[at] * scales[first + m]
                    for k in range(order):
                        row[k] += entry * added[k]
                for other in range(first + m, first + visits):
                    shared, fitted = ratio * (samples.subject[other] == samples.subject[first + m]), 0.0
                    if rho != 1 and shared != 0:
                        shared *= rho ** (samples.time[other] - samples.time[first + m])
                    for at in range(row_starts[other], row_starts[other + 1]):
                        fitted += entries[at] * row[columns[at]]
                    system[m, other - first] = shared - fitted * scales[other]
                # The excess over 1 keeps the system positive when a unit is its group's only one.
                system[m, m] += 1 + 1e-8 * (1 + ratio)
                system[m, visits] = fits.residuals[f, first + m]
            _solve_symmetric(system, visits)
            for m in range(visits):
                influence, row, weight = out[f, unit], leverage[m], system[m, visits]
                for k in range(order):
                    influence[k] += weight * row[k]


@subroutine
def _solve_symmetric(system: Array, order: int) -> None:
    """Eliminate on the upper triangle, and leave the solution in place of the right side, column `order`."""
    for m in range(order):
        for other in range(m + 1, order):
            factor = system[m, other] / system[m, m]
            # Unsigned indices need no test for wrapping round.
            for k in range(np.uint64(other), np.uint64(order + 1)):
                system[other, k] -= factor * system[m, k]
    for m in range(order - 1, -1, -1):
        total = system[m, order]
        for other in range(m + 1, order):
            total -= system[m, other] * system[other, order]
        system[m, order] = total / system[m, m]
