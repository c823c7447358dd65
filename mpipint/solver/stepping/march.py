"""Marching through a problem one time step after another, on one rank."""

from collections.abc import Callable

import numpy as np

from mpipint.errors import ConvergenceError
from mpipint.parallel import meter
from mpipint.solver.problem import Problem
from mpipint.solver.solution import Probe, Solution
from mpipint.solver.stepping.base import Stepper
from mpipint.solver.stepping.line import Line

_CHUNK_VALUES = 2**17
_CHUNK_STEPS = 8


def stepper_for(dimensions: int) -> type[Stepper]:
    if dimensions == 1:
        return Line
    from mpipint.solver.stepping.plane import Plane  # a 1D run should not wait for its kernels

    return Plane


def march(problem: Problem, solution: Solution, probe: Probe, between: Callable[[], None]) -> None:
    """Finish `solution`, a chunk of steps at a time. `between` is called after each chunk."""
    size, kind = len(problem.initial), stepper_for(len(problem.axes))
    chunk = min(max(_CHUNK_VALUES // size, _CHUNK_STEPS), problem.steps)
    values = np.empty((chunk + 3, size))
    for index, first in problem.remaining(solution.steps_done):
        window = problem.windows[index]
        if window.jump and solution.steps_done == first:
            solution.tail[-1] = window.jump(solution.tail[-1])
        with meter.STEPPING:
            stepper = kind(window, problem.weights(index), problem.tolerance, solution.work)
            for start in range(solution.steps_done - first, window.steps, chunk):
                count = min(chunk, window.steps - start)
                values[:3] = solution.tail
                stepper.advance(slice(start, start + count), values[: count + 3])
                if not np.isfinite(values[count + 2].sum()):
                    raise ConvergenceError("the time steps overflowed")
                if len(probe.steps):
                    rows, chosen = probe.among(first + start, count)
                    solution.samples[rows] = values[np.ix_(chosen + 3, probe.nodes)]
                solution.tail[:] = values[count : count + 3]
                solution.steps_done += count
                between()
