"""The public entry for an obstacle problem of one's own."""

import hashlib
import math
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy import sparse

from mpipint import checks
from mpipint.arrays import Array
from mpipint.errors import InputError
from mpipint.kernels.scalars import NO_OBSTACLE
from mpipint.parallel.entry import communicator, entering
from mpipint.parallel.failure import together
from mpipint.parallel.layout import as_slice, nodes_of
from mpipint.parallel.machine import in_bytes
from mpipint.parallel.resources import Resources
from mpipint.solver.plan import Size
from mpipint.solver.problem import Problem, Tolerance, Window, steady
from mpipint.solver.running.checkpoint import saved_run
from mpipint.solver.running.loading import load
from mpipint.solver.running.planner import Need, Planner
from mpipint.solver.running.run import running
from mpipint.solver.running.task import Task
from mpipint.solver.settings import Recipe, Solver
from mpipint.solver.solution import Probe
from mpipint.space.coarsening import coarsen
from mpipint.space.operator import Operator
from mpipint.space.stencil import Stencil

_COARSEST = 24
"""A grid with no more nodes than this on any axis needs no nested start."""
_MOST_AXES = 4
_HISTORY_BYTES = 16
"""For each unknown: the slices as they are gathered, and their copy behind the initial one."""


class _Span(NamedTuple):
    """A run of equal time steps."""

    start: float
    end: float
    steps: int


@dataclass(frozen=True, kw_only=True, eq=False)
class ObstacleSolution:
    """What `solve_obstacle` gives.

    Attributes:
        values: u at the last time.
        history: u at all the times, if that was asked for.
        method: That which solved the problem.
        policy_iterations: Their total.
        gmres_iterations: Their total.
        residual: The largest at any node and time.
        seconds: The wall time.

    Example:
        >>> from scipy import sparse
        >>> decay = -sparse.identity(3)  # u halves in a step, unless the obstacle stops it
        >>> found = mp.solve_obstacle(decay, [0, 0.4, 1], [0, 1, 2], initial=[1] * 3, history=True)
        >>> found.history[:, 1].round(3).tolist()
        [1.0, 0.5, 0.4]
    """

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

    Args:
        operator: L_h, a square SciPy sparse matrix.
        obstacle: φ at each node, −inf where there is none.
        times: Increasing, from the time of `initial`. Each run of equal steps is one window.
        initial: u at the first time, by default φ.
        source: g, by default 0.
        shape: That of a grid with up to four axes, if the nodes form one in NumPy's order. It
            enables multigrid and the nested start. Without it, an operator that is not tridiagonal
            gets sparse LU.
        order: 1 for backward Euler, 2 for BDF2.
        tol: The largest residual to accept. By default 1e-8 of the data's size per unit of time.
        history: Whether every rank is to get all time slices too.
        solver: As for `price`.
        comm: As for `price`.

    Example:
        >>> from scipy import sparse
        >>> decay = -sparse.identity(3)  # u halves in a step, unless the obstacle stops it
        >>> found = mp.solve_obstacle(decay, [0, 0.4, 1], [0, 1, 2], initial=[1] * 3, history=True)
        >>> found.values.round(3).tolist()
        [0.25, 0.4, 1.0]
    """
    comm = communicator(comm)
    solver = solver or Solver()
    with together(comm):
        checks.instance("solver", solver, Solver)
        stencil = _stencil(operator, shape)
        spans = _spans(times)
        data = _data(obstacle, initial, source, stencil.near.shape[1])
        tol = _usual_tol(data, spans) if tol is None else checks.number("tol", tol, 0, above=True)
        if order not in (1, 2):
            raise InputError(f"must be 1 or 2, not {order!r}", "order")
        parts = stencil.near, stencil.far, stencil.far_values, data, np.array(spans)
        digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()
        name = f"obstacle problem {digest[:16]} of order {order} to {tol!r}, history={history}"
    with entering(comm, name, solver.shared):
        return _solve(_problem(stencil, data, spans, order, tol), name, history, solver, comm)


def _solve(
    problem: Problem, name: str, history: bool, solver: Solver, comm: MPI.Intracomm
) -> ObstacleSolution:
    resources = Resources.of(comm)
    size = Size.of(problem)
    recipe = Recipe.fast(size.dimensions).adjusted(solver)
    planner = Planner(solver, recipe, size.dimensions, resources, saved_run(solver, comm))
    planner.plan(Need(size)).check(resources)
    if history and _HISTORY_BYTES * size.unknowns > resources.memory_per_rank:
        needed, room = map(in_bytes, (_HISTORY_BYTES * size.unknowns, resources.memory_per_rank))
        raise InputError(f"needs {needed} on every rank, and there is {room}", "history")
    load(comm, planner)

    began = perf_counter()
    with running(comm, planner, lambda: {"problem": name}) as run:
        solved = run.solve(
            Task(problem, Probe.everything(problem) if history else Probe(), final=True)
        )
        (values,) = solved.at(np.arange(problem.nodes), 1)
    work = solved.solution.work
    initial = problem.initial(range(problem.shape[0]))
    return ObstacleSolution(
        values=values,
        history=np.vstack([initial, solved.solution.samples]) if history else None,
        method=work.method,
        policy_iterations=work.policy_iterations,
        gmres_iterations=work.gmres_iterations,
        residual=work.residual,
        seconds=perf_counter() - began,
    )


def _data(obstacle: ArrayLike, initial: ArrayLike | None, source: ArrayLike, size: int) -> Array:
    """φ, the initial values and g."""
    floor = _vector("obstacle", np.maximum(_real("obstacle", obstacle), NO_OBSTACLE), size)
    if initial is None and floor.min() == NO_OBSTACLE:
        raise InputError("is needed when the obstacle has gaps", "initial")
    start = _vector("initial", floor if initial is None else initial, size)
    return np.array([floor, start, _vector("source", source, size)])


def _usual_tol(data: Array, spans: list[_Span]) -> float:
    floor, start, g = data
    duration = spans[-1].end - spans[0].start
    scale = max(floor.max(), abs(start).max(), duration * abs(g).max()) or 1.0
    return 1e-8 * scale / duration


def _stencil(operator: Any, shape: tuple[int, ...] | None) -> Stencil:
    try:
        matrix = sparse.csr_matrix(operator)
    except (TypeError, ValueError) as error:
        raise InputError(f"must be a sparse matrix: {error}", "operator") from None
    size = matrix.shape[0]
    if matrix.shape != (size, size) or size < 3:
        raise InputError(
            f"must be square with at least 3 rows, not of shape {matrix.shape}", "operator"
        )
    if np.iscomplexobj(matrix.data) or not np.isfinite(matrix.data).all():
        raise InputError("must be real and finite", "operator")
    if shape is not None:
        shape = tuple(checks.count("shape", n, 1) for n in checks.listed("shape", shape))
    if shape is not None and not (
        1 <= len(shape) <= _MOST_AXES and min(shape) >= 3 and math.prod(shape) == size
    ):
        raise InputError(
            f"must be up to {_MOST_AXES} numbers of at least 3 with product {size}, not {shape}",
            "shape",
        )
    return Stencil.from_matrix(matrix, tuple(np.arange(float(n)) for n in shape or [size]))


def _real(name: str, values: ArrayLike) -> Array:
    with suppress(TypeError, ValueError):
        if not np.iscomplexobj(values):
            return np.asarray(values, float)
    raise InputError("must be real numbers", name)


def _vector(name: str, values: ArrayLike, size: int) -> Array:
    vector = _real(name, values)
    if (vector.ndim and vector.size != size) or not np.isfinite(vector).all():
        raise InputError(f"must be one finite number, or one for each of the {size} nodes", name)
    return np.broadcast_to(vector.ravel(), size).copy()


def _spans(times: ArrayLike) -> list[_Span]:
    t = _real("times", times)
    if t.ndim != 1 or len(t) < 2 or not np.isfinite(t).all() or (np.diff(t) <= 0).any():
        raise InputError("must be at least two finite numbers in increasing order", "times")
    steps, spans, first = np.diff(t), [], 0
    for n in range(1, len(t)):
        if n == len(steps) or abs(steps[n] - steps[first]) > 1e-9 * steps[first]:
            spans.append(_Span(float(t[first]), float(t[n]), n - first))
            first = n
    return spans


def _problem(operator: Stencil, data: Array, spans: list[_Span], order: int, tol: float) -> Problem:
    """`data` holds φ, the initial values and g. Coarser grids take the Galerkin operator."""
    floor, start, g = data
    stored = Operator.stored(operator)
    windows = [
        Window(*span, stored, steady(floor), steady(g), smooth=n > 0)
        for n, span in enumerate(spans)
    ]

    def coarser() -> Problem | None:
        if max(operator.shape) <= _COARSEST or (
            len(operator.axes) == 1 and len(operator.far_values)
        ):
            return None
        coarse = coarsen(operator)
        kept = np.ravel_multi_index(np.ix_(*(axis.kept for axis in coarse.axes)), operator.shape)
        return _problem(coarse.operator, data.take(np.ravel(kept), axis=1), spans, order, tol)

    def initial(rows: range) -> Array:
        return start[as_slice(nodes_of(rows, operator.columns))]

    return Problem(initial, tuple(windows), order, Tolerance(tol), coarser)
