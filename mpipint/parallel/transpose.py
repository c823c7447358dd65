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

    On the second side, rank p has columns[p]. That is the array `columns`, whose rows are padded
    to a multiple of `multiple`. The first side can be shared out in several ways, which are the
    `sharings`. Each has an entry of `rows`, and all use the same memory, one at a time.

    A rank's own block belongs to both sides, so that it is never copied and one rank needs no
    exchange at all. Ranks on one host share all their blocks in that way, if they are large: the
    exchange is then only a barrier. The host must have room for the `copies` that this and other
    communicators make at the same time. Creating and destroying a transpose is collective.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        sharings: Sequence[Sequence[range]],
        columns: Sequence[range],
        dtype: type,
        multiple: int = 1,
        copies: int = 1,
    ) -> None:
        self.comm, me = comm, comm.rank
        self.edges = np.array([0, *(share.stop for share in columns)])
        self.pitches = divided_up(np.diff(self.edges), multiple) * multiple
        height = max(rows[-1].stop for rows in sharings)
        sizes = height * self.pitches
        self.shared = _shared_memory(comm, int(sizes.sum()), np.dtype(dtype).itemsize, copies)
        if self.shared is None:
            most = max(len(rows[me]) for rows in sharings)
            others = most * (self.pitches.sum() - self.pitches[me])
            self.buffer: AnyArray = np.zeros(sizes[me] + others, dtype)
            self.origins = np.zeros_like(sizes)
        else:
            memory: Any = self.shared.Shared_query(0)[0]
            self.buffer = np.frombuffer(memory, dtype)
            self.origins = np.cumsum(sizes) - sizes
        own = self.buffer[self.origins[me] :][: sizes[me]]
        self.columns = own.reshape(height, self.pitches[me])
        if self.shared is not None:
            self.columns[:] = 0
            self.shared.Fence()
        self.rows = [Rows(self, rows) for rows in sharings]

    def destroy(self) -> None:
        if self.shared is not None:
            self.shared.Free()


class Rows:
    """The side of a `transpose` on which rank p has rows[p], kept in the order of sending."""

    def __init__(self, transpose: Transpose, rows: Sequence[range]) -> None:
        self._comm, self._shared = transpose.comm, transpose.shared
        me, pitches, size = self._comm.rank, transpose.pitches, transpose.columns.size
        block_sizes = len(rows[me]) * pitches
        column_sizes = np.array([len(share) for share in rows]) * pitches[me]
        column_starts = np.cumsum(column_sizes) - column_sizes
        block_sizes[me] = column_sizes[me] = 0
        block_starts = np.cumsum(block_sizes) - block_sizes
        if self._shared is None:
            starts = size + block_starts
            starts[me] = column_starts[me]
        else:
            starts = transpose.origins + rows[me].start * pitches
        self._buffer = buffer = transpose.buffer
        self._blocks = buffer[size:], (block_sizes.tolist(), block_starts.tolist())
        self._columns = buffer[:size], (column_sizes.tolist(), column_starts.tolist())
        self._map = starts, transpose.edges, pitches
        self._to_columns, self._from_columns = (
            (int(np.count_nonzero(sizes)), int(sizes.sum()) * buffer.itemsize)
            for sizes in (block_sizes, column_sizes)
        )

    def put(self, values: Array, first_row: int = 0) -> None:
        """Set some of this rank's rows."""
        packing.put(values, first_row, *self._map, self._buffer)

    def take(self, values: Array, first_row: int = 0) -> None:
        """Copy some of this rank's rows into `values`."""
        packing.take(values, first_row, *self._map, self._buffer)

    def take_masked(self, values: Array, mask: Mask) -> None:
        """Copy this rank's rows into `values`, with 0 where `mask` is false."""
        packing.take_masked(values, mask, *self._map, self._buffer)

    def locate(self, rows: Indices, columns: Indices) -> Indices:
        """The positions, for `add`, of some entries of this rank's rows."""
        return packing.locate(rows, columns, *self._map)

    def add(self, positions: Indices, amounts: Array) -> None:
        packing.add_at(positions, amounts, self._buffer)

    def to_columns(self) -> None:
        """Collective."""
        self._exchange(self._blocks, self._columns, self._to_columns)

    def from_columns(self) -> None:
        """Collective."""
        self._exchange(self._columns, self._blocks, self._from_columns)

    def _exchange(self, send: Any, receive: Any, traffic: tuple[int, int]) -> None:
        if self._comm.size > 1:
            with meter.TRANSPOSE:
                if self._shared is None:
                    self._comm.Alltoallv(send, receive)
                else:
                    self._shared.Fence()
            meter.count("transpose", *traffic)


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
