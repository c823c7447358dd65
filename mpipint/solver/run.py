"""A run: a sequence of solves by one method, on one communicator, with one checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from time import perf_counter

import numpy as np
from mpi4py import MPI

from mpipint.kernels import jit
from mpipint.parallel.failure import abort_on_fault, on_root, together
from mpipint.parallel.layout import Layout
from mpipint.solver import stepping
from mpipint.solver.checkpoint import Checkpoint, listening
from mpipint.solver.problem import Problem
from mpipint.solver.settings import Recipe, Solver
from mpipint.solver.sizing import Size
from mpipint.solver.solution import Probe, Solution, Solved

Monitor = Callable[[Problem, Solution], None]
"""Called on each working rank after every policy iteration, window or chunk of steps."""

_COARSE_TOLERANCE = 1e4
"""How much looser than the finest grid a grid is solved that only provides a start."""


def load(comm: MPI.Intracomm, method: str, dimensions: int) -> None:
    """Import what a method needs and load its kernels, which takes a while. Collective."""
    if method != "stepping":
        import_module("mpipint.solver.all_at_once")
    elif dimensions > 1:
        import_module("mpipint.solver.plane_stepping")
    jit.load(comm)


class Run:
    """Solves problems by `solver.method`, which is not "auto". All methods are collective.

    "stepping" and "direct" are sequential: rank 0 solves, and the others wait for its result.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        solver: Solver,
        recipe: Recipe,
        checkpoint: Checkpoint | None,
        monitor: Monitor | None,
    ) -> None:
        self.comm, self.solver, self.recipe = comm, solver, recipe
        self._checkpoint, self._monitor = checkpoint, monitor
        self._starts_nested = solver.method != "stepping" and recipe.start == "nested"

    def solve(self, problem: Problem, probe: Probe | None = None, coarse: Solved | None = None) -> Solved:
        """Solve `problem`, starting from `coarse` if given, whose history that uses up."""
        if coarse is None and self._starts_nested and (smaller := problem.coarser()):
            loose = problem.tolerance * (1 if probe is _START_ONLY else _COARSE_TOLERANCE)
            coarse = self.solve(replace(smaller, tolerance=loose), _START_ONLY)
        probe, size = probe or Probe(), Size.of(problem)
        layout = size.layout(self.comm.size, self.solver, self.recipe)
        solution = Solution(np.tile(problem.initial, (3, 1)), np.zeros((len(probe.steps), len(probe.nodes))))
        if self._checkpoint:
            solution = self._checkpoint.next(solution)

        def march() -> Solution:
            self._march(problem, solution, probe, coarse if self._starts_nested else None, layout)
            return replace(solution, history=[])

        if self.solver.method == "pint":
            march()
        elif (shared := on_root(self.comm, march)) and self.comm.rank > 0:
            solution = shared
        if coarse:
            coarse.solution.history.clear()
        work = (*coarse.work, solution.work) if coarse else (solution.work,)
        return Solved(problem, solution, layout, size.idle_ranks(self.comm.size, layout, self.recipe), work)

    def _march(
        self, problem: Problem, solution: Solution, probe: Probe, coarse: Solved | None, layout: Layout
    ) -> None:
        began = perf_counter() - solution.work.seconds

        def between() -> None:
            solution.work.seconds = perf_counter() - began
            if self._monitor:
                self._monitor(problem, solution)
            if self._checkpoint:
                self._checkpoint.offer()

        if self.solver.method == "stepping":
            stepping.march(problem, solution, probe, between)
        else:
            from mpipint.solver.all_at_once import AllAtOnce  # see `load`

            direct = self.solver.method == "direct"
            marcher = AllAtOnce(MPI.COMM_SELF if direct else self.comm, layout, self.recipe, direct=direct)
            marcher.march(problem, solution, probe, coarse, between)


_START_ONLY = Probe()


@contextmanager
def running(
    comm: MPI.Intracomm, solver: Solver, recipe: Recipe, identity: str, monitor: Monitor | None = None
) -> Iterator[Run]:
    """A run of the problems that `identity` describes. Its checkpoint ends up complete."""
    with ExitStack() as stack:
        stack.enter_context(abort_on_fault(comm))
        checkpoint = None
        if solver.checkpoint is not None:
            arguments = Path(solver.checkpoint), solver.checkpoint_interval, f"{identity}, {solver.method} from the {recipe.start} start"
            if solver.method == "pint":
                checkpoint = Checkpoint(comm, *arguments)
            else:
                with together(comm):
                    checkpoint = Checkpoint(MPI.COMM_SELF, *arguments) if comm.rank == 0 else None
            stack.enter_context(listening(checkpoint))
        yield Run(comm, solver, recipe, checkpoint, monitor)
        if solver.checkpoint is not None and solver.method == "pint":
            checkpoint.save()
        elif solver.checkpoint is not None:
            on_root(comm, lambda: checkpoint and checkpoint.save())
