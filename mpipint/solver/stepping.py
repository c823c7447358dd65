"""The sequential baseline: one time step after another, on one rank."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.kernels import line
from mpipint.parallel import meter
from mpipint.solver.problem import Problem, Window
from mpipint.solver.solution import Probe, Solution, Work

_CHUNK_VALUES = 2**17
_CHUNK_STEPS = 8


def march(problem: Problem, solution: Solution, probe: Probe, between: Callable[[], None]) -> None:
    """Finish `solution`, a chunk of steps at a time. `between` is called after each chunk."""
    size = len(problem.initial)
    chunk = min(max(_CHUNK_VALUES // size, _CHUNK_STEPS), problem.steps)
    values = np.empty((chunk + 3, size))
    for index, first in problem.remaining(solution.steps_done):
        window, weights = problem.windows[index], problem.weights(index)
        if window.jump and solution.steps_done == first:
            solution.tail[-1] = window.jump(solution.tail[-1])
        with meter.STEPPING:
            if len(problem.axes) == 1:
                advance = _Line(window, weights, problem.tolerance, solution.work).advance
            else:
                from mpipint.solver.plane_stepping import Plane  # its kernels are of no use in 1D

                advance = Plane(window, weights, problem.tolerance, solution.work).advance
            for start in range(solution.steps_done - first, window.steps, chunk):
                steps = slice(start, min(start + chunk, window.steps))
                count = steps.stop - start
                values[:3] = solution.tail
                advance(steps, values[: count + 3])
                if not np.isfinite(values[count + 2].sum()):
                    raise ConvergenceError("the time steps overflowed")
                if len(probe.steps):
                    rows, chosen = probe.among(first + start, count)
                    solution.samples[rows] = values[np.ix_(chosen + 3, probe.nodes)]
                solution.tail[:] = values[count : count + 3]
                solution.steps_done += count
                between()


class _Line:
    """The steps of a window in 1D."""

    def __init__(self, window: Window, weights: Array, tolerance: float, work: Work) -> None:
        self.window, self.weights, self.tolerance, self.work = window, weights, tolerance, work

    def advance(self, steps: slice, values: Array) -> None:
        """Fill `values` after its first three rows, which are the slices before `steps`."""
        operator, weights, n = self.window.operator, self.weights[steps], 0
        fields = self.window.fields(steps, slice(0, values.shape[1]))
        while n < len(weights):
            if not len(operator.far_values):
                n, solves, residual = line.advance(
                    operator.near, weights, *fields, self.tolerance, n, values[1:]
                )
                self.work.policy_iterations += solves
                self.work.residual = max(self.work.residual, residual)
            if n < len(weights):
                step_by_lu(
                    self.window,
                    self.weights,
                    steps.start + n,
                    values[n + 1 : n + 4],
                    self.tolerance,
                    self.work,
                )
                n += 1


def step_by_lu(
    window: Window, weights: Array, n: int, slices: Array, tolerance: float, work: Work
) -> None:
    """Fill slices[2] as step n, by policy iteration with sparse LU: slow, but for any operator."""
    # Only the rare step that needs SciPy's sparse package should wait for it.
    from mpipint.kernels import jit
    from mpipint.parallel.layout import Layout
    from mpipint.parallel.team import Team
    from mpipint.solver import policy
    from mpipint.solver.direct import Direct
    from mpipint.solver.system import System

    jit.load(MPI.COMM_SELF)
    end = float(window.times[n])
    step = replace(window, start=end - window.step, end=end, steps=1)
    team = Team(MPI.COMM_SELF, Layout(1, 1), 1, window.operator.shape)
    try:
        system, direct = System(team, step, weights[n : n + 1], slices[:2]), Direct(team)
        direct.load(system)
        slices[2] = slices[1]
        spent = Work()
        policy.iterate(system, slices[2:], direct, 0.0, tolerance, spent)
    finally:
        team.destroy()
    work.policy_iterations += spent.policy_iterations
    work.residual = max(work.residual, spent.residual)
    work.fallbacks += 1
