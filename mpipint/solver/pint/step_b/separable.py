"""Step (b) for a separable operator, on any number of axes: an exact solve.

Along every axis but the first, a matrix product takes the data to that axis's eigenvectors, or
modes. What is left is a tridiagonal system along the first axis for each mode and frequency. Space
ranks solve these in a pipeline, and so compute just what one rank would.
"""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray, Array
from mpipint.kernels import tridiagonal
from mpipint.parallel import meter
from mpipint.parallel.layout import as_slice, pipeline_pieces, shares
from mpipint.solver.pint.step_b.tuned import Tuned
from mpipint.space.operator import Operator

_IN_CACHE = 2**15
"""The entries that go through the products of all axes at a time."""


class Separable(Tuned):
    def prepare(self, operator: Operator, smallest: float) -> None:
        partition, (size, parts, _) = self.partition, self.shape
        if self.operator is None:
            shape = size, parts, len(partition.rows), partition.columns
            self._modal: AnyArray = np.empty(shape, self.dtype)
            self._pivots: AnyArray = np.empty((len(self.shifts), *shape), self.dtype)
            self._ranks = sum(map(bool, partition.row_shares))
            pieces = min(pipeline_pieces(size * partition.columns, self._ranks), partition.columns)
            self._pieces = shares(partition.columns, pieces)
        if operator is not self.operator:
            # Another processor might find other signs for the eigenvectors.
            space = partition.space
            modes = space.bcast(operator.modes if space.rank == 0 else None)
            self._forth: list[AnyArray] = [axis.inverse.astype(self.dtype) for axis in modes]
            self._back: list[AnyArray] = [axis.vectors.astype(self.dtype) for axis in modes]
            values = reduce(np.add.outer, (axis.values for axis in modes), np.zeros(1))
            self._values = values.ravel()
            self._weights = np.ascontiguousarray(operator.factors[0][:, as_slice(partition.rows)])
            self._sides: AnyArray = self._weights[::2].astype(self.dtype)
        for shifts, pivots in zip(self.shifts, self._pivots, strict=True):
            pairs = np.column_stack([shifts.real, shifts.imag])
            factor = partial(tridiagonal.factor, self._weights, pairs, self._values, pivots)
            self._sweep(factor, np.float64, 1)

    def precondition(self, b: Array, x: Array) -> None:
        (below, above), arrays = self._sides, (self._pivots[self.batch], self._modal)
        self._transform(self._forth, b, self._modal)
        self._sweep(partial(tridiagonal.eliminate, below, *arrays), self.dtype, 1)
        self._sweep(partial(tridiagonal.substitute, above, *arrays), self.dtype, -1)
        self._transform(self._back, self._modal, x)

    def _sweep(self, kernel: Callable[..., None], dtype: type, direction: int) -> None:
        """Run a kernel down or up the rows of all ranks, a piece of the modes at a time."""
        if not self.partition.rows:
            return
        space = self.partition.space
        sends, size = [], 0
        source = space.rank - direction
        target = space.rank + direction
        for piece in self._pieces:
            carry: AnyArray = np.zeros((*self.shape[:2], len(piece)), dtype)
            if 0 <= source < self._ranks:
                with meter.HALO:
                    space.Recv(carry, source)
            kernel(carry, piece.start)
            if 0 <= target < self._ranks:
                sends.append(space.Isend(carry, target))
                size += carry.nbytes
        if sends:
            with meter.HALO:
                MPI.Request.Waitall(sends)
            meter.count("halo", len(sends), size)

    def _transform(self, matrices: list[AnyArray], source: AnyArray, target: AnyArray) -> None:
        """Multiply by a matrix along each axis after the first."""
        shape, columns = self.partition.shape, self.partition.columns
        source, target = source.reshape(-1, columns), target.reshape(-1, columns)
        together = max(_IN_CACHE // columns, 1)
        with meter.MODES:
            for first in range(0, len(source), together):
                values: AnyArray = source[first : first + together].astype(self.dtype, copy=False)
                for axis, matrix in enumerate(matrices, 1):
                    inner = math.prod(shape[axis + 1 :])
                    if inner == 1:
                        values = values.reshape(-1, shape[axis]) @ matrix.T
                    else:
                        values = matrix @ values.reshape(-1, shape[axis], inner)
                target[first : first + together] = values.reshape(-1, columns)


class SingleSeparable(Separable):
    dtype = np.float32
