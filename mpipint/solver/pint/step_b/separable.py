"""Step (b) for a separable operator, on any number of axes: an exact solve.

Along every axis but the first, a matrix product takes the data to that axis's eigenvectors, or
modes. What is left is a tridiagonal system along the first axis for each mode and frequency. Space
ranks solve these in a pipeline, and so compute just what one rank would.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from types import SimpleNamespace

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray
from mpipint.kernels import tridiagonal
from mpipint.parallel import meter
from mpipint.parallel.layout import as_slice, pipeline_pieces, shares
from mpipint.parallel.partition import Partition
from mpipint.solver.pint import options
from mpipint.solver.pint.step_b.base import StepB
from mpipint.space.operator import Operator

_IN_CACHE = 2**16
"""The entries that go through the products of all axes at a time."""


class Separable(StepB):
    """The shell preconditioner of a `preonly` KSP. It works in place, so the KSP's vectors are only
    placeholders."""

    _operator: Operator | None = None

    def __init__(self, partition: Partition, data: AnyArray, prefix: str = options.STEP_B) -> None:
        super().__init__(partition, data, prefix)
        numbers = data if data.shape[1] == 1 else data.view(np.result_type(self.dtype, 1j))
        self._x = numbers.reshape(len(partition.rows), partition.columns * numbers.shape[1])
        self._pivots = np.empty_like(self._x)
        self._ranks = sum(map(bool, partition.row_shares))
        self._pieces = shares(self._x.shape[1], pipeline_pieces(self._x.shape[1], self._ranks))

        self._vectors = self.wrap(np.zeros(1)), self.wrap(np.zeros(1))
        self._ksp = self.new_ksp(self.shell(*self._vectors))
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(SimpleNamespace(apply=self._apply))

    def set_operator(self, operator: Operator, shifts: AnyArray, smallest: float) -> None:
        if self._operator is None:  # here, where the caller expects PETSc to refuse options
            self._ksp.setFromOptions()
        if operator is not self._operator:
            # Another processor might find other signs for the eigenvectors.
            space = self.partition.space
            modes = space.bcast(operator.modes) if space.size > 1 else operator.modes
            self._forth: list[AnyArray] = [axis.inverse.astype(self.dtype) for axis in modes]
            self._back: list[AnyArray] = [axis.vectors.astype(self.dtype) for axis in modes]
            self._values = reduce(np.add.outer, (axis.values for axis in modes), np.zeros(1))
            self._weights = np.ascontiguousarray(
                operator.factors[0][:, as_slice(self.partition.rows)]
            )
            self._operator = operator
        every = np.add.outer(-self._values, shifts).ravel()
        self._sweep(partial(tridiagonal.factor, self._weights, every, self._pivots), every, 1)

    def solve(self) -> None:
        self.run(self._ksp, *self._vectors)

    def destroy(self) -> None:
        super().destroy()
        vars(self).pop("_pivots", None)  # PETSc's context points back here

    def _apply(self, *_: object) -> None:
        arrays = self._weights, self._pivots, self._x
        self._transform(self._forth)
        self._sweep(partial(tridiagonal.eliminate, *arrays), self._x, 1)
        self._sweep(partial(tridiagonal.substitute, *arrays), self._x, -1)
        self._transform(self._back)

    def _sweep(self, kernel: Callable[..., None], like: AnyArray, direction: int) -> None:
        """Run a kernel down or up the rows of all ranks, a piece of the systems at a time."""
        if not self.partition.rows:
            return
        space = self.partition.space
        carry = np.zeros(self._x.shape[1], like.dtype)
        sends = []
        source = space.rank - direction
        target = space.rank + direction
        for piece in self._pieces:
            if 0 <= source < self._ranks:
                with meter.HALO:
                    space.Recv(carry[as_slice(piece)], source)
            kernel(carry, piece.start, piece.stop)
            if 0 <= target < self._ranks:
                sends.append(space.Isend(carry[as_slice(piece)], target))
        if sends:
            with meter.HALO:
                MPI.Request.Waitall(sends)
            meter.count("halo", len(sends), carry.nbytes)

    def _transform(self, matrices: list[AnyArray]) -> None:
        if not (matrices and self.partition.rows):
            return
        with meter.MODES:
            rows = self.data.reshape(len(self.partition.rows), -1)
            batch = max(_IN_CACHE // rows.shape[1], 1)
            room: AnyArray = np.empty((2, batch, rows.shape[1]), self.dtype)
            for first in range(0, len(rows), batch):
                values = block = rows[first : first + batch]
                for axis, matrix in enumerate(matrices):
                    last = axis > 0 and axis == len(matrices) - 1
                    result = block if last else room[axis % 2, : len(block)]
                    inner = math.prod(self.partition.shape[axis + 2 :]) * self.data.shape[1]
                    _multiply(matrix, values, result, inner)
                    values = result
                if values is not block:
                    block[:] = values


class SingleSeparable(Separable):
    dtype = np.float32
    takes_real = True


def _multiply(matrix: AnyArray, values: AnyArray, result: AnyArray, inner: int) -> None:
    """Along the axis whose entries lie `inner` apart."""
    size = len(matrix)
    if inner == 1:
        np.matmul(values.reshape(-1, size), matrix.T, out=result.reshape(-1, size))
    else:
        np.matmul(matrix, values.reshape(-1, size, inner), out=result.reshape(-1, size, inner))
