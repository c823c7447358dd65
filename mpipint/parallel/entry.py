"""The way into a public function that is collective."""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from mpi4py import MPI

from mpipint.errors import InputError
from mpipint.parallel import libraries
from mpipint.parallel.failure import failing_together

_ONE_AT_A_TIME = threading.RLock()
"""PETSc is not safe for threads. Several ranks could take the lock in different orders, so there
the caller must see to it."""
_DIFFERENT = (
    "the ranks passed different arguments. All ranks of `comm` work on one problem; to give each "
    "its own, pass comm=MPI.COMM_SELF"
)


def check_agreement(comm: MPI.Intracomm, agrees: bool) -> None:
    """Each rank says whether its arguments are those of rank 0. Collective."""
    if not comm.allreduce(agrees, MPI.LAND):
        raise InputError(_DIFFERENT)


def communicator(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    """The one that the caller gave, or else all ranks."""
    if comm is None:
        libraries.check_launcher(MPI.COMM_WORLD)
        return MPI.COMM_WORLD
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"must be an MPI communicator that has this rank, not {comm!r}", "comm")
    return comm


@contextmanager
def entering(comm: MPI.Intracomm, *arguments: object) -> Iterator[None]:
    """The context of a call whose `arguments` must have the same `repr` on all ranks."""
    if comm.size > 1:
        digests = comm.allgather(hashlib.sha256(repr(arguments).encode()).digest())
        if len(set(digests)) > 1:
            raise InputError(_DIFFERENT)
    with _ONE_AT_A_TIME if comm.size == 1 else nullcontext(), failing_together(comm):
        yield
