"""A run: a sequence of solves by one method, on one communicator, with one checkpoint."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

from mpi4py import MPI

from mpipint.errors import ConvergenceError
from mpipint.kernels import jit
from mpipint.parallel import meter
from mpipint.parallel.failure import on_root, together, waiting_quietly
from mpipint.parallel.resources import Resources
from mpipint.solver.problem import Problem
from mpipint.solver.running.checkpoint import Checkpoint, Signals, noting_signals
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.running.sizing import Plan, Size
from mpipint.solver.settings import Recipe, Solver
from mpipint.solver.solution import NO_TAIL, Probe, Solution, Solved, Work
from mpipint.solver.stepping import march as stepping
from mpipint.space.operator import forget_stencil

Monitor = Callable[[Problem, Solution], None]
"""Called on each working rank after every policy iteration, window or chunk of steps."""
Value = TypeVar("Value")

_START_TOLERANCE = 1e6
"""A grid that only provides a start is solved to a tolerance that is so many times looser."""


def load(comm: MPI.Intracomm, solver: Solver, dimensions: int) -> None:
    """Import what a method needs and load its kernels, which takes a while. Collective.

    What is measured of a run begins after this.
    """
    if solver.method == "stepping":
        stepping.stepper_for(dimensions, solver.workers(comm.size))  # this imports its kernels
    else:
        import_module("mpipint.solver.pint.march")
    load_kernels(comm)
    meter.reset()


def load_kernels(comm: MPI.Intracomm) -> None:
    """Rank 0 goes first and fills the cache on disk. One rank of each other host follows, in case
    it has another disk or processor. The remaining ranks then only read."""
    if not comm.allreduce(jit.pending()):
        return
    host = comm.Split_type(MPI.COMM_TYPE_SHARED)
    turns = comm.rank == 0, host.rank == 0, True
    host.Free()
    for my_turn in turns:
        with together(comm), waiting_quietly(comm):
            if my_turn:
                jit.load()


class Run:
    """Solves problems by `solver.method`, which is not "auto". All methods are collective.

    If the method uses rank 0 alone, the others wait for its result.
    """

    def __init__(
        self, comm: MPI.Intracomm, solver: Solver, recipe: Recipe, monitor: Monitor | None
    ) -> None:
        self.comm, self.solver, self.recipe, self._monitor = comm, solver, recipe, monitor
        self._workers = comm if solver.workers(comm.size) == comm.size else MPI.COMM_SELF
        self._nested = solver.method != "stepping" and recipe.start == "nested"
        self._resources = Resources.of(comm)
        self._checkpoint: Checkpoint | None = None

    def solve(
        self,
        problem: Problem,
        probe: Probe | None = None,
        coarse: Solved | None = None,
        name: str = "",
        *,
        inherit: bool = True,
    ) -> Solved:
        """Solve `problem`, starting from the history of `coarse` if that is given.

        `name` tells it from the run's other problems of the same size. A checkpoint of format
        version 1 has no names, and hands out its solves in the order in which they were made. So
        `inherit` must be false unless this is just the solve that came next in that release.
        """
        starts: list[Problem] = []
        if coarse is None and self._nested:
            loose = problem.tolerance._replace(
                residual=_START_TOLERANCE * problem.tolerance.residual
            )
            smaller = problem.coarser()
            while smaller:
                starts.append(replace(smaller, tolerance=loose))
                smaller = smaller.coarser()
        grids: list[tuple[Plan, Work]] = []
        for each in (*reversed(starts), problem):
            if each is not problem and not self._nested:
                continue  # stepping has taken over, and needs no start
            wanted = probe if probe and each is problem else Probe()
            try:
                solved = self._solve(each, wanted, coarse, name, inherit)
            except ConvergenceError as error:
                if each is problem:
                    raise
                raise ConvergenceError(f"{error}, on a coarser grid that gives the start") from None
            if coarse and starts:
                coarse.solution.history.clear()
            grids += solved.grids
            coarse = solved
        return replace(solved, grids=tuple(grids))

    def takes_up(self, problem: Problem, probe: Probe | None) -> bool:
        """Claim the checkpoint's work on this problem for `solve`. False if there is none."""
        probe = probe or Probe()
        label = _label("", problem, probe)

        def claim() -> bool:
            checkpoint = self._checkpoint
            return bool(checkpoint and checkpoint.claim(label, problem.nodes, probe, inherit=True))

        return self._as_workers(claim)

    def resume(self, path: Path, identity: dict[str, Any], edition: int, signals: Signals) -> None:
        """Go on from the checkpoint at `path` if there is one, and keep it from now on."""

        def open_checkpoint() -> None:
            owner = RunIdentity(
                identity | {"start": self.recipe.start}, self.solver.method, edition
            )
            interval = self.solver.checkpoint_interval
            self._checkpoint = Checkpoint(self._workers, path, interval, owner, signals)

        self._as_workers(open_checkpoint)

    def finish(self) -> None:
        self._as_workers(lambda: self._checkpoint.finish() if self._checkpoint else None)

    def _as_workers(self, task: Callable[[], Value]) -> Value:
        return task() if self._workers is self.comm else on_root(self.comm, task)

    def _solve(
        self, problem: Problem, probe: Probe, coarse: Solved | None, name: str, inherit: bool
    ) -> Solved:
        solution = Solution.empty(probe)
        remaining = problem
        if self._checkpoint:
            label = _label(name, problem, probe)
            if saved := self._checkpoint.claim(label, problem.nodes, probe, inherit):
                solution = saved
            else:
                self._checkpoint.keep(label, solution)

        def march() -> Solution:
            self._march(remaining, solution, probe, coarse if self._nested else None)
            return Solution(NO_TAIL, solution.samples, solution.steps_done, solution.work)

        try:
            outcome = self._as_workers(march)
        except ConvergenceError as error:
            if not (self.recipe.may_step and self.solver.method == "pint"):
                raise
            warnings.warn(f"pint has failed ({error}); going on by stepping", stacklevel=1)
            remaining = self._turn_to_stepping(problem, solution)
            outcome = self._as_workers(march)
        if self._workers is not self.comm and self.comm.rank > 0:
            solution = outcome
        return Solved(self.comm, problem, solution, ((self._plan(problem), outcome.work),))

    def _turn_to_stepping(self, problem: Problem, solution: Solution) -> Problem:
        """Give up the unfinished window. Returns the problem without that window's step
        condition, which has been applied already."""
        self.solver = replace(self.solver, method="stepping", space_ranks=None)
        self._workers, self._nested = MPI.COMM_SELF, False
        stepping.stepper_for(len(problem.axes), 1)  # this imports its kernels
        load_kernels(self.comm)
        solution.spread(self.comm, problem, 1)
        if self._checkpoint:
            self._checkpoint.hand_over(self._workers, "stepping")
        solution.iterate = None
        solution.work.fallbacks += 1
        index, _ = next(problem.remaining(solution.steps_done))
        windows = list(problem.windows)
        windows[index] = replace(windows[index], condition=None)
        return replace(problem, windows=tuple(windows))

    def _plan(self, problem: Problem) -> Plan:
        return Plan(Size.of(problem), self.solver, self.recipe, self.comm.size)

    def _march(
        self,
        problem: Problem,
        solution: Solution,
        probe: Probe,
        coarse: Solved | None,
    ) -> None:
        began = perf_counter() - solution.work.seconds

        def between() -> None:
            solution.work.seconds = perf_counter() - began
            if self._monitor:
                self._monitor(problem, solution)
            if self._checkpoint:
                self._checkpoint.offer()

        if self.solver.method == "stepping":
            stepping.march(self._workers, problem, solution, probe, between)
        else:
            from mpipint.solver.pint.march import AllAtOnce  # see `load`

            marcher = AllAtOnce(self._workers, self._plan(problem), self._resources)
            marcher.march(problem, solution, probe, coarse, between)


def _label(name: str, problem: Problem, probe: Probe) -> str:
    rows, *others = problem.shape
    sizes = "x".join(map(str, (rows, *(others or [1]), problem.steps)))
    return f"{sizes} sampled {len(probe.steps)} {name}".strip()


@contextmanager
def running(
    comm: MPI.Intracomm,
    solver: Solver,
    recipe: Recipe,
    identity: Callable[[], dict[str, Any]],
    monitor: Monitor | None = None,
    edition: int = 1,
) -> Iterator[Run]:
    """A run of the problems that `identity` describes. Its checkpoint ends up complete."""
    with ExitStack() as stack:
        stack.callback(forget_stencil)
        if comm.size > 1:
            comm = MPI.Intracomm(comm.Dup())  # so that no message of the caller's is taken for ours
            stack.callback(comm.Free)
        run = Run(comm, solver, recipe, monitor)
        if solver.checkpoint is not None:
            signals = stack.enter_context(noting_signals())
            run.resume(Path(solver.checkpoint), identity(), edition, signals)
        yield run
        if solver.checkpoint is not None:
            run.finish()
