"""Progress of a long solve, on standard error."""

import sys
from time import monotonic

from mpi4py import MPI

from mpipint.solver.problem import Problem
from mpipint.solver.solution import Solution

_QUIET_SECONDS = 3.0


class Progress:
    """A monitor that prints a line on rank 0 every few seconds."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._speaks = comm.rank == 0
        self._began = self._spoke = 0.0

    def __call__(self, problem: Problem, solution: Solution) -> None:
        now, work = monotonic(), solution.work
        if not self._began:
            self._began = self._spoke = now
        if self._speaks and now - self._spoke >= _QUIET_SECONDS:
            self._spoke = now
            grid = " x ".join(str(n) for n in (*(len(x) - 1 for x in problem.axes), problem.steps))
            line = f"{now - self._began:5.0f} s  grid {grid}: {solution.steps_done} steps done"
            if work.residuals:
                line += (
                    f", {work.policy_iterations} policy and {work.gmres_iterations} GMRES "
                    f"iterations, residual {work.residuals[-1]:.1e}"
                )
            print(line, file=sys.stderr, flush=True)
