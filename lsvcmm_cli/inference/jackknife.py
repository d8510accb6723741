"""How far leaving out each subject moves the generalised least squares fit, without refitting."""

import numpy as np

from lsvcmm_cli.model.compiled import kernel
from lsvcmm_cli.model.covariance import Covariance
from lsvcmm_cli.model.layout import Array, Layout


class Jackknife:
    """With G = Z'PZ, subject i's influence is G⁻¹Z_i'(V_i - Z_i G⁻¹Z_i')⁻¹e_i, exactly."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        rows, columns = np.nonzero(layout.design)
        self._sparse_design = (
            np.searchsorted(rows, np.arange(layout.samples + 1)),
            np.ascontiguousarray(columns),
            layout.design[rows, columns],
        )

    def influences(self, inverse: Array, residuals: Array, covariance: Covariance) -> Array:
        """F x N x d."""
        layout = self._layout
        out = np.zeros((len(residuals), layout.subjects, layout.size))
        most = int(layout.sizes.max())
        work = np.empty((most, layout.size)), np.empty((most, most + 1))
        parameters = np.ascontiguousarray(covariance.ratio), np.ascontiguousarray(covariance.rho)
        _influences(*self._sparse_design, layout.starts, layout.time, inverse, residuals, *parameters, *work, out)
        return out


@kernel
def _influences(
    row_starts: Array,
    columns: Array,
    entries: Array,
    starts: Array,
    time: Array,
    inverse: Array,
    residuals: Array,
    ratio: Array,
    rho: Array,
    leverage: Array,
    system: Array,
    out: Array,
) -> None:
    size = inverse.shape[1]
    for f in range(len(residuals)):
        for i in range(len(starts) - 1):
            first, visits = starts[i], starts[i + 1] - starts[i]
            for m in range(visits):
                for k in range(size):
                    leverage[m, k] = 0.0
                for at in range(row_starts[first + m], row_starts[first + m + 1]):
                    column, entry = columns[at], entries[at]
                    for k in range(size):
                        leverage[m, k] += entry * inverse[f, column, k]
                for other in range(m, visits):
                    total = ratio[f]
                    if rho[f] != 1:
                        total *= rho[f] ** (time[first + other] - time[first + m])
                    for at in range(row_starts[first + other], row_starts[first + other + 1]):
                        total -= entries[at] * leverage[m, columns[at]]
                    system[m, other] = total
                # The excess over 1 keeps the system positive when a subject is its group's only one.
                system[m, m] += 1 + 1e-8 * (1 + ratio[f])
                system[m, visits] = residuals[f, first + m]
            # Symmetric elimination on the upper triangle, with the right side as the last column.
            for m in range(visits):
                for other in range(m + 1, visits):
                    factor = system[m, other] / system[m, m]
                    for k in range(other, visits + 1):
                        system[other, k] -= factor * system[m, k]
            for m in range(visits - 1, -1, -1):
                total = system[m, visits]
                for other in range(m + 1, visits):
                    total -= system[m, other] * system[other, visits]
                total = system[m, visits] = total / system[m, m]
                for k in range(size):
                    out[f, i, k] += total * leverage[m, k]
