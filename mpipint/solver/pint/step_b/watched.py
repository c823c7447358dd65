"""A tuned solver of Step (b), seen through a KSP on which PETSc's monitors and viewers work."""

from types import SimpleNamespace
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import AnyArray
from mpipint.parallel.partition import Partition
from mpipint.solver.pint.step_b.assembled import AssembledLU
from mpipint.solver.pint.step_b.base import StepB
from mpipint.space.operator import Operator
from mpipint.space.stencil import Stencil


def watched(kind: type[StepB]) -> type[StepB]:
    return type("Watched", (_Watched,), {"kind": kind, "dtype": kind.dtype, "lanes": kind.lanes})


class _Watched(StepB):
    """The tuned solvers show PETSc neither matrices nor vectors. Here it gets copies of both."""

    kind: ClassVar[type[StepB]]

    def __init__(self, partition: Partition, data: AnyArray) -> None:
        super().__init__(partition, data)
        self._tuned = self.own(self.kind(partition, data, "tuned_step_b_"))
        self._copy = self.own(_Copy(self._tuned))

    def set_operator(self, operator: Operator, shifts: AnyArray, smallest: float) -> None:
        self._tuned.set_operator(operator, shifts, smallest)
        self._copy.set_operator(operator, self.padded(shifts), smallest)

    def solve(self) -> None:
        self._copy.data[:] = self.data
        self._copy.solve()


class _Copy(AssembledLU):
    """The assembled systems, with the tuned solver as their preconditioner."""

    def __init__(self, tuned: StepB) -> None:
        super().__init__(tuned.partition, np.empty(tuned.data.shape))
        self._tuned = tuned

    def _configure(self, operator: Stencil, shifts: AnyArray, smallest: float) -> None:
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(SimpleNamespace(apply=self._apply))

    def _apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        data = self._tuned.data
        data[:] = b.array_r.reshape(data.shape)
        self._tuned.solve()
        x.array_w[:] = data.ravel()
