"""Stencils, transfers and the tuned multigrid, against dense linear algebra."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from support import loaded, step_b_solution

from mpipint.parallel.layout import Layout
from mpipint.parallel.partition import Partition
from mpipint.solver.pint.step_b.multigrid import Multigrid
from mpipint.space.axis import Axis
from mpipint.space.coarsening import coarsen
from mpipint.space.differences import drift_diffusion
from mpipint.space.interpolation import lagrange
from mpipint.space.stencil import Stencil
from mpipint.studies.paper.examples import EXAMPLES

STRETCHED = Axis(-3, 5, 0.5, 0.4, 12)


@pytest.fixture(autouse=True)
def _kernels():
    loaded(MPI.COMM_SELF, "pint", 2)


@pytest.mark.parametrize("shape", [(36,), (4, 9), (3, 4, 3)])
def test_a_stencil_holds_any_matrix(shape):
    matrix = sparse.random(36, 36, 0.3, random_state=1)
    stencil = Stencil.from_matrix(matrix, tuple(np.arange(float(n)) for n in shape))
    np.testing.assert_allclose(stencil.matrix().toarray(), matrix.toarray(), atol=1e-14)


def test_doubling_an_axis_keeps_its_nodes_and_its_centre():
    coarse = STRETCHED.nodes(24)
    np.testing.assert_allclose(STRETCHED.nodes(48)[::2], coarse)
    assert 0.5 in coarse
    assert coarse[0] <= -3 + 1e-12
    assert coarse[-1] >= 5 - 1e-12


def test_differences_are_of_second_order_and_monotone():
    def error(intervals):
        x = STRETCHED.nodes(intervals)
        weights = drift_diffusion(x, 2 + 0 * x, 1 + 0 * x, monotone=True)
        return abs(Stencil((x,), weights).matrix() @ np.sin(x) - 2 * np.cos(x) + np.sin(x))[
            1:-1
        ].max()

    assert error(192) / error(384) == pytest.approx(4, rel=0.1)
    x = STRETCHED.nodes(24)
    assert drift_diffusion(x, 50 * np.sin(x), 1e-3 + 0 * x, monotone=True)[[0, 2]].min() >= 0


def test_cubic_interpolation_is_exact_for_cubics():
    x, targets = STRETCHED.nodes(12), np.linspace(-3, 5, 50)
    np.testing.assert_allclose(lagrange(x, targets, 4)(x**3 - x), targets**3 - targets, atol=1e-10)


@pytest.mark.parametrize("shape", [(9,), (9, 9), (12, 7), (10, 4), (8, 7, 6)])
def test_the_coarse_operator_is_galerkins(shape):
    axes = tuple(np.linspace(1, 2, n) ** 2 for n in shape)
    along = [drift_diffusion(x, 0.1 + 0 * x, x, monotone=False) for x in axes]
    factors = [Stencil((x,), weights).matrix() for x, weights in zip(axes, along, strict=True)]
    operator = Stencil.from_matrix(reduce(sparse.kronsum, factors[::-1]), axes)
    coarse = coarsen(operator)
    down = reduce(
        np.kron, (a.restriction(np.eye(n)) for a, n in zip(coarse.axes, shape, strict=True))
    )
    up = reduce(np.kron, (axis.prolongation(np.eye(len(axis.kept))) for axis in coarse.axes))
    np.testing.assert_allclose(
        coarse.operator.matrix().toarray(), down @ operator.matrix() @ up, atol=1e-10
    )


@pytest.mark.parametrize(
    ("name", "rho", "bound"), [("spread", 0.6, 0.2), ("heston", 0.1, 0.5), ("heston", -0.8, 0.5)]
)
@pytest.mark.parametrize("ns", [50, 197])
def test_a_tuned_cycle_contracts_whatever_the_grid(name, rho, bound, ns):
    operator = replace(EXAMPLES[name], ns=ns, nv=ns // 2, rho=rho).problem().windows[0].operator
    shifts, matrix = np.array([14, 14 + 10j, 50 + 100j, 200]), operator.whole.matrix()
    partition = Partition(MPI.COMM_SELF, Layout(1, 1), 8, operator.shape)
    cycle = Multigrid(partition, len(shifts))
    cycle.set_operator(operator, shifts, 14.0)
    error = np.random.default_rng(0).normal(size=(matrix.shape[0], 4)) + 1j
    for _ in range(10):
        error /= np.linalg.norm(error, axis=0)
        error -= step_b_solution(cycle, error * shifts - matrix @ error)
    cycle.destroy()
    partition.destroy()
    assert np.linalg.norm(error, axis=0).max() < bound


@pytest.mark.parametrize("name", ["spread", "heston"])
def test_strips_of_an_operator_are_its_rows(name):
    operator = replace(EXAMPLES[name], ns=12, nv=6).problem().windows[0].operator
    for rows in (range(1), range(1, 5), range(9, 13)):
        whole = operator.whole.cut(rows)
        np.testing.assert_equal(vars(operator.on(rows)), vars(whole))
