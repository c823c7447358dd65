"""A run: a sequence of solves by one method, on one communicator, with one checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from mpipint.kernels import jit
from mpipint.parallel import meter
from mpipint.parallel.failure import abort_on_fault, on_root
from mpipint.solver.problem import Problem
from mpipint.solver.running.checkpoint import Checkpoint, Signals
from mpipint.solver.running.checkpoint_file import Identity
from mpipint.solver.running.sizing import Plan, Resources, Size
from mpipint.solver.settings import Recipe, Solver
from mpipint.solver.solution import Probe, Solution, Solved
from mpipint.solver.stepping import march as stepping

Monitor = Callable[[Problem, Solution], None]
"""Called on each working rank after every policy iteration, window or chunk of steps."""
Value = TypeVar("Value")

_COARSE_TOLERANCE = 1e4
"""How much looser than the finest grid a grid is solved that only provides a start."""


def load(comm: MPI.Intracomm, method: str, dimensions: int) -> None:
    """Import what a method needs and load its kernels, which takes a while. Collective.

    What is measured of a run begins after this.
    """
    if method == "stepping":
        stepping.stepper_for(dimensions)
    else:
        import_module("mpipint.solver.pint.march")
    jit.load(comm)
    meter.reset()


class Run:
    """Solves problems by `solver.method`, which is not "auto". All methods are collective.

    "stepping" and "direct" are sequential: rank 0 solves, and the others wait for its result.
    """

    def __init__(
        self, comm: MPI.Intracomm, solver: Solver, recipe: Recipe, monitor: Monitor | None
    ) -> None:
        self.comm, self.solver, self.recipe, self._monitor = comm, solver, recipe, monitor
        self._workers = comm if solver.method == "pint" else MPI.COMM_SELF
        self._nested = solver.method != "stepping" and recipe.start == "nested"
        self._resources = Resources.of(comm)
        self._checkpoint: Checkpoint | None = None

    def solve(
        self, problem: Problem, probe: Probe | None = None, coarse: Solved | None = None
    ) -> Solved:
        """Solve `problem`, starting from `coarse` if that is given. This uses up its history."""
        if coarse is None and self._nested:
            starts = [problem]
            while smaller := starts[-1].coarser():
                starts.append(replace(smaller, tolerance=_COARSE_TOLERANCE * problem.tolerance))
            while len(starts) > 1:
                coarse = self._solve(starts.pop(), Probe(), coarse)
        return self._solve(problem, probe or Probe(), coarse)

    def resume(self, path: Path, identity: str, signals: Signals) -> None:
        """Go on from the checkpoint at `path` if there is one, and keep it from now on."""

        def open_checkpoint() -> None:
            described = Identity(
                f"{identity}, from the {self.recipe.start} start", self.solver.method
            )
            interval = self.solver.checkpoint_interval
            self._checkpoint = Checkpoint(self._workers, path, interval, described, signals)

        self._as_workers(open_checkpoint)

    def save(self) -> None:
        self._as_workers(lambda: self._checkpoint.save() if self._checkpoint else None)

    def _as_workers(self, task: Callable[[], Value]) -> Value:
        return task() if self._workers is self.comm else on_root(self.comm, task)

    def _solve(self, problem: Problem, probe: Probe, coarse: Solved | None) -> Solved:
        plan = Plan(Size.of(problem), self.solver, self.recipe, self.comm.size)
        solution = Solution(
            np.tile(problem.initial, (3, 1)), np.zeros((len(probe.steps), len(probe.nodes)))
        )

        def march() -> Solution:
            nonlocal solution
            if self._checkpoint:
                solution = self._checkpoint.next(solution)
            self._march(problem, solution, probe, coarse if self._nested else None, plan)
            return Solution(solution.tail, solution.samples, solution.steps_done, solution.work)

        outcome = self._as_workers(march)
        if coarse:
            coarse.solution.history.clear()
        grids = (*(coarse.grids if coarse else ()), (plan, outcome.work))
        return Solved(problem, solution if solution.steps_done else outcome, grids)

    def _march(
        self,
        problem: Problem,
        solution: Solution,
        probe: Probe,
        coarse: Solved | None,
        plan: Plan,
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
            from mpipint.solver.pint.march import AllAtOnce  # see `load`

            marcher = AllAtOnce(self._workers, plan, self._resources)
            marcher.march(problem, solution, probe, coarse, between)


@contextmanager
def running(
    comm: MPI.Intracomm,
    solver: Solver,
    recipe: Recipe,
    identity: Callable[[], str],
    monitor: Monitor | None = None,
) -> Iterator[Run]:
    """A run of the problems that `identity` describes. Its checkpoint ends up complete."""
    with ExitStack() as stack:
        if comm.size > 1:
            comm = MPI.Intracomm(comm.Dup())  # so that no message of the caller's is taken for ours
            stack.callback(comm.Free)
        stack.enter_context(abort_on_fault(comm))
        run = Run(comm, solver, recipe, monitor)
        if solver.checkpoint is not None:
            run.resume(Path(solver.checkpoint), identity(), stack.enter_context(Signals()))
        yield run
        if solver.checkpoint is not None:
            run.save()
