"""A run: the solves of one request, on one communicator, with one checkpoint."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

from mpipint import files
from mpipint.errors import ConvergenceError
from mpipint.parallel import meter, process
from mpipint.parallel.failure import on_root
from mpipint.solver.plan import Plan, Size
from mpipint.solver.problem import Problem
from mpipint.solver.running.checkpoint import Checkpoint, Signals, noting_signals
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.running.planner import Need, Planner, Role
from mpipint.solver.running.task import Task
from mpipint.solver.running.teams import Job, side_by_side
from mpipint.solver.solution import Probe, Solution, Solved, Start
from mpipint.solver.stepping import march as stepping

Monitor = Callable[[Problem, Solution], None]
"""Called on each working rank after every policy iteration, window or chunk of steps."""

_START_TOLERANCE = {"pint": 1e6, "direct": 1e6, "stepping": 1e3}
"""A grid that only provides a start is solved to a tolerance that is so many times looser. Stepping
gets less, since it has no start itself."""
_ALWAYS_KEPT = 2**21
"""Stepping keeps all slices of a grid with so few unknowns, in case `pint` will start from it."""


class Run:
    """Solves problems as the `planner` says. All methods are collective."""

    def __init__(self, comm: MPI.Intracomm, planner: Planner, monitor: Monitor | None) -> None:
        self.comm, self.planner, self._monitor = comm, planner, monitor
        self._checkpoint: Checkpoint | None = None
        self._names: set[str] = set()

    def solve(self, task: Task) -> Solved:
        return self.solve_all([task])[0]

    def solve_all(self, tasks: Sequence[Task]) -> list[Solved]:
        """The tasks must be independent, since they may be solved side by side."""
        if len(tasks) > 1 and self._checkpoint and self._checkpoint.has_unlabelled:
            return [self.solve(task) for task in tasks]
        return self._solve_all(tasks, [False] * len(tasks))

    def takes_up(self, task: Task) -> bool:
        """Claim the checkpoint's work on this task for `solve`. False if there is none."""
        return self._claim(task) is not None

    @property
    def released_labels(self) -> list[str]:
        return self._checkpoint.released_labels if self._checkpoint else []

    def resume(self, path: Path, owner: RunIdentity, signals: Signals) -> None:
        """Go on from the checkpoint at `path` if there is one, and keep it from now on."""
        planner = self.planner
        identity = owner.identity | {"start": planner.recipe.start}
        owner = owner._replace(identity=identity, method=planner.binding)
        interval = planner.solver.checkpoint_interval
        self._checkpoint = Checkpoint(self.comm, path, interval, owner, signals)

    def finish(self) -> None:
        if self._checkpoint:
            self._checkpoint.finish()

    def _solve_all(self, tasks: Sequence[Task], wanted: Sequence[bool]) -> list[Solved]:
        """`wanted` says which of the tasks a finer grid is waiting to start from."""
        if not tasks:
            return []
        needs = list(map(self._need, tasks, wanted))
        plans = {k: c.plan for each in self.planner.rounds(needs) for k, c in each.items()}
        wants = [plans[k].wants_start for k in range(len(tasks))]
        if self.planner.resources.cores > 1 and not any(wants) and (both := self._beside(tasks)):
            return both
        given = self._solve_starts([task.start for task in tasks], wants)
        tasks = [task._replace(start=start) for task, start in zip(tasks, given, strict=True)]
        nested = self._solve_starts(list(map(self._coarser, tasks, wants)), wants)

        if tasks[0].role is not Role.START:
            meter.batches.append(list(map(_described, tasks, needs)))
        starts = [own or other for own, other in zip(nested, given, strict=True)]
        solutions = [self._claim(task) or Solution.empty(task.probe) for task in tasks]
        # The rounds are planned anew for what a checkpoint or a failure has left to do.
        while left := [k for k, task in enumerate(tasks) if not solutions[k].solves(task.problem)]:
            pinned = [needs[k]._replace(method=plans[k].method) for k in left]
            first, *_ = self.planner.rounds(pinned)
            chosen = {left[number]: choice.plan for number, choice in first.items()}
            plans |= chosen
            self._do_round([(tasks[k], chosen[k], solutions[k], starts[k]) for k in chosen])

        results = []
        for k, (task, solution, own) in enumerate(zip(tasks, solutions, nested, strict=True)):
            grids = *(own.grids if own else ()), (plans[k], solution.work)
            results.append(Solved(self.comm, task.problem, solution, grids, given[k]))
            if own:
                own.solution.history.clear()
        return results

    def _beside(self, tasks: Sequence[Task]) -> list[Solved]:
        """Solve tasks side by side with their starts, which they turn out not to need.

        Returns nothing unless all the starts are still to be solved.
        """
        starts = [task.start for task in tasks if isinstance(task.start, Task)]
        if len(starts) < len(tasks):
            return []
        solved = self.solve_all([*starts, *(task._replace(start=None) for task in tasks)])
        pairs = zip(solved[: len(tasks)], solved[len(tasks) :], strict=True)
        return [replace(fine, coarse=coarse) for coarse, fine in pairs]

    def _solve_starts(
        self, starts: Sequence[Solved | Task | None], wanted: Sequence[bool]
    ) -> list[Solved | None]:
        """With a solution in place of each task."""
        tasks = {k: start for k, start in enumerate(starts) if isinstance(start, Task)}
        solved = iter(self._solve_all([*tasks.values()], [wanted[k] for k in tasks]))
        return [next(solved) if isinstance(start, Task) else start for start in starts]

    def _need(self, task: Task, wanted: bool) -> Need:
        size, start = Size.of(task.problem), task.start
        started = isinstance(start, Task) or bool(start and start.as_start)
        may_be_wanted = not task.final and size.unknowns <= _ALWAYS_KEPT
        keeps = wanted or task.for_adjoint or (may_be_wanted and self.planner.method != "stepping")
        method = self._checkpoint.method_of(task.label) if self._checkpoint else None
        return Need(size, task.role, started, keeps, method, task.for_adjoint)

    def _coarser(self, task: Task, wants_start: bool) -> Task | None:
        """The task that gives the nested start, if one is wanted and none is at hand."""
        is_first = task.name not in self._names
        self._names.add(task.name)
        if not wants_start or (isinstance(task.start, Solved) and task.start.as_start):
            return None
        if not (problem := task.problem.coarser()):
            return None
        # Only the coarser grids of the first task cannot be mistaken for other tasks of its name.
        name = task.name if is_first or task.role is Role.START else f"for {task.label}"
        coarser = Task(problem, Probe(), name, Role.START)
        saved = self._checkpoint
        if saved and saved.has_solved(task.label, task.problem):  # a start is then only listed
            return coarser if saved.has_solved(coarser.label, problem) else None
        return coarser

    def _claim(self, task: Task) -> Solution | None:
        if not self._checkpoint:
            return None
        return self._checkpoint.claim(task)

    def _do_round(self, entries: Sequence[tuple[Task, Plan, Solution, Solved | None]]) -> None:
        """Solve some tasks side by side. Where `pint` fails, stepping may be left to finish."""
        jobs = []
        for task, plan, solution, coarse in entries:
            if self._checkpoint:
                self._checkpoint.keep(task, solution)
            start = coarse.as_start if coarse and plan.wants_start else None
            start = start and start._replace(disposable=coarse is not task.start)
            jobs.append(Job(plan.ranks, solution, start, partial(self._march, task, plan)))
        errors = side_by_side(self.comm, jobs, self._checkpoint)
        for (task, plan, solution, _), error in zip(entries, errors, strict=True):
            if error and plan.method == "pint" and plan.recipe.may_step:
                self._turn_to_stepping(error)
                solution.work.fallbacks += 1
            elif error and task.role is Role.START:
                raise ConvergenceError(f"{error}, on a coarser grid that gives the start")
            elif error:
                raise error

    def _turn_to_stepping(self, error: ConvergenceError) -> None:
        if self.planner.method != "stepping":
            warnings.warn(f"pint has failed ({error}); going on by stepping", stacklevel=1)
            self.planner.turn_to_stepping()
            if self._checkpoint:
                self._checkpoint.owner = self._checkpoint.owner._replace(method="stepping")

    def _march(
        self,
        task: Task,
        plan: Plan,
        team: MPI.Intracomm,
        solution: Solution,
        start: Start | None,
        offer: Callable[[], None],
    ) -> None:
        problem, work = task.problem, solution.work
        if task.role is Role.START:
            loose = _START_TOLERANCE[plan.method] * problem.tolerance.residual
            problem = replace(problem, tolerance=problem.tolerance._replace(residual=loose))
        work.method, work.ranks = plan.method, plan.ranks
        began = perf_counter() - work.seconds

        def between() -> None:
            work.seconds = perf_counter() - began
            if self._monitor:
                self._monitor(problem, solution)
            offer()

        if plan.method == "stepping":
            stepping.march(team, problem, solution, task.probe, between, keep=plan.keeps)
        else:
            from mpipint.solver.pint.march import AllAtOnce  # see `loading.load`

            marcher = AllAtOnce(team, plan, self.planner.resources)
            keep = task.for_adjoint or not task.final
            marcher.march(problem, solution, task.probe, start, between, keep=keep)


def _described(task: Task, need: Need) -> dict[str, Any]:
    """For a run record, from which the run can be projected to other ranks."""
    return {"size": vars(need.size), "role": task.role.value, "started": task.start is not None}


@contextmanager
def running(
    comm: MPI.Intracomm,
    planner: Planner,
    identity: Callable[[], dict[str, Any]] = dict,
    monitor: Monitor | None = None,
    meshes: Callable[[], Sequence[dict[str, Any]]] = list,
    edition: int | None = None,
) -> Iterator[Run]:
    """A run of the problems that `identity` describes. Its checkpoint ends up complete.

    `meshes` and `edition` are as in `RunIdentity`.
    """
    with ExitStack() as stack:
        if comm.size > 1:
            comm = MPI.Intracomm(comm.Dup())  # so that no message of the caller's is taken for ours
            stack.callback(comm.Free)
            stack.enter_context(process.old_objects_frozen())
        run = Run(comm, planner, monitor)
        if (path := planner.solver.checkpoint) is not None:
            on_root(comm, lambda: stack.enter_context(files.owning(Path(path))))
            signals = stack.enter_context(noting_signals())
            run.resume(Path(path), RunIdentity(identity(), "", meshes(), edition), signals)
        yield run
        run.finish()
