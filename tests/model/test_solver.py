import numpy as np
import pytest

from lsvcmm_cli.model.lapack import solve_stack
from lsvcmm_cli.model.penalties import Penalty
from lsvcmm_cli.model.solver import Equations, Workspace, solve_each


def unpenalised(matrix, target):
    size, solution = len(target), np.zeros((1, len(target)))
    penalty = Penalty(0, 0.5, np.array([0, size]))
    equations = Equations(matrix[None], target[None], np.full(1, 1e-9), np.zeros(1), np.ones((1, size + 1)))
    solve_each(equations, penalty, Workspace.of(penalty), solution)
    return solution[0]


@pytest.mark.parametrize("size", [1, 2, 7, 30, 101])
@pytest.mark.parametrize("kind", ["dense", "sparse", "zero pivot"])
def test_solves_with_and_without_pivoting(size, kind):
    rng = np.random.default_rng(size)
    matrix, target = rng.normal(size=(size, size)) + 2 * np.eye(size), rng.normal(size=size)
    if kind == "sparse":
        matrix *= (rng.random(matrix.shape) < 0.2) | np.eye(size, dtype=bool)
    if kind == "zero pivot" and size > 1:
        matrix[-1, -1] = 0
    np.testing.assert_allclose(unpenalised(matrix, target), np.linalg.solve(matrix, target), rtol=1e-6, atol=1e-7)


def test_an_equation_with_no_solution_is_marked():
    matrices, target = np.array([np.ones((2, 2)), 2 * np.eye(2)]), np.array([1.0, 2.0])
    assert np.isnan(unpenalised(matrices[0], target)[0])
    np.testing.assert_array_equal(
        solve_stack(matrices, np.tile(target, (2, 1))[..., None])[..., 0], [[np.nan] * 2, [0.5, 1]]
    )
