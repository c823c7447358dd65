"""Sharing out independent tasks as the ranks come free. Rank 0 hands them out, and works too."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from mpi4py import MPI

from mpipint.parallel.failure import wait_quietly

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Poll = Callable[..., None]
Worker = Callable[[Task, Poll], Answer]
"""Does a task, and calls its second argument now and then so that rank 0 can serve the others."""

_IN_HAND = 2
"""Tasks that a rank holds, so that it has the next one while rank 0 is busy."""
_MOST_AHEAD = 5000
"""How far the tasks may run ahead of the oldest unfinished one, which bounds the memory."""


def serve(comm: MPI.Intracomm, work: Worker[Task, Answer]) -> None:
    """Do the tasks that rank 0 sends, until it sends none."""
    while True:
        wait_quietly(lambda: comm.iprobe(0))
        if (message := comm.recv(source=0)) is None:
            return
        comm.send((message[0], work(message[1], lambda *_: None)), 0)


class Farm(Generic[Task, Answer]):
    """Rank 0's side. `finished` hears of each answer at once, and `deliver` in the tasks' order.

    `known` gives the answer to a task that needs no work, or None.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        tasks: Iterator[Task],
        known: Callable[[Task], Answer | None],
        finished: Callable[[Task, Answer], None],
        deliver: Callable[[Task, Answer], None],
    ) -> None:
        self.comm, self._tasks = comm, enumerate(tasks)
        self._known, self._finished, self._deliver = known, finished, deliver
        self._waiting: dict[int, Task] = {}
        self._answers: dict[int, Answer] = {}
        self._vacancies = deque(rank for _ in range(_IN_HAND) for rank in range(1, comm.size))
        self._sends: deque[MPI.Request] = deque()
        self._delivered = 0
        self._trouble: Exception | None = None

    def run(self, work: Worker[Task, Answer]) -> None:
        while (mine := self._take()) or self._waiting:
            self._poll()
            if mine:
                answer = work(mine[1], self._poll_aside)
                if self._trouble:
                    raise self._trouble
                self._accept(mine[0], answer)
            elif self._waiting:
                wait_quietly(self.comm.iprobe)
        for rank in range(1, self.comm.size):
            self.comm.send(None, rank)
        MPI.Request.Waitall(list(self._sends))

    def _take(self) -> tuple[int, Task] | None:
        while len(self._waiting) < _MOST_AHEAD and (entry := next(self._tasks, None)):
            self._waiting[entry[0]] = entry[1]
            if (answer := self._known(entry[1])) is None:
                return entry
            self._accept(entry[0], answer, fresh=False)
        return None

    def _poll_aside(self, *_: object) -> None:
        """Poll from within a task, which is not to blame for what goes wrong here."""
        try:
            if not self._trouble:
                self._poll()
        except Exception as error:
            self._trouble = error

    def _poll(self) -> None:
        status = MPI.Status()
        while self.comm.size > 1 and self.comm.iprobe(status=status):
            self._vacancies.append(status.source)
            self._accept(*self.comm.recv(source=status.source))
        while self._vacancies and (entry := self._take()):
            self._sends.append(self.comm.isend(entry, self._vacancies.popleft()))
        while self._sends and self._sends[0].Test():
            self._sends.popleft()

    def _accept(self, number: int, answer: Answer, *, fresh: bool = True) -> None:
        if fresh:
            self._finished(self._waiting[number], answer)
        self._answers[number] = answer
        while self._delivered in self._answers:
            self._deliver(self._waiting.pop(self._delivered), self._answers.pop(self._delivered))
            self._delivered += 1
