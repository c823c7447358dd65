"""A user's own obstacle problem, against dense projected Gauss-Seidel."""

import numpy as np
import pytest
from scipy import sparse

import mpipint as mp

TIMES = np.concatenate([np.linspace(0, 0.01, 6), [0.013], np.linspace(0.02, 0.05, 4)])


def laplacian(n):
    return sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n)) * n


def by_relaxation(operator, obstacle, initial, source):
    slices = [initial]
    for step in np.diff(TIMES):
        a, b, u = (
            np.eye(len(initial)) / step - operator.toarray(),
            slices[-1] / step + source,
            slices[-1].copy(),
        )
        while abs(np.minimum(a @ u - b, u - obstacle)).max() > 1e-10:
            for i in range(len(u)):
                u[i] = max(u[i] + (b[i] - a[i] @ u) / a[i, i], obstacle[i])
        slices.append(u)
    return np.array(slices)


def graph(n):
    edges = sparse.random(n, n, 0.1, random_state=3) * 20
    return edges - sparse.diags(np.ravel(edges.sum(axis=1)) + 1)


OPERATORS = {
    "line": (laplacian(60), None),
    "plane": (sparse.kronsum(laplacian(7), laplacian(27)), (27, 7)),
    "plane without its shape": (sparse.kronsum(laplacian(7), laplacian(9)), None),
    "box": (sparse.kronsum(sparse.kronsum(laplacian(3), laplacian(4)), laplacian(6)), (6, 4, 3)),
    "graph taken for a box": (graph(48), (4, 3, 4)),
    "graph": (graph(40), None),
    "graph taken for a plane": (graph(40), (8, 5)),
}


@pytest.mark.parametrize("method", ["pint", "stepping", "direct"])
@pytest.mark.parametrize("name", OPERATORS)
def test_against_relaxation(name, method):
    operator, shape = OPERATORS[name]
    x = np.linspace(0, 1, operator.shape[0])
    obstacle, initial = np.where(x < 0.9, np.sin(9 * x), -np.inf), np.sin(9 * x) + 0.1
    settings = {"initial": initial, "source": -5.0, "shape": shape, "history": True}
    solution = mp.solve_obstacle(operator, obstacle, TIMES, solver=mp.Solver(method), **settings)
    expected = by_relaxation(operator, obstacle, initial, -5.0)
    assert 0 < (expected[-1] == obstacle).mean() < 1
    np.testing.assert_allclose(solution.history, expected, atol=1e-7)
    np.testing.assert_array_equal(solution.values, solution.history[-1])


@pytest.mark.parametrize("n", [12, 26])
def test_multigrid_on_a_box_with_a_mixed_derivative_and_a_varying_coefficient(n):
    x, same = np.linspace(0, 1, n), sparse.identity(n)
    slope = sparse.diags([-0.5, 0.5], [-1, 1], (n, n)) * n
    plane = sparse.kronsum(laplacian(n), laplacian(n)) * n + sparse.kron(slope, slope)
    operator = sparse.kron(plane, same) + sparse.kron(
        sparse.diags(np.tile(1 + x, n)), laplacian(n) * n
    )
    bump = 0.3 - 4 * sum(np.square(z - 0.5) for z in np.ix_(x, x, x))
    settings = {"initial": bump.clip(0), "shape": (n, n, n)}
    pint, stepping = (
        mp.solve_obstacle(
            operator, bump, np.linspace(0, 0.1, 5), solver=mp.Solver(method), **settings
        )
        for method in ("pint", "stepping")
    )
    assert 0 < (pint.values == bump.ravel()).mean() < 1
    np.testing.assert_allclose(pint.values, stepping.values, atol=1e-7)
    assert pint.gmres_iterations <= 20


def test_bdf2_is_of_second_order_across_a_change_of_step():
    def error(n):
        times = np.concatenate([np.linspace(0, 0.25, n + 1), np.linspace(0.25, 1, n + 1)[1:]])
        solution = mp.solve_obstacle(
            -sparse.identity(3), -np.inf, times, initial=1.0, order=2, solver=mp.Solver("pint")
        )
        return abs(solution.values - np.exp(-1)).max()

    assert error(20) / error(40) == pytest.approx(4, rel=0.1)


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("changes", "parameter"),
    [
        ({"operator": sparse.eye(4, 5)}, "operator"),
        ({"operator": laplacian(5) * np.nan}, "operator"),
        ({"obstacle": np.zeros(4)}, "obstacle"),
        ({"obstacle": np.nan}, "obstacle"),
        ({"obstacle": -np.inf}, "initial"),
        ({"times": [0, 1, 1]}, "times"),
        ({"shape": (2, 3)}, "shape"),
        ({"shape": 5}, "shape"),
        ({"operator": None}, "operator"),
        ({"obstacle": None}, "obstacle"),
        ({"obstacle": 1j}, "obstacle"),
        ({"source": np.sin}, "source"),
        ({"times": "soon"}, "times"),
        ({"solver": "pint"}, "solver"),
        ({"operator": laplacian(10**6), "times": range(10**6), "history": True}, "history"),
        ({"order": 3}, "order"),
        ({"tol": 0}, "tol"),
    ],
)
def test_bad_input(changes, parameter):
    with pytest.raises(mp.InputError) as caught:
        mp.solve_obstacle(**{"operator": laplacian(5), "obstacle": 0.0, "times": [0, 1]} | changes)
    assert caught.value.parameter == parameter


@pytest.mark.parametrize("method", ["pint", "stepping", "direct"])
@pytest.mark.parametrize("shape", [None, (3, 3)])
def test_a_problem_without_a_solution_is_an_error(method, shape):
    """u ≥ 1 and (1 − 2) u ≥ 1 cannot both hold."""
    with pytest.raises(mp.ConvergenceError):
        mp.solve_obstacle(
            2 * sparse.identity(9), 1.0, [0, 1], shape=shape, solver=mp.Solver(method)
        )
