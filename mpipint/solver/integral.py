"""Applying an integral along the first axis, when the space ranks each hold a strip of rows."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.parallel import meter
from mpipint.parallel.exchange import Exchange
from mpipint.parallel.layout import shares


class DistributedIntegral:
    """The ranks trade their strips of all lines for all rows of some lines, and back again.

    There is a line for each column of each of so many `slices`.
    """

    def __init__(
        self, comm: MPI.Comm, apply: Callable[[Array], Array], shape: tuple[int, int], slices: int
    ) -> None:
        """`shape` is the grid's rows and columns."""
        self._rows, self._columns = shape
        self._apply = apply
        self._alone = comm.size == 1
        lines = range(slices * self._columns)
        strips = [(rows, lines) for rows in shares(self._rows, comm.size)]
        whole = [(range(self._rows), some) for some in shares(len(lines), comm.size)]
        self._gather = Exchange(comm, strips, whole)
        self._scatter = Exchange(comm, whole, strips)
        self._strip = len(strips[comm.rank][0])
        self._mine = len(whole[comm.rank][1])

    def __call__(self, x: Array) -> Array:
        """The integral of x, which is (slices, this rank's nodes). Collective."""
        with meter.OPERATOR:
            grids = x.reshape(len(x), self._strip, self._columns)
            if self._alone and self._columns > 1:  # each slice is laid out as lines already
                result = np.empty_like(grids)
                for n, grid in enumerate(grids):
                    result[n] = self._apply(grid)
                return result.reshape(x.shape)
            strip = grids.swapaxes(0, 1).reshape(self._strip, len(x) * self._columns)
            strip = self._apply(strip) if self._alone else self._shared(strip)
            back = strip.reshape(self._strip, len(x), self._columns).swapaxes(0, 1)
            return np.ascontiguousarray(back).reshape(x.shape)

    def _shared(self, strip: Array) -> Array:
        lines = np.empty((self._rows, self._mine))
        result = np.empty(strip.shape)
        self._gather(strip, lines)
        self._scatter(self._apply(lines), result)
        return result
