"""Solving grids side by side, each by a team of consecutive ranks."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from time import monotonic
from typing import NamedTuple

from mpi4py import MPI

from mpipint.errors import ConvergenceError
from mpipint.parallel import meter
from mpipint.parallel.exchange import Distributed
from mpipint.parallel.failure import failing_together, together, wait_quietly
from mpipint.solver.running.checkpoint import Checkpoint
from mpipint.solver.solution import Solution, Start

March = Callable[[MPI.Intracomm, Solution, Start | None, Callable[[], None]], None]
"""Finishes a solution on a team, from a start if there is one. It calls its last argument
wherever the solution could be saved."""

_BETWEEN_MEETINGS = 1.0
"""In seconds. If there is a checkpoint, the teams meet so often to see whether to save it."""


class Job(NamedTuple):
    """`solution` and `start` are spread over all ranks, and not only over the job's own."""

    ranks: int
    solution: Solution
    start: Start | None
    march: March


class _Report(NamedTuple):
    """What the first rank of a team tells all ranks at a meeting."""

    outline: Solution
    done: bool
    failed: bool
    unconverged: ConvergenceError | None


def side_by_side(
    comm: MPI.Intracomm, jobs: Sequence[Job], checkpoint: Checkpoint | None
) -> list[ConvergenceError | None]:
    """Do the jobs, and say which of them did not converge. Other errors are raised. Collective."""
    if jobs[0].ranks < comm.size:
        return _Teams(comm, jobs, checkpoint).work()
    (job,) = jobs
    try:
        job.march(comm, job.solution, job.start, checkpoint.offer if checkpoint else lambda: None)
    except ConvergenceError as error:
        return [error]
    return [None]


class _Teams:
    """Each team works on a copy of its solution, in which the team's ranks count from 0.

    At a meeting all ranks come together, and bring the solutions up to date from those copies. A
    rank that has nothing left to do sleeps until the next one.
    """

    def __init__(
        self, comm: MPI.Intracomm, jobs: Sequence[Job], checkpoint: Checkpoint | None
    ) -> None:
        self._comm, self._jobs, self._checkpoint = comm, jobs, checkpoint
        self._teams: list[range] = []
        self._mine: int | None = None
        for number, job in enumerate(jobs):
            first = self._teams[-1].stop if self._teams else 0
            team = range(first, first + job.ranks)
            self._teams.append(team)
            move = partial(Distributed.onto, comm=comm, team=team)
            copy, start = job.solution.mapped(move), job.start
            if start:
                start = start._replace(history=list(map(move, start.history)))
            if comm.rank in team:
                self._mine, self._copy, self._start = number, copy, start
        self._error: Exception | None = None
        self._stopped = False
        self._met_at = monotonic()

    def work(self) -> list[ConvergenceError | None]:
        with ExitStack() as stack:
            team = self._join(stack)
            if self._mine is not None:
                march = self._jobs[self._mine].march
                try:
                    with failing_together(team):
                        march(team, self._copy, self._start, lambda: self._between(team))
                except Exception as error:
                    if self._stopped:  # all ranks have raised it, at a meeting
                        raise
                    self._error = error
        reports = self._meet(done=True)
        while not all(report.done for report in reports):
            reports = self._meet(done=True)
        return [report.unconverged for report in reports]

    def _join(self, stack: ExitStack) -> MPI.Intracomm:
        if all(len(team) == 1 for team in self._teams):
            return MPI.COMM_SELF
        colour = len(self._teams) if self._mine is None else self._mine
        team = MPI.Intracomm(self._comm.Split(colour, self._comm.rank))
        stack.callback(team.Free)
        return team

    def _between(self, team: MPI.Intracomm) -> None:
        if checkpoint := self._checkpoint:
            due = monotonic() - self._met_at >= min(checkpoint.interval, _BETWEEN_MEETINGS)
            if team.allreduce(due or checkpoint.signalled, MPI.LOR):
                self._meet(done=False)

    def _meet(self, *, done: bool) -> list[_Report]:
        comm, mine, error = self._comm, self._mine, self._error
        report = None
        if mine is not None and comm.rank == self._teams[mine].start:
            unconverged = error if isinstance(error, ConvergenceError) else None
            outline = self._copy.mapped(Distributed.outline)
            report = _Report(outline, done, error is not unconverged, unconverged)
        with meter.WAITING:
            wait_quietly(comm.Ibarrier().Test)
        reports = [each for each in comm.allgather(report) if each]
        for number, (job, team) in enumerate(zip(self._jobs, self._teams, strict=True)):
            held = self._copy if number == mine else reports[number].outline
            job.solution.become(held.mapped(partial(Distributed.shifted, by=team.start)))
            job.solution.work = reports[number].outline.work  # with the same times on all ranks
        self._stopped = True  # unless all ranks get past the following
        if any(report.failed for report in reports):
            with together(comm):
                if error and not isinstance(error, ConvergenceError):
                    raise error
        if self._checkpoint:
            self._checkpoint.offer()
        self._stopped, self._met_at = False, monotonic()
        return reports
