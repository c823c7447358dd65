"""Giving every rank the lists that each of them has made."""

import math

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray
from mpipint.parallel import meter


class Gather:
    """Joins arrays of which this rank has `count` rows, in the order of the ranks. Collective."""

    def __init__(self, comm: MPI.Comm, count: int) -> None:
        self.comm = comm
        self._counts = np.full(comm.size, count)
        if comm.size > 1:
            comm.Allgather(MPI.IN_PLACE, self._counts)

    def __call__(self, rows: AnyArray) -> AnyArray:
        if self.comm.size == 1:
            return rows
        with meter.HALO:
            every = np.empty((self._counts.sum(), *rows.shape[1:]), rows.dtype)
            sizes = math.prod(rows.shape[1:]) * self._counts
            self.comm.Allgatherv(np.ascontiguousarray(rows), (every, sizes))
        meter.count("band", self.comm.size - 1, (self.comm.size - 1) * rows.nbytes)
        return every
