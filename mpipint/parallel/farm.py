"""Sharing out independent tasks as the ranks come free. Rank 0 hands them out."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar, cast

from mpi4py import MPI

from mpipint.errors import MpipintError
from mpipint.parallel.failure import abort_on_fault, together, wait_quietly

Label = TypeVar("Label")
Task = TypeVar("Task")
Answer = TypeVar("Answer")
Poll = Callable[..., None]
Worker = Callable[[Task, Poll], Answer]
"""Does a task, and calls its second argument now and then so that rank 0 can serve the others.
It is sent with each task, and so must be picklable."""

_IN_HAND = 2
"""Tasks that a rank holds, so that it has the next one while rank 0 is busy."""
_FEW_RANKS = 10
"""Among up to so many ranks, rank 0 does tasks too. More would lose more by waiting for it."""
_MOST_AHEAD = 2000
"""How far the tasks may run ahead of the oldest unfinished one, which bounds the memory."""


def directed(comm: MPI.Intracomm, job: "Callable[[Farm], Answer]") -> Answer:
    """Run `job` on rank 0 while the others work for it. All get its result or error. Collective."""
    own, result = MPI.Intracomm(comm.Dup()), None
    try:
        with together(comm), abort_on_fault(comm):
            if comm.rank:
                _serve(own)
            else:
                farm = Farm(own)
                try:
                    result = job(farm)
                except MpipintError:
                    farm.dismiss()
                    raise
                farm.dismiss()
    finally:
        own.Free()
    return cast(Answer, comm.bcast(result) if comm.size > 1 else result)


def _serve(comm: MPI.Intracomm) -> None:
    """Do the tasks that rank 0 sends, until it sends none."""
    sends: deque[MPI.Request] = deque()
    while True:
        wait_quietly(lambda: comm.iprobe(0))
        if (message := comm.recv(source=0)) is None:
            MPI.Request.Waitall(list(sends))
            return
        number, work, task = MPI.pickle.loads(message)
        try:
            answer = work(task, lambda *_: None)
        except MpipintError as error:
            answer = error
        sends.append(comm.isend((number, answer), 0))
        _forget_finished(sends)


def _forget_finished(sends: deque[MPI.Request]) -> None:
    while sends and sends[0].Test():
        sends.popleft()


class Farm:
    """Rank 0's side."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.ranks, self._comm = comm.size, comm
        self._in_hand = dict.fromkeys(range(1, comm.size), 0)
        """The tasks that each rank has. The rank that was sent one last comes last."""
        self._sends: deque[MPI.Request] = deque()

    def map(
        self,
        work: Worker[Task, Answer],
        tasks: Iterable[tuple[Label, Task]],
        finished: Callable[[Label, Answer], None] = lambda *_: None,
    ) -> Iterator[tuple[Label, Answer]]:
        """The answers in the order of the tasks. `finished` hears of each one as soon as it is in.

        A task's label stays on rank 0. One map must have ended before the next begins.
        """
        return _Round(self, work, tasks, finished).answers()

    def has_vacancy(self) -> bool:
        _forget_finished(self._sends)
        return min(self._in_hand.values(), default=_IN_HAND) < _IN_HAND

    def send(self, number: int, work: Worker[Task, Answer], task: Task) -> bool:
        """To the rank with the fewest. False if a user's table holds what cannot be sent."""
        rank = min(self._in_hand, key=self._in_hand.__getitem__)
        try:
            message = MPI.pickle.dumps((number, work, task))
        except Exception:  # pickling raises whatever the object does
            return False
        self._sends.append(self._comm.isend(message, rank))
        self._in_hand[rank] = self._in_hand.pop(rank) + 1
        return True

    def arrivals(self) -> Iterator[tuple[int, Any]]:
        """The answers that have come, with their tasks' numbers."""
        status = MPI.Status()
        while self.ranks > 1 and self._comm.iprobe(status=status):
            self._in_hand[status.source] -= 1
            yield self._comm.recv(source=status.source)

    def wait(self) -> None:
        wait_quietly(self._comm.iprobe)

    def dismiss(self) -> None:
        """After an error, the answers that are still to come are thrown away."""
        while any(self._in_hand.values()):
            self.wait()
            list(self.arrivals())
        for rank in range(1, self.ranks):
            self._comm.send(None, rank)
        MPI.Request.Waitall(list(self._sends))


class _Round(Generic[Label, Task, Answer]):
    """One `Farm.map`."""

    def __init__(
        self,
        farm: Farm,
        work: Worker[Task, Answer],
        tasks: Iterable[tuple[Label, Task]],
        finished: Callable[[Label, Answer], None],
    ) -> None:
        self._farm, self._work, self._finished = farm, work, finished
        self._tasks = enumerate(tasks)
        self._unsent: list[tuple[int, Task]] = []
        self._labels: dict[int, Label] = {}
        self._answers: dict[int, Answer] = {}
        self._trouble: Exception | None = None

    def answers(self) -> Iterator[tuple[Label, Answer]]:
        delivered = 0
        while True:
            mine = self._take() if self._unsent or self._farm.ranks <= _FEW_RANKS else None
            self._poll()
            if not self._labels:
                return
            if mine:
                answer = self._work(mine[1], self._poll_aside)
                if self._trouble:
                    raise self._trouble
                self._accept(mine[0], answer)
            elif delivered not in self._answers and not self._unsent:
                self._farm.wait()
            while delivered in self._answers:
                yield self._labels.pop(delivered), self._answers.pop(delivered)
                delivered += 1

    def _take(self) -> tuple[int, Task] | None:
        if self._unsent:
            return self._unsent.pop()
        if len(self._labels) >= _MOST_AHEAD or not (entry := next(self._tasks, None)):
            return None
        number, (label, task) = entry
        self._labels[number] = label
        return number, task

    def _poll_aside(self, *_: object) -> None:
        """Poll from within a task, which is not to blame for what goes wrong here."""
        try:
            if not self._trouble:
                self._poll()
        except Exception as error:
            self._trouble = error

    def _poll(self) -> None:
        for number, answer in self._farm.arrivals():
            if isinstance(answer, MpipintError):
                raise answer
            self._accept(number, answer)
        while not self._unsent and self._farm.has_vacancy() and (entry := self._take()):
            if not self._farm.send(entry[0], self._work, entry[1]):
                self._unsent.append(entry)

    def _accept(self, number: int, answer: Answer) -> None:
        self._finished(self._labels[number], answer)
        self._answers[number] = answer
