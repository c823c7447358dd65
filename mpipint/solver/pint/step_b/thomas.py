"""Step (b) in 1D: a tridiagonal solve, batched over the frequencies."""

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import AnyArray
from mpipint.kernels import tridiagonal
from mpipint.kernels.lanes import LANES
from mpipint.parallel.team import Team
from mpipint.solver.pint import options
from mpipint.solver.pint.step_b.base import StepB
from mpipint.space.stencil import Stencil


class Thomas(StepB):
    """The Thomas algorithm as the shell preconditioner of a `preonly` KSP, on one space rank."""

    lanes = LANES

    def __init__(self, team: Team, data: AnyArray, prefix: str = options.STEP_B) -> None:
        super().__init__(team, data, prefix)
        self._x = data.view(complex)
        self._b, self._pivots = np.empty_like(self._x), np.empty_like(self._x)
        self._vectors = self.wrap(self._b), self.wrap(self._x)
        self._ksp = self.new_ksp(self.shell(*self._vectors))
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(SimpleNamespace(apply=self._apply))
        self._ksp.setFromOptions()

    def set_operator(self, operator: Stencil, shifts: AnyArray, smallest: float) -> None:
        self._stencil = operator.near
        tridiagonal.factor(self._stencil, self.padded(shifts), self._pivots)

    def solve(self) -> None:
        self._b[:] = self._x
        self._ksp.solve(*self._vectors)

    def _apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's callback. The vectors are the ones that `solve` passed."""
        tridiagonal.solve(self._stencil, self._pivots, self._b, self._x)
