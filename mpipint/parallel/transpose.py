"""The distributed transpose."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray, Array, Indices, Mask
from mpipint.kernels import packing
from mpipint.parallel import machine, meter
from mpipint.parallel.layout import divided_up

SHARED_FROM = 2**19
"""The entries per rank from which shared memory repays its set-up."""
_MARGIN = 4
"""How many times the shared memory that is needed must be free. To run out of it is fatal."""


class Transpose:
    """Moves a real matrix between "some rows, all columns" and "all rows, some columns".

    Rank p has rows[p] on the first side and columns[p] on the second, where its rows are padded to
    a multiple of `multiple`. The first side is kept in the order in which it is sent, and is
    reached through `put` and `take`. The second is the array `columns`. A rank's own block is
    shared by both sides, so that it is never copied and one rank needs no exchange at all.

    Ranks on one host share all their blocks in that way, if they are large: the exchange is then
    only a barrier. The host must have room for the `copies` that this and other communicators make
    at the same time. Creating and destroying a transpose is collective.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        rows: Sequence[range],
        columns: Sequence[range],
        dtype: type,
        multiple: int = 1,
        copies: int = 1,
    ) -> None:
        self.comm, me = comm, comm.rank
        heights = np.array([len(share) for share in rows])
        self._edges = np.array([0, *(share.stop for share in columns)])
        self._pitches = divided_up(np.diff(self._edges), multiple) * multiple
        block_sizes = heights[me] * self._pitches
        column_sizes = heights * self._pitches[me]
        column_starts = np.cumsum(column_sizes) - column_sizes
        size = column_sizes.sum()
        block_sizes[me] = column_sizes[me] = 0
        block_starts = np.cumsum(block_sizes) - block_sizes

        ends = np.cumsum(heights.sum() * self._pitches)
        self._shared = _shared_memory(comm, int(ends[-1]), np.dtype(dtype).itemsize, copies)
        if self._shared is None:
            self._buffer: AnyArray = np.zeros(size + block_sizes.sum(), dtype)
            self._starts, first = size + block_starts, 0
            self._starts[me] = column_starts[me]
        else:
            memory: Any = self._shared.Shared_query(0)[0]
            self._buffer = np.frombuffer(memory, dtype)
            self._starts = ends - heights[me:].sum() * self._pitches
            first = ends[me] - size
            self._buffer[first : first + size] = 0
            self._shared.Fence()
        self.columns = self._buffer[first : first + size].reshape(heights.sum(), self._pitches[me])
        self._blocks = self._buffer[size:], (block_sizes, block_starts)
        self._columns = self._buffer[:size], (column_sizes, column_starts)
        self._map = self._starts, self._edges, self._pitches, self._buffer

    def put(self, values: AnyArray, first_row: int = 0) -> None:
        """Set some of this rank's rows."""
        packing.put(values, first_row, *self._map)

    def take(self, values: AnyArray, first_row: int = 0) -> None:
        """Copy some of this rank's rows into `values`."""
        packing.take(values, first_row, *self._map)

    def take_masked(self, values: Array, mask: Mask) -> None:
        """Copy this rank's rows into `values`, with 0 where `mask` is false."""
        packing.take_masked(values, mask, *self._map)

    def locate(self, rows: Indices, columns: Indices) -> Indices:
        """The positions, for `add`, of some entries of this rank's rows."""
        return packing.locate(rows, columns, self._starts, self._edges, self._pitches)

    def add(self, positions: Indices, amounts: Array) -> None:
        packing.add_at(positions, amounts, self._buffer)

    def forward(self) -> None:
        """Rows to columns. Collective."""
        self._exchange(self._blocks, self._columns)

    def backward(self) -> None:
        """Columns to rows. Collective."""
        self._exchange(self._columns, self._blocks)

    def destroy(self) -> None:
        if self._shared is not None:
            self._shared.Free()

    def _exchange(
        self,
        send: tuple[AnyArray, tuple[AnyArray, AnyArray]],
        receive: tuple[AnyArray, tuple[AnyArray, AnyArray]],
    ) -> None:
        if self.comm.size > 1:
            with meter.TRANSPOSE:
                if self._shared is None:
                    self.comm.Alltoallv(send, receive)
                else:
                    self._shared.Fence()
            sizes = send[1][0]
            meter.count("transpose", int((sizes > 0).sum()), int(sizes.sum()) * send[0].itemsize)


def _shared_memory(comm: MPI.Comm, entries: int, itemsize: int, copies: int) -> MPI.Win | None:
    """Memory for all the ranks, if they are on one host that has ample room for it."""
    if comm.size == 1 or entries < SHARED_FROM * comm.size:
        return None
    size = entries * itemsize
    host = MPI.Intracomm(comm.Split_type(MPI.COMM_TYPE_SHARED))
    fits = host.size == comm.size and machine.free_shared_memory() > _MARGIN * copies * size
    host.Free()
    if not comm.allreduce(fits, MPI.LAND):
        return None
    try:
        shared = MPI.Win.Allocate_shared(size if comm.rank == 0 else 0, comm=MPI.Intracomm(comm))
        shared.Shared_query(0)
    except MPI.Exception:  # not every one-sided layer of MPI offers shared memory
        shared = None
    return shared if comm.allreduce(shared is not None, MPI.LAND) else None
