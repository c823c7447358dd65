"""What the solvers of Step (b) have in common."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import AnyArray, Array
from mpipint.parallel.partition import Partition
from mpipint.parallel.transpose import Rows
from mpipint.solver import options
from mpipint.space.operator import Operator

Owned = TypeVar("Owned")


class StepB(ABC):
    """One PETSc KSP for the systems of `count` shifts. Collective over the space ranks.

    A complex shift has two `parts` to its right-hand side, the real one and the imaginary one. A
    real shift, such as that of a single time step, has one.
    """

    dtype: ClassVar[type] = np.float64
    """The precision that the solver attains, and so that of the transforms around it."""

    def __init__(self, partition: Partition, count: int, parts: int = 2) -> None:
        self.partition, self.count, self.parts = partition, count, parts
        self._owned: list[Any] = []

    @abstractmethod
    def set_operator(self, operator: Operator, shifts: AnyArray, smallest: float) -> None:
        """Prepare to solve with λ − L_h for each shift λ. No rank has Re λ below `smallest`."""

    @abstractmethod
    def solve(self, rows: Rows) -> None:
        """Replace the right-hand sides, whose parts are a row each, by the solutions."""

    def destroy(self) -> None:
        while self._owned:
            self._owned.pop().destroy()

    def own(self, thing: Owned) -> Owned:
        """Keep a PETSc object until `destroy`: collecting it as garbage would not be collective."""
        self._owned.append(thing)
        return thing

    def make_vectors(self, shape: tuple[int, ...]) -> None:
        """The KSP's right-hand side `b` and solution `x`, as arrays of this shape."""
        self.b: Array = np.zeros(shape)
        self.x: Array = np.zeros(shape)
        whole = self.partition.space.allreduce(self.b.size)
        self.sizes = self.b.size, whole
        self._vectors = [
            self.own(PETSc.Vec().createWithArray(a.ravel(), self.sizes, comm=self.partition.space))
            for a in (self.b, self.x)
        ]

    def make_ksp(self, matrix: PETSc.Mat) -> None:
        self.ksp = self.own(PETSc.KSP().create(self.partition.space))
        self.ksp.setOptionsPrefix(options.STEP_B)
        self.ksp.setOperators(matrix)
        # `preonly` would ignore a limit on the iterations, and a tolerance.
        iterates = options.given(tuple(f"{options.STEP_B}ksp_{n}" for n in ("max_it", "rtol")))
        self.ksp.setType("richardson" if iterates else "preonly")

    def run_ksp(self) -> None:
        """From `b` to `x`."""
        if self.ksp.getInitialGuessNonzero():
            self.x[:] = 0
        for vector in self._vectors:
            vector.stateIncrease()  # or PETSc would reuse the norm from before NumPy's changes
        try:
            self.ksp.solve(*self._vectors)
        except BaseException:
            self._vectors[0].incRef()  # a PCMG that is cut short destroys b, which it does not own
            raise
