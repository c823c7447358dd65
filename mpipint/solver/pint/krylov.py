"""The linear solve of a policy iteration: PETSc's flexible GMRES around two Python shells."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import Array
from mpipint.parallel import meter
from mpipint.parallel.partition import Partition
from mpipint.solver import options
from mpipint.solver.pint import smooth_stage
from mpipint.solver.pint.circulant import Circulant
from mpipint.solver.pint.preconditioners import PRECONDITIONERS, Projected
from mpipint.solver.pint.smooth_stage import SmoothStage
from mpipint.solver.pint.step_b.choice import choose_step_b
from mpipint.solver.pint.vectors import Shells, WorkVectors, untouched
from mpipint.solver.policy.band import Band
from mpipint.solver.policy.system import System
from mpipint.solver.settings import LONG_RESTART, LONGEST_SOLVE, Recipe

_STURDY_RESTART = 10
_SLOW = 0.15
"""An iteration that leaves more than this part of the residual calls for another pass."""
_REASON = PETSc.KSP.ConvergedReason


class Krylov:
    """Solves for corrections in all windows of one size, which share its memory. Collective."""

    def __init__(
        self, partition: Partition, recipe: Recipe, affordable: Callable[[Recipe], bool]
    ) -> None:
        self.partition, self.recipe, self._affordable = partition, recipe, affordable
        self._shells = Shells(partition.block_shape)
        self.reduced = PRECONDITIONERS[recipe.preconditioner].reduced
        self.forcing = recipe.forcing
        self.band: Band | None = None
        size = math.prod(partition.block_shape), partition.unknowns
        self.rhs = untouched(size[0]).reshape(partition.block_shape)
        self.correction = untouched(size[0]).reshape(partition.block_shape)
        self._vectors = [
            PETSc.Vec().createWithArray(array.reshape(-1), size, comm=partition.comm)
            for array in (self.rhs, self.correction)
        ]
        self._work_vectors = WorkVectors(*self._vectors)
        self._matrix = PETSc.Mat().createPython((size, size), comm=partition.comm)
        self._ksp = PETSc.KSP().create(partition.comm)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("fgmres")
        self._ksp.getPC().setType("python")
        self._restart()
        self._circulant: Circulant | None = None
        self._smooth: SmoothStage | None = None
        self._passes, self._first_norm = 1, 0.0

    @property
    def truncates(self) -> bool:
        return self.recipe.most_gmres < LONGEST_SOLVE

    def load(self, system: System) -> None:
        """Take up a window's system."""
        self._system, recipe = system, self.recipe
        if self._circulant is None:
            kind = choose_step_b(recipe, system.window.operator)
            self._circulant = Circulant(self.partition, recipe.alpha, kind)
        self._preconditioner = PRECONDITIONERS[recipe.preconditioner](
            system, self._circulant, recipe
        )
        if smooth_stage.is_needed(system.window, recipe):
            self._smooth = self._smooth or SmoothStage(system, recipe)
            self._smooth.load(system)
        else:
            self._drop_smooth_stage()
        self._fresh = True
        self.band = None
        if recipe.band and system.window.obstacle is not None:
            self.band = Band(system, recipe.band, recipe.sweeps, rejoins=recipe.rejoins)
        self._matrix.setPythonContext(SimpleNamespace(mult=self._shells.callback(system.multiply)))
        self._matrix.setUp()
        if self._ksp.getPC().getType() == "python":
            shell = SimpleNamespace(apply=self._shells.callback(self._precondition))
            self._ksp.getPC().setPythonContext(shell)

    def solve(self, target: float, new_policy: bool) -> tuple[int, bool]:
        """Find a `correction` that leaves a residual of norm `target`.

        Returns the iterations taken, and whether the solve failed.
        """
        if new_policy or self._fresh:
            self._preconditioner.update()
            if self._smooth:
                self._smooth.update()
            self._fresh = False
        with meter.GMRES, options.blamed(options.OUTER):
            if not self._ksp.rtol:  # a relative tolerance is the user's, and replaces the target
                self._ksp.setTolerances(atol=max(target, self._least_target))
            if self._ksp.getInitialGuessNonzero():
                self.correction[:] = 0  # the iterate is the guess, and this corrects it
            for vector in self._vectors:
                vector.stateIncrease()  # or PETSc would reuse the norm from before NumPy's changes
            with self._shells:
                self._ksp.solve(*self._vectors)
            reason = self._ksp.getConvergedReason()
        iterations = self._ksp.getIterationNumber()
        hoped_for = _SLOW**iterations * self._first_norm
        if iterations and self._first_norm and self._ksp.getResidualNorm() > hoped_for:
            self._passes = min(self._passes + 1, self.recipe.most_passes)
        if reason < 0 and reason != _REASON.DIVERGED_MAX_IT:
            self.correction[:] = 0
        return iterations, reason < 0

    def strengthen(self) -> bool:
        """Switch to full solves, or after that to exact Step (b) solves, if memory allows."""
        if self.truncates:
            choices = [
                self.recipe.with_full_solves(n) for n in (_STURDY_RESTART, self.recipe.restart)
            ]
        else:
            choices = [replace(self.recipe.with_full_solves(LONG_RESTART), step_b="lu")]
        recipe = next(filter(self._affordable, choices), self.recipe)
        if recipe == self.recipe:
            return False
        if recipe.step_b != self.recipe.step_b and self._circulant:
            self._circulant.destroy()
            self._circulant = None
        self._drop_smooth_stage()
        self.recipe = recipe
        self.load(self._system)
        self._restart()
        return True

    def destroy(self) -> None:
        for thing in (self._ksp, self._matrix, *self._vectors, self._circulant):
            if thing is not None:
                thing.destroy()
        self._work_vectors.release()
        self._drop_smooth_stage()

    def _drop_smooth_stage(self) -> None:
        if self._smooth:
            self._smooth.destroy()
            self._smooth = None

    def _restart(self) -> None:
        """Apply the recipe's restart, and then the user's PETSc options."""
        self._ksp.setGMRESRestart(self.recipe.restart)
        self._ksp.setTolerances(rtol=0.0, atol=0.0, max_it=LONGEST_SOLVE)
        self._ksp.setConvergenceTest(None)
        self._ksp.monitorCancel()  # or the options would add each monitor again
        with options.blamed(options.OUTER):
            self._ksp.setFromOptions()
        self._least_target = self._ksp.atol
        left = self._ksp.getType() in options.LEFT_PRECONDITIONED
        self._ksp.setPCSide(PETSc.PC.Side.LEFT if left else PETSc.PC.Side.RIGHT)
        if self._ksp.getType() != "preonly":
            self._ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        if self.truncates and not (self._ksp.rtol or PETSc.Options().hasName("ksp_max_it")):
            self._ksp.setConvergenceTest(self._cut_short)

    def _cut_short(self, ksp: PETSc.KSP, iterations: int, norm: float) -> int:
        """A convergence test. At a mere limit on the iterations, GMRES would go on to compute a
        residual that is not needed."""
        if not iterations:
            self._first_norm = norm
        if not math.isfinite(norm):
            return _REASON.DIVERGED_NANORINF
        if norm <= ksp.atol:
            return _REASON.CONVERGED_ATOL
        return _REASON.CONVERGED_ITS if iterations >= self.recipe.most_gmres else _REASON.ITERATING

    def _precondition(self, r: Array, z: Array) -> None:
        """Each further stage corrects the residual that those before it have left."""
        stages: list[SmoothStage | Projected] = [self._smooth] if self._smooth else []
        first, *further = stages + [self._preconditioner] * self._passes
        self._apply(first, r, z)
        for stage in further:
            left, more = self._room
            self._system.multiply(z, left)
            self._apply(stage, np.subtract(r, left, out=left), more)
            z += more

    def _apply(self, stage: SmoothStage | Projected, r: Array, z: Array) -> None:
        stage.apply(r, z)
        if self.band:
            self.band.relax_correction(r, z)

    @cached_property
    def _room(self) -> Array:
        return np.empty((2, *self.partition.block_shape))
