"""Failing together, so that no rank waits for one that has left."""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar, cast

from mpipint.errors import MpipintError

if TYPE_CHECKING:
    from mpi4py import MPI

Value = TypeVar("Value")

PATIENCE = 10.0
"""The seconds for which a rank that has failed waits for the others to stop too."""


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on all ranks an error that any meets. The body must not communicate."""
    try:
        yield
    except Exception as error:
        _share(comm, error)
        raise
    _share(comm, None)


def on_root(comm: MPI.Intracomm, task: Callable[[], Value]) -> Value:
    """Run `task` on rank 0 while the others sleep, and give all its result or its error."""
    if comm.size == 1:
        return task()
    with together(comm), waiting_quietly(comm):
        result = task() if comm.rank == 0 else None
    return cast(Value, comm.bcast(result))


@contextmanager
def failing_together(comm: MPI.Intracomm) -> Iterator[None]:
    """A context that all ranks leave in the same way, or else the job ends. Collective.

    The body may communicate. So a rank that meets an mpipint error alone may have left the others
    waiting for it: it ends the job if they do not come.
    """
    if comm.size == 1:
        yield
        return
    aside = comm.Dup()  # the others may be in the middle of anything on `comm`
    try:
        with abort_on_fault(comm):
            yield
    except MpipintError as error:
        everyone = aside.Ibarrier()
        deadline = time.monotonic() + PATIENCE
        wait_quietly(lambda: everyone.Test() or time.monotonic() > deadline)
        if not everyone.Test():
            _abort(comm, str(error))
        _share(aside, error)
        raise
    else:
        with abort_on_fault(comm):
            wait_quietly(aside.Ibarrier().Test)
            _share(aside, None)
    finally:
        aside.Free()


@contextmanager
def abort_on_fault(comm: MPI.Intracomm) -> Iterator[None]:
    """End the whole job if this rank meets an error that is not one of mpipint's."""
    try:
        yield
    except MpipintError:
        raise
    except BaseException:
        if comm.size > 1:
            _abort(comm, traceback.format_exc())
        raise


@contextmanager
def waiting_quietly(comm: MPI.Intracomm) -> Iterator[None]:
    """A context at whose end the ranks sleep until all have come."""
    try:
        yield
    finally:
        wait_quietly(comm.Ibarrier().Test)


def wait_quietly(done: Callable[[], object]) -> None:
    """Poll without taking a core from the ranks that work, as MPI's own waiting would."""
    pause = 1e-5
    while not done():
        time.sleep(pause)
        pause = min(1.5 * pause, 1e-3)


def _share(comm: MPI.Comm, mine: Exception | None) -> None:
    """Raise the first rank's error on the ranks that have none of their own. Collective."""
    if comm.size == 1 or not comm.allreduce(mine is not None):
        return
    sent = mine if isinstance(mine, MpipintError | None) else MpipintError(repr(mine))
    errors = comm.allgather(sent)
    if mine is None:
        rank, error = next((rank, error) for rank, error in enumerate(errors) if error)
        error.add_note(f"on rank {rank}")
        raise error


def _abort(comm: MPI.Comm, cause: str) -> None:
    from mpi4py import MPI

    try:
        print(f"mpipint: rank {comm.rank} failed\n{cause}", file=sys.stderr, flush=True)
    finally:
        MPI.COMM_WORLD.Abort(1)
