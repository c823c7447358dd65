"""When a run is saved, and how it finds its place again.

To resume, a run starts over. Each solve has a label, and is handed the `Solution` saved under that
label, finished or not, in place of an empty one.
"""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import numpy as np
from mpi4py import MPI

from mpipint.errors import InputError, Interrupted
from mpipint.parallel import meter, process
from mpipint.parallel.failure import on_root
from mpipint.solver.problem import Problem
from mpipint.solver.running import checkpoint_file
from mpipint.solver.running.checkpoint_file import Entry
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.running.planner import Role
from mpipint.solver.running.task import Task
from mpipint.solver.settings import Solver
from mpipint.solver.solution import Solution


class Signals:
    """The signal that has been noted, or 0."""

    received = 0

    def note(self, number: int, frame: object) -> None:
        self.received = number


@contextmanager
def noting_signals() -> Iterator[Signals]:
    """A context in which SIGTERM and SIGUSR1 are only noted."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGTERM, signal.SIGUSR1) if in_main_thread else ()
    signals = Signals()
    with process.handlers_kept(numbers):
        handlers = {number: signal.signal(number, signals.note) for number in numbers}
        try:
            yield signals
        finally:
            for number, handler in handlers.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Checkpoint:
    """The solutions of the run that is its `owner`, kept at `path`. Collective."""

    def __init__(
        self, comm: MPI.Intracomm, path: Path, interval: float, owner: RunIdentity, signals: Signals
    ) -> None:
        self.comm, self.path, self.interval, self.owner = comm, path, interval, owner
        with meter.CHECKPOINT:
            self._entries = checkpoint_file.read(comm, path, owner)
        self._follows_format_1 = True
        """Whether the solves so far are those of format 1, which stored them without labels."""
        self._saved_at = monotonic()
        self._signals = signals

    def claim(self, task: Task) -> Solution | None:
        """The saved solution of a task."""
        entry, problem = self._entry(task.label), task.problem
        if not (entry or task.name) and self._follows_format_1 and task.role is not Role.ESTIMATE:
            entry = self._entry(None)
        if entry is None:
            return None
        saved = entry.solution
        probe = task.probe
        same = saved.samples.shape == probe.shape and entry.sampled in (None, probe.digest)
        if saved.tail.shape[1] != problem.nodes or not (
            same or (probe.is_optional and entry.label)
        ):
            return None
        if entry.grid and not problem.has_fingerprint(entry.grid):
            raise InputError(
                f"checkpoint {self.path} was made with another operator or payoff: a function has "
                "changed, or the version of mpipint. Finish the run as it began, or remove the file"
            )
        if not same:  # round-off on another processor has chosen other nodes
            saved.samples = np.full(probe.shape, np.nan)
        entry.label, entry.sampled = task.label, probe.digest
        return saved

    def keep(self, task: Task, solution: Solution) -> None:
        """Save this solution too from now on, if it is not saved already."""
        if not any(entry.solution is solution for entry in self._entries):
            self._entries = [entry for entry in self._entries if entry.label != task.label]
            self._entries.append(
                Entry(task.label, solution, task.problem.fingerprint, task.probe.digest)
            )
            self._follows_format_1 &= task.role is Role.START

    def method_of(self, label: str) -> str | None:
        """That by which a solve has been begun, if it has."""
        if entry := self._entry(label):
            return entry.solution.work.method
        return self.owner.method if self.has_unlabelled else None

    def has_solved(self, label: str, problem: Problem) -> bool:
        entry = self._entry(label)
        return bool(entry and entry.solution.solves(problem))

    @property
    def released_labels(self) -> list[str]:
        """Those of the solves that an earlier release began, which stored no fingerprints."""
        return [entry.label for entry in self._entries if entry.label and not entry.grid]

    @property
    def has_unlabelled(self) -> bool:
        """Whether some solves have no label yet, so that they must be claimed in their order."""
        return self._entry(None) is not None

    @property
    def signalled(self) -> bool:
        """Whether this rank has been told to stop."""
        return self._signals.received > 0

    def offer(self) -> None:
        """Save if it is time to, and stop if any rank has had a signal."""
        due = monotonic() - self._saved_at >= self.interval
        if self.comm.allreduce(due or self.signalled, MPI.LOR):
            received = self._received()
            self._save(must=received > 0)
            self._stop_on(received)

    def finish(self) -> None:
        """Save, and do not let a signal that came at the last moment go unheeded."""
        if self._save(must=False):  # otherwise the result is all that is left of the run
            self._stop_on(self._received())

    def _entry(self, label: str | None) -> Entry | None:
        return next((each for each in self._entries if each.label == label), None)

    def _received(self) -> int:
        return self.comm.allreduce(self._signals.received, MPI.MAX)

    def _stop_on(self, number: int) -> None:
        if number:
            raise Interrupted(
                f"stopped by {signal.Signals(number).name}; the state is saved in {self.path}, "
                "and the same command resumes from it"
            )

    def _save(self, *, must: bool) -> bool:
        """A disk that fails is no reason to throw away a healthy run, unless that is stopping."""
        try:
            with meter.CHECKPOINT:
                checkpoint_file.write(self.comm, self.path, self.owner, self._entries)
        except InputError as error:
            if must:
                raise
            warnings.warn(f"{error}; going on without this checkpoint", stacklevel=1)
            return False
        finally:
            self._saved_at = monotonic()
        return True


def saved_run(solver: Solver, comm: MPI.Intracomm) -> RunIdentity | None:
    """The run that `solver` would resume, if any. Collective."""
    if solver.checkpoint is None:
        return None
    path = Path(solver.checkpoint)
    return on_root(comm, lambda: checkpoint_file.owner_of(path))
