"""Sequential time steps on any grid, of which each rank holds a strip.

A step is a window of one slice, solved by the policy iteration of the all-at-once method. It starts
so close to its solution that the preconditioner needs no GMRES around it.
"""

from dataclasses import replace

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.kernels import slice_band, spacetime
from mpipint.parallel import meter
from mpipint.parallel.layout import Layout
from mpipint.parallel.partition import Partition
from mpipint.parallel.transpose import Transpose
from mpipint.solver import options
from mpipint.solver.pint.krylov import Krylov
from mpipint.solver.pint.preconditioners import PRECONDITIONERS
from mpipint.solver.pint.step_b.choice import choose_step_b
from mpipint.solver.policy import iteration
from mpipint.solver.policy.band import Band
from mpipint.solver.policy.rules import rule_for
from mpipint.solver.policy.system import System
from mpipint.solver.settings import Recipe
from mpipint.solver.solution import TAIL, Work
from mpipint.solver.stepping.base import Fields, Stepper, at_step
from mpipint.solver.stepping.varying import Varying
from mpipint.space.operator import Operator

_RECIPE = Recipe.fast(3)
"""This has the narrowest band. A step starts so close to its solution that any grid can use it."""


class StripStepper(Stepper):
    def __post_init__(self) -> None:
        options.check()
        window = self.window
        self._partition = Partition(self.comm, Layout(1, self.comm.size), 1, window.operator.shape)
        step = replace(
            window, end=window.start + window.step, steps=1, integral=None, variation=None
        )
        self._system = System(self._partition, step, self.weights[:1], np.empty((0, 0)))
        self._richardson = _Richardson(self._system, self.tolerance.residual)
        self._varying = window.variation and Varying(self.comm, window, self._partition.rows)

    def advance(self, steps: slice, fields: Fields, values: Array, guessed: bool = False) -> None:
        varying, weights = self._varying, self.weights[steps]
        for n in varying.through(steps, weights) if varying else range(len(weights)):
            step = steps.start + n
            source, obstacle = (at_step(field, n) for field in fields)
            known, u = values[n : n + TAIL], values[n + TAIL : n + TAIL + 1]
            if varying:
                self._system.change_operator(varying.stencil, varying.prepared)
            self._system.step_to(self.weights[step : step + 1], source, obstacle, known[1:])
            spent = Work()
            if not guessed:
                spacetime.predict(known, step, source, obstacle, u)
            try:
                self._solve(self._richardson, u, spent)
            except ConvergenceError:
                self.work.fallbacks += 1
                krylov = Krylov(self._partition, _RECIPE, lambda recipe: recipe.step_b != "lu")
                try:
                    spacetime.predict(known, 0, source, obstacle, u)
                    self._solve(krylov, u, spent)
                finally:
                    krylov.destroy()
            self.note(spent.policy_iterations, spent.residual)

    def destroy(self) -> None:
        self._richardson.destroy()
        self._partition.destroy()

    def _solve(self, linear: "_Richardson | Krylov", u: Array, work: Work) -> None:
        system = self._system
        np.greater(u, system.obstacle, out=system.free)
        linear.load(system)
        iteration.iterate(rule_for(system, linear, self.tolerance), u, work)


class _Richardson:
    """The linear solve of a policy iteration by one application of the preconditioner.

    Residuals are of about the size `unit`.
    """

    reduced, truncates = True, True
    forcing = _RECIPE.forcing
    band: Band | None = None

    def __init__(self, system: System, unit: float) -> None:
        self.rhs, self.correction = np.zeros((2, *system.partition.block_shape))
        self._inverse = _OneStep(system)
        self._unit = unit
        self._prepared_for: tuple[float, Operator] | None = None

    def load(self, system: System) -> None:
        """Take up a step."""
        if self._prepared_for != (system.weights[0, 0], system.window.operator):
            self._prepared_for = system.weights[0, 0], system.window.operator
            name = _RECIPE.preconditioner if system.window.obstacle else "projected"
            self._preconditioner = PRECONDITIONERS[name](system, self._inverse, _RECIPE)
        if system.window.obstacle:
            self.band = _SliceBand(system, _RECIPE.band, _RECIPE.sweeps)
        self._fresh = True

    def solve(self, target: float, new_policy: bool) -> tuple[int, bool]:
        if new_policy or self._fresh:
            self._preconditioner.update()
            self._fresh = False
        self.rhs *= 1 / self._unit  # single precision has a narrow range
        self._preconditioner.apply(self.rhs, self.correction)
        self.correction *= self._unit
        return 0, False

    def strengthen(self) -> bool:
        return False

    def destroy(self) -> None:
        self._inverse.step_b.destroy()


class _SliceBand(Band):
    """The band of a single slice, which each rank relaxes where it lies."""

    corrects = False

    def update(self) -> None:
        with meter.BAND:
            system = self.system
            (_, nodes), _, _ = self._find()
            self._starts = slice_band.cover(system.matrix, nodes, len(system.ghosted_nodes))

    def relax_iterate(self, v: Array, size: float) -> None:
        system, offset = self.system, self.system.matrix.offset
        with meter.BAND:
            fields = (system.past, system.source, system.obstacle)
            for _ in range(self.rounds):
                x = system.with_ghosts(v)
                slice_band.relax(system.matrix, self._starts, *fields, self.sweeps, x)
                if x is not v:
                    v[:] = x[:, offset : offset + v.shape[1]]


class _OneStep:
    """In place of the circulant: Step (b) alone, for the one real shift of a time step."""

    def __init__(self, system: System) -> None:
        partition = system.partition
        kind = choose_step_b(_RECIPE, system.window.operator)
        nodes = [range(len(partition.nodes))]
        (self.slices,) = Transpose(partition.time, [[range(1)]], nodes, kind.dtype).rows
        self.step_b = kind(partition, 1, parts=1)

    def set_operator(self, operator: Operator, weights: Array) -> None:
        with meter.SETUP, options.blamed(options.STEP_B):
            self.step_b.set_operator(operator, weights[:1], weights[0])

    def solve(self) -> None:
        with meter.STEP_B, options.blamed(options.STEP_B):
            self.step_b.solve(self.slices)
