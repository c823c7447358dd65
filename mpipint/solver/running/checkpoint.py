"""When a run is saved, and how it finds its place again.

A run is a fixed sequence of solves. To resume, it starts over, and each solve is handed its saved
`Solution`, finished or not, in place of an empty one.
"""

import signal
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Self

from mpi4py import MPI

from mpipint.errors import InputError, Interrupted
from mpipint.parallel import meter
from mpipint.parallel.failure import on_root
from mpipint.solver.running import checkpoint_file
from mpipint.solver.settings import Solver
from mpipint.solver.solution import Solution


class Signals:
    """A context in which SIGTERM and SIGUSR1 are only noted, in `received`."""

    received = 0

    def __enter__(self) -> Self:
        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGTERM, signal.SIGUSR1) if in_main_thread else ()
        self._handlers = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: object) -> None:
        self.received = number


class Checkpoint:
    """The solutions of the run that `identity` describes, kept at `path`. Collective."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        path: Path,
        interval: float,
        identity: checkpoint_file.Identity,
        signals: Signals,
    ) -> None:
        self.comm, self.path, self.interval, self.identity = comm, path, interval, identity
        with meter.CHECKPOINT:
            self._solutions = checkpoint_file.read(comm, path, identity)
        self._handed_out = 0
        self._saved_at = monotonic()
        self._signals = signals

    def next(self, empty: Solution) -> Solution:
        """The saved solution of the run's next solve, or else `empty`, which is saved from now."""
        if self._handed_out == len(self._solutions):
            self._solutions.append(empty)
        self._handed_out += 1
        saved = self._solutions[self._handed_out - 1]
        if saved.tail.shape != empty.tail.shape or saved.samples.shape != empty.samples.shape:
            raise InputError(f"checkpoint {self.path} was made on other grids than this run's")
        return saved

    def offer(self) -> None:
        """Save if it is time to, and stop if any rank has had a signal."""
        due = monotonic() - self._saved_at >= self.interval
        received = self._signals.received
        urge = self.comm.allreduce(received + 1 if received else int(due), MPI.MAX)
        if urge:
            self.save(must=urge > 1)
        if urge > 1:
            raise Interrupted(
                f"stopped by {signal.Signals(urge - 1).name}; the state is saved in {self.path}, "
                "and the same command resumes from it"
            )

    def save(self, *, must: bool = False) -> None:
        """A disk that fails is no reason to throw away a healthy run, unless that is stopping."""
        try:
            with meter.CHECKPOINT:
                checkpoint_file.write(self.comm, self.path, self.identity, self._solutions)
        except InputError as error:
            if must:
                raise
            warnings.warn(f"{error}; going on without this checkpoint", stacklevel=1)
        self._saved_at = monotonic()


def continuing(solver: Solver, comm: MPI.Intracomm) -> Solver:
    """`solver`, with "auto" held to its checkpoint's method, whatever the ranks now. Collective."""
    if solver.method != "auto" or solver.checkpoint is None:
        return solver
    path = Path(solver.checkpoint)
    return replace(solver, method=on_root(comm, lambda: checkpoint_file.method_in(path)) or "auto")
