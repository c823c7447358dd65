"""The linear solve of a policy iteration: PETSc's flexible GMRES around two Python shells."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import Array
from mpipint.parallel import meter
from mpipint.parallel.team import Team
from mpipint.solver.pint.circulant import Circulant
from mpipint.solver.pint.preconditioners import PRECONDITIONERS
from mpipint.solver.pint.step_b.choice import choose_step_b
from mpipint.solver.pint.system import System
from mpipint.solver.settings import LONG_RESTART, Recipe

_STURDY_RESTART = 10


class Krylov:
    """Solves for corrections in the windows of one team, which share its memory. Collective."""

    def __init__(self, team: Team, recipe: Recipe, affordable: Callable[[Recipe], bool]) -> None:
        self.team, self.recipe, self._affordable = team, recipe, affordable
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
        self._ksp.getPC().setType("python")
        self._restart()
        self._circulant: Circulant | None = None

    def load(self, system: System) -> None:
        """Take up a window's system."""
        self._system, recipe = system, self.recipe
        if self._circulant is None:
            kind = choose_step_b(recipe, system.window.operator, self.team.space.size)
            self._circulant = Circulant(self.team, recipe.alpha, kind)
        self._preconditioner = PRECONDITIONERS[recipe.preconditioner](
            system, self._circulant, recipe
        )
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
            if not self._ksp.rtol:  # a relative tolerance is the user's, and replaces the target
                self._ksp.setTolerances(atol=target)
            self._ksp.solve(*self._vectors)
            reason = self._ksp.getConvergedReason()
            if reason > 0 or reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
                v += self._correction
        return self._ksp.getIterationNumber(), reason > 0

    def strengthen(self) -> bool:
        """Switch to a longer restart, or after that to exact Step (b) solves, if memory allows."""
        if self.recipe.restart < _STURDY_RESTART:
            recipe = replace(self.recipe, restart=_STURDY_RESTART)
        else:
            recipe = replace(self.recipe, step_b="lu", restart=LONG_RESTART)
        if recipe == self.recipe or not self._affordable(recipe):
            return False
        previous, self.recipe = self.recipe, recipe
        if recipe.step_b != previous.step_b and self._circulant:
            self._circulant.destroy()
            self._circulant = None
            self.load(self._system)
        self._restart()
        return True

    def destroy(self) -> None:
        for thing in (self._ksp, self._matrix, *self._vectors, self._circulant):
            if thing is not None:
                thing.destroy()

    def _restart(self) -> None:
        """Apply the recipe's restart, and then the user's PETSc options."""
        self._ksp.setGMRESRestart(self.recipe.restart)
        self._ksp.setTolerances(
            rtol=0.0, max_it=30 if self.recipe.restart < _STURDY_RESTART else 200
        )
        self._ksp.setFromOptions()

    def _callback(self, function: Callable[[Array, Array], None]) -> Callable[..., None]:
        shape = self.team.block_shape
        return lambda _, x, y: function(x.array_r.reshape(shape), y.array_w.reshape(shape))
