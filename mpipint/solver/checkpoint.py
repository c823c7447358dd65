"""When a run is saved, and how it finds its place again.

A run is a fixed sequence of solves. To resume, it starts over, and each solve is handed its saved
`Solution`, finished or not, in place of an empty one.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

from mpi4py import MPI

from mpipint.errors import Interrupted
from mpipint.parallel import meter
from mpipint.solver import checkpoint_file
from mpipint.solver.solution import Solution

_SIGNALS = signal.SIGTERM, signal.SIGUSR1


class Checkpoint:
    """The solutions of the run that `identity` describes, kept at `path`. Collective."""

    def __init__(self, comm: MPI.Intracomm, path: Path, interval: float, identity: str) -> None:
        self.comm, self.path, self.interval, self.identity = comm, path, interval, identity
        with meter.CHECKPOINT:
            self._solutions = checkpoint_file.read(comm, path, identity)
        self._handed_out = 0
        self._saved_at = monotonic()
        self._signal = 0

    def next(self, empty: Solution) -> Solution:
        """The saved solution of the run's next solve, or else `empty`, which is saved from now."""
        if self._handed_out == len(self._solutions):
            self._solutions.append(empty)
        self._handed_out += 1
        return self._solutions[self._handed_out - 1]

    def offer(self) -> None:
        """Save if it is time to, and stop if any rank has had a signal."""
        due = monotonic() - self._saved_at >= self.interval
        urge = self.comm.allreduce(self._signal + 1 if self._signal else int(due), MPI.MAX)
        if urge:
            self.save()
        if urge > 1:
            raise Interrupted(
                f"stopped by {signal.Signals(urge - 1).name}; the state is saved in {self.path}, "
                "and the same command resumes from it"
            )

    def save(self) -> None:
        with meter.CHECKPOINT:
            checkpoint_file.write(self.comm, self.path, self.identity, self._solutions)
        self._saved_at = monotonic()


@contextmanager
def listening(checkpoint: Checkpoint | None) -> Iterator[None]:
    """Pass SIGTERM and SIGUSR1 on to a checkpoint, if this rank has one, or else ignore them."""

    def note(number: int, frame: object) -> None:
        if checkpoint:
            checkpoint._signal = number

    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, note) for number in _SIGNALS if in_main_thread}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
