"""What the solvers of Step (b) have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, ClassVar, TypeVar

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import AnyArray
from mpipint.parallel.partition import Partition
from mpipint.solver.pint import options
from mpipint.space.operator import Operator

Owned = TypeVar("Owned")


class StepB(ABC):
    """One PETSc KSP for all of a rank's frequencies. Collective over the space ranks.

    `data` is (nodes, 2 × frequencies) of `dtype`, real and imaginary parts in turn, with the
    frequencies padded to a multiple of `lanes`. `solve` overwrites it with the solution.
    """

    dtype: ClassVar[type] = np.float64
    lanes: ClassVar[int] = 1
    takes_real: ClassVar[bool] = False
    """Whether `data` may be one real column instead, for one real shift."""

    def __init__(self, partition: Partition, data: AnyArray, prefix: str = options.STEP_B) -> None:
        self.partition, self.data, self._prefix = partition, data, prefix
        self._owned: list[Any] = []

    @abstractmethod
    def set_operator(self, operator: Operator, shifts: AnyArray, smallest: float) -> None:
        """Prepare to solve with λ − L_h for each shift λ. No rank has Re λ below `smallest`."""

    @abstractmethod
    def solve(self) -> None: ...

    def destroy(self) -> None:
        while self._owned:
            self._owned.pop().destroy()

    def own(self, thing: Owned) -> Owned:
        """Keep a PETSc object until `destroy`: collecting it as garbage would not be collective."""
        self._owned.append(thing)
        return thing

    def new_ksp(self, matrix: PETSc.Mat) -> PETSc.KSP:
        ksp = self.own(PETSc.KSP().create(self.partition.space))
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        return ksp

    def run(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        try:
            ksp.solve(b, x)
        except BaseException:
            b.incRef()  # a PCMG that is cut short goes on to destroy b, which it does not own
            raise

    def wrap(self, array: AnyArray) -> PETSc.Vec:
        """A vector over the memory of `array`."""
        doubles = array.reshape(-1).view(np.float64)
        return self.own(
            PETSc.Vec().createWithArray(doubles, (len(doubles), None), comm=self.partition.space)
        )

    def shell(
        self, rows: PETSc.Vec, columns: PETSc.Vec, **operations: Callable[..., None]
    ) -> PETSc.Mat:
        """A matrix from vectors like `columns` to vectors like `rows`."""
        sizes = (rows.getSizes(), columns.getSizes())
        context = SimpleNamespace(**operations)
        matrix = self.own(PETSc.Mat().createPython(sizes, context, comm=self.partition.space))
        matrix.setUp()
        return matrix

    def padded(self, shifts: AnyArray) -> AnyArray:
        """A shift for every lane."""
        lanes = np.resize(shifts, self.data.shape[1] // 2)
        return lanes.astype(np.result_type(self.dtype, 1j))
