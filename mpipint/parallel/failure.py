"""Failing together, so that no rank waits for one that has left."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar, cast

from mpi4py import MPI

from mpipint.errors import MpipintError

Value = TypeVar("Value")


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on all ranks an mpipint error that any meets. The body must not communicate."""
    mine = None
    try:
        yield
    except MpipintError as error:
        mine = error
    if first := next(filter(None, comm.allgather(mine)), None):
        raise mine or first


def on_root(comm: MPI.Intracomm, task: Callable[[], Value]) -> Value:
    """Run `task` on rank 0 while the others sleep, and give all its result or its error."""
    if comm.size == 1:
        return task()
    result = None
    with together(comm):
        try:
            result = task() if comm.rank == 0 else None
        except MpipintError:
            comm.Ibarrier().Wait()
            raise
        wait_quietly(comm.Ibarrier().Test)
    return cast(Value, comm.bcast(result))


def wait_quietly(done: Callable[[], object]) -> None:
    """Poll without taking a core from the ranks that work, as MPI's own waiting would."""
    pause = 1e-5
    while not done():
        time.sleep(pause)
        pause = min(1.5 * pause, 1e-3)


@contextmanager
def abort_on_fault(comm: MPI.Intracomm) -> Iterator[None]:
    """End the whole job if this rank meets an error that the others cannot know of."""
    try:
        yield
    except MpipintError:
        raise
    except (Exception, KeyboardInterrupt):
        if comm.size > 1:
            report = f"mpipint: rank {comm.rank} failed\n{traceback.format_exc()}"
            print(report, file=sys.stderr, flush=True)
            comm.Abort(1)
        raise
