"""Marching through a problem one time step after another. The ranks share each slice."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.parallel import meter
from mpipint.parallel.exchange import Distributed
from mpipint.parallel.failure import failing_together, together
from mpipint.parallel.layout import as_slice
from mpipint.solver.integral import DistributedIntegral
from mpipint.solver.problem import Problem
from mpipint.solver.solution import TAIL, Probe, Solution
from mpipint.solver.stepping import implicit
from mpipint.solver.stepping.base import Stepper
from mpipint.solver.stepping.line import LineStepper
from mpipint.space.operator import Operator

_SMALL_CHUNK, _LARGE_CHUNK, _CHUNK_STEPS = 2**17, 2**21, 8
"""A chunk has so many steps, unless its values would then be fewer or more than these."""


def stepper_for(dimensions: int, ranks: int, separable: bool) -> type[Stepper]:
    """`StripStepper` takes any grid. On one rank, compiled loops are faster, unless a separable
    operator on three or four axes lets it solve exactly.

    No run should wait for the kernels of another stepper, so they are imported here.
    """
    if (dimensions, ranks) == (1, 1):
        return LineStepper
    if ranks == 1 and (dimensions == 2 or not separable):
        from mpipint.solver.stepping.whole import WholeStepper

        return WholeStepper
    from mpipint.solver.stepping.strips import StripStepper

    return StripStepper


def march(
    comm: MPI.Intracomm,
    problem: Problem,
    solution: Solution,
    probe: Probe,
    between: Callable[[], None],
    *,
    keep: bool,
) -> None:
    """Finish `solution`, a chunk of steps at a time. `between` is called after each. Collective.

    If asked to `keep` them, it puts all slices into the history, where an unfinished window has
    zeros for those that are still to come.
    """
    kind = stepper_for(len(problem.axes), comm.size, bool(problem.windows[0].operator.factors))
    size = problem.nodes
    chunk = max(_SMALL_CHUNK // size, min(_CHUNK_STEPS, _LARGE_CHUNK // size), 1)
    solution.spread(comm, problem, comm.size)
    if not keep:
        solution.history.clear()
    tail = solution.tail.local
    values = np.empty((TAIL + min(chunk, problem.steps), tail.shape[1]))

    def take(stepper: Stepper, steps: range, kept: Array | None) -> None:
        end = TAIL + len(steps)
        values[:TAIL] = tail
        nodes = solution.tail.boxes[comm.rank][1]
        with together(comm):  # a user's payoff may fail on one rank's nodes alone
            fields = stepper.window.fields(as_slice(steps), as_slice(nodes))
        if integral := stepper.window.integral:
            shape = problem.shape[0], problem.columns
            integrate = DistributedIntegral(comm, integral.apply, shape, 1)
            implicit.advance(stepper, integrate, as_slice(steps), fields, values[:end])
        else:
            stepper.advance(as_slice(steps), fields, values[:end])
        if not math.isfinite(values[end - 1].sum()):
            raise ConvergenceError("the time steps overflowed")
        if len(probe.steps):
            rows, chosen = probe.among(solution.steps_done, len(steps))
            boxes = [(range(len(steps)), nodes) for _, nodes in solution.tail.boxes]
            solution.samples[rows] = Distributed(boxes, values[TAIL:end]).at(
                comm, chosen, probe.nodes
            )
        tail[:] = values[end - TAIL : end]
        solution.steps_done += len(steps)
        if kept is not None:
            kept[as_slice(steps)] = values[TAIL:end]

    tables: dict[Operator, Any] = {}
    for index, first in problem.remaining(solution.steps_done):
        window = problem.windows[index]
        at_start = solution.steps_done == first
        if window.condition and at_start and solution.iterate is None:
            solution.apply_condition(comm, problem, window.condition)
        solution.iterate = None  # `pint` has given it up, after applying the condition
        kept = _history(comm, solution, index, window.steps, at_start) if keep else None
        with meter.STEPPING:
            weights = problem.weights(index)
            stepper = kind(comm, window, weights, problem.tolerance, solution.work, tables)
            try:
                with failing_together(comm):  # since destroying is collective
                    for start in range(solution.steps_done - first, window.steps, chunk):
                        take(stepper, range(start, min(start + chunk, window.steps)), kept)
                        between()
            finally:
                stepper.destroy()


def _history(
    comm: MPI.Intracomm, solution: Solution, index: int, steps: int, at_start: bool
) -> Array | None:
    """This rank's part of a window in the history. None if earlier slices were not kept."""
    history = solution.history
    boxes = [(range(steps), nodes) for _, nodes in solution.tail.boxes]
    if at_start and len(history) == index:
        history.append(Distributed(boxes, np.zeros((steps, solution.tail.local.shape[1]))))
    if len(history) <= index:
        history.clear()
        return None
    history[index] = history[index].moved(comm, boxes)
    return history[index].local
