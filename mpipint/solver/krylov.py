"""The linear solve of a policy iteration: PETSc's flexible GMRES around two Python shells."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import Array
from mpipint.parallel import meter
from mpipint.parallel.team import Team
from mpipint.solver.circulant import Circulant
from mpipint.solver.preconditioners import PRECONDITIONERS
from mpipint.solver.settings import LONG_RESTART, Recipe
from mpipint.solver.step_b.choice import choose_step_b
from mpipint.solver.system import System


class Krylov:
    """Solves for corrections in the windows of one team, which share its memory. Collective."""

    def __init__(self, team: Team, recipe: Recipe) -> None:
        self.team, self.recipe = team, recipe
        self.reduced = PRECONDITIONERS[recipe.preconditioner].reduced
        self.rhs = np.zeros(team.block_shape)
        self._correction = np.zeros(team.block_shape)
        size = self.rhs.size, team.steps * team.shape[0] * team.shape[1]
        self._vectors = [
            PETSc.Vec().createWithArray(array.reshape(-1), size, comm=team.comm)
            for array in (self.rhs, self._correction)
        ]
        self._matrix = PETSc.Mat().createPython((size, size), comm=team.comm)
        self._ksp = PETSc.KSP().create(team.comm)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("fgmres")
        self._restart(recipe.restart)
        self._ksp.getPC().setType("python")
        self._ksp.setFromOptions()
        self._circulant: Circulant | None = None

    def load(self, system: System) -> None:
        """Take up a window's system."""
        self._system, recipe = system, self.recipe
        if self._circulant is None:
            kind = choose_step_b(recipe, system.window.operator, self.team.space.size)
            self._circulant = Circulant(self.team, recipe.alpha, kind)
        self._preconditioner = PRECONDITIONERS[recipe.preconditioner](system, self._circulant, recipe)
        self._fresh = True
        self._matrix.setPythonContext(SimpleNamespace(mult=self._callback(system.multiply)))
        self._matrix.setUp()
        if self._ksp.getPC().getType() == "python":
            shell = SimpleNamespace(apply=self._callback(self._preconditioner.apply))
            self._ksp.getPC().setPythonContext(shell)

    def correct(self, v: Array, target: float, new_policy: bool) -> tuple[int, bool]:
        """Add to v a correction that leaves a residual of norm `target`.

        Returns the iterations taken, and whether they got there.
        """
        if new_policy or self._fresh:
            self._preconditioner.update()
            self._fresh = False
        with meter.GMRES:
            if PETSc.Options().hasName("ksp_rtol"):
                target = 0.0
            else:
                self._ksp.setTolerances(rtol=0.0)
            self._ksp.setTolerances(atol=target)
            self._ksp.solve(*self._vectors)
            reason = self._ksp.getConvergedReason()
            if reason > 0 or reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
                v += self._correction
        return self._ksp.getIterationNumber(), reason > 0

    def strengthen(self) -> bool:
        """Switch to a long restart, or after that to exact Step (b) solves. False if both are on."""
        if self.recipe.restart < LONG_RESTART:
            self.recipe = replace(self.recipe, restart=LONG_RESTART)
            self._restart(LONG_RESTART)
            self._ksp.setFromOptions()
        elif self.recipe.step_b != "lu" and self._circulant:
            self._circulant.destroy()
            self._circulant, self.recipe = None, replace(self.recipe, step_b="lu")
            self.load(self._system)
        else:
            return False
        return True

    def destroy(self) -> None:
        for thing in (self._ksp, self._matrix, *self._vectors, self._circulant):
            if thing is not None:
                thing.destroy()

    def _restart(self, length: int) -> None:
        self._ksp.setGMRESRestart(length)
        self._ksp.setTolerances(max_it=20 if length < LONG_RESTART else 200)

    def _callback(self, function: Callable[[Array, Array], None]) -> Callable[..., None]:
        shape = self.team.block_shape
        return lambda _, x, y: function(x.array_r.reshape(shape), y.array_w.reshape(shape))
