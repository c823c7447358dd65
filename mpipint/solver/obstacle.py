"""The public entry for an obstacle problem of one's own."""

import hashlib
import math
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy import sparse

from mpipint import checks
from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.parallel.entry import communicator, entering
from mpipint.parallel.failure import together
from mpipint.parallel.layout import as_slice, nodes_of
from mpipint.parallel.resources import Resources
from mpipint.solver.problem import NO_OBSTACLE, Problem, Tolerance, Window, steady
from mpipint.solver.running.checkpoint import saved_run
from mpipint.solver.running.run import load, running
from mpipint.solver.running.sizing import Plan, Size
from mpipint.solver.settings import Recipe, Solver
from mpipint.solver.solution import Probe
from mpipint.space.coarsening import coarsen
from mpipint.space.operator import Operator
from mpipint.space.stencil import Stencil

_COARSEST = 24
_MOST_AXES = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class ObstacleSolution:
    """`values` is u at the last time. `history` is u at all the times, if that was asked for."""

    values: Array
    history: Array | None
    method: str
    policy_iterations: int
    gmres_iterations: int
    residual: float
    seconds: float


def solve_obstacle(
    operator: Any,
    obstacle: ArrayLike,
    times: ArrayLike,
    *,
    initial: ArrayLike | None = None,
    source: ArrayLike = 0.0,
    shape: tuple[int, ...] | None = None,
    order: int = 1,
    tol: float | None = None,
    history: bool = False,
    solver: Solver | None = None,
    comm: MPI.Intracomm | None = None,
) -> ObstacleSolution:
    """Solve min(du/dt − L_h u − g, u − φ) = 0. Collective: all ranks pass and get the same.

    operator: L_h, a square SciPy sparse matrix.
    obstacle: φ at each node, −inf where there is none.
    times: increasing, from the time of `initial`. Each run of equal steps is one window.
    initial, source: u at the first time (by default φ), and g.
    shape: that of the grid, if the nodes form one in NumPy's order. It enables multigrid.
    order: 1 for backward Euler, 2 for BDF2.
    tol: the largest residual to accept. By default 1e-8 of the data's size per unit of duration.
    history: whether every rank is to get all time slices too.
    """
    comm = communicator(comm)
    solver = solver or Solver()
    with together(comm):
        stencil = _stencil(operator, shape)
        edges = _windows(times)
        data = _data(obstacle, initial, source, stencil.near.shape[1])
        tol = _usual_tol(data, edges) if tol is None else checks.number("tol", tol, 0, above=True)
        if order not in (1, 2):
            raise InputError(f"must be 1 or 2, not {order!r}", "order")
        parts = stencil.near, stencil.far, stencil.far_values, data, np.array(edges)
        digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()
        name = f"obstacle problem {digest[:16]} of order {order} to {tol!r}, history={history}"
    with entering(comm, name, solver.shared):
        return _solve(_problem(stencil, data, edges, order, tol), name, history, solver, comm)


def _solve(
    problem: Problem, name: str, history: bool, solver: Solver, comm: MPI.Intracomm
) -> ObstacleSolution:
    resources = Resources.of(comm)
    size = Size.of(problem)
    recipe = Recipe.fast(size.dimensions).adjusted(solver)
    solver = size.resolve(solver, resources, saved_run(solver, comm))
    Plan(size, solver, recipe, comm.size).check(resources)
    load(comm, solver, size.dimensions)

    began = perf_counter()
    with running(comm, solver, recipe, lambda: {"problem": name}) as run:
        solved = run.solve(problem, Probe.everything(problem) if history else None)
        (values,) = solved.at(np.arange(problem.nodes), 1)
    work = solved.solution.work
    initial = problem.initial(range(problem.shape[0]))
    return ObstacleSolution(
        values=values,
        history=np.vstack([initial, solved.solution.samples]) if history else None,
        method=run.solver.method,
        policy_iterations=work.policy_iterations,
        gmres_iterations=work.gmres_iterations,
        residual=work.residual,
        seconds=perf_counter() - began,
    )


def _data(obstacle: ArrayLike, initial: ArrayLike | None, source: ArrayLike, size: int) -> Array:
    """φ, the initial values and g."""
    floor = _vector("obstacle", np.maximum(obstacle, NO_OBSTACLE), size)
    if initial is None and floor.min() == NO_OBSTACLE:
        raise InputError("is needed when the obstacle has gaps", "initial")
    start = _vector("initial", floor if initial is None else initial, size)
    return np.array([floor, start, _vector("source", source, size)])


def _usual_tol(data: Array, edges: list[tuple[float, float, int]]) -> float:
    floor, start, g = data
    duration = edges[-1][1] - edges[0][0]
    scale = max(floor.max(), abs(start).max(), duration * abs(g).max()) or 1.0
    return 1e-8 * scale / duration


def _stencil(operator: Any, shape: tuple[int, ...] | None) -> Stencil:
    matrix = sparse.csr_matrix(operator)
    size = matrix.shape[0]
    if matrix.shape != (size, size) or size < 3:
        raise InputError(
            f"must be square with at least 3 rows, not of shape {matrix.shape}", "operator"
        )
    if np.iscomplexobj(matrix.data) or not np.isfinite(matrix.data).all():
        raise InputError("must be real and finite", "operator")
    if shape is not None and not (
        1 <= len(shape) <= _MOST_AXES and min(shape) >= 3 and math.prod(shape) == size
    ):
        raise InputError(
            f"must be up to {_MOST_AXES} numbers of at least 3 with product {size}, not {shape}",
            "shape",
        )
    return Stencil.from_matrix(matrix, tuple(np.arange(float(n)) for n in shape or [size]))


def _vector(name: str, values: ArrayLike, size: int) -> Array:
    vector = np.asarray(values, float)
    if (vector.ndim and vector.size != size) or not np.isfinite(vector).all():
        raise InputError(f"must be one finite number, or one for each of the {size} nodes", name)
    return np.broadcast_to(vector.ravel(), size).copy()


def _windows(times: ArrayLike) -> list[tuple[float, float, int]]:
    """Start, end and number of steps of each run of equal steps."""
    t = np.asarray(times, float)
    if t.ndim != 1 or len(t) < 2 or not np.isfinite(t).all() or (np.diff(t) <= 0).any():
        raise InputError("must be at least two finite numbers in increasing order", "times")
    steps, windows, first = np.diff(t), [], 0
    for n in range(1, len(t)):
        if n == len(steps) or abs(steps[n] - steps[first]) > 1e-9 * steps[first]:
            windows.append((float(t[first]), float(t[n]), n - first))
            first = n
    return windows


def _problem(
    operator: Stencil, data: Array, edges: list[tuple[float, float, int]], order: int, tol: float
) -> Problem:
    """`data` holds φ, the initial values and g. Coarser grids take the Galerkin operator."""
    floor, start, g = data
    stored = Operator.stored(operator)
    windows = [
        Window(*edge, stored, steady(floor), steady(g), smooth=n > 0)
        for n, edge in enumerate(edges)
    ]

    def coarser() -> Problem | None:
        if max(operator.shape) <= _COARSEST or (
            len(operator.axes) == 1 and len(operator.far_values)
        ):
            return None
        coarse = coarsen(operator)
        kept = np.ravel_multi_index(np.ix_(*(axis.kept for axis in coarse.axes)), operator.shape)
        return _problem(coarse.operator, data.take(np.ravel(kept), axis=1), edges, order, tol)

    def initial(rows: range) -> Array:
        return start[as_slice(nodes_of(rows, operator.columns))]

    return Problem(initial, tuple(windows), order, Tolerance(tol), coarser)
