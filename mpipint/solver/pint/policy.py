"""All-at-once policy iteration: Algorithm 1 of the paper, with safeguards for inexact solves."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from mpipint.arrays import Array
from mpipint.errors import ConvergenceError
from mpipint.kernels.spacetime import SLACK
from mpipint.parallel import meter
from mpipint.solver.pint.system import Assessment, System
from mpipint.solver.solution import Work

_PAPER_RTOL = 1e-10
_PATIENCE = 6


class LinearSolver(Protocol):
    rhs: Array
    reduced: bool
    """Whether it corrects only the free nodes, and needs v = φ on the others."""

    def correct(self, v: Array, target: float, new_policy: bool) -> tuple[int, bool]: ...

    def strengthen(self) -> bool: ...


def iterate(
    system: System,
    v: Array,
    linear: LinearSolver,
    forcing: float | None,
    tolerance: float,
    work: Work,
    between: Callable[[], None] = lambda: None,
) -> None:
    """Improve v in place until min(Mv − f, v − φ) is within `tolerance`. Collective.

    `forcing` is as in `Recipe`. `between` is called after each iteration.
    """
    scaled = forcing is not None
    slack = SLACK * tolerance if scaled else 0.0
    guard = _Guard(system, linear, forcing, tolerance, work)
    with meter.POLICY:
        state = system.assess(v, linear.rhs, scaled=scaled, slack=slack)
        while state.defect > tolerance:
            guard.check_finite(state)
            norm = state.norm
            if not linear.reduced:
                np.copyto(linear.rhs, system.obstacle - v, where=~system.free)
            elif state.changes:
                system.project(v)
                norm = system.assess(v, linear.rhs, scaled=scaled, slack=None).norm
            target = guard.target(state, norm)
            steps, reached = linear.correct(v, target, state.changes > 0)
            # On the paper's route, a second solve under one policy only finishes the first.
            work.policy_iterations += scaled or state.changes > 0 or not work.residuals
            slack = slack if scaled else target  # what the solve leaves must not flip the policy
            state = system.assess(v, linear.rhs, scaled=scaled, slack=slack)

            work.gmres_iterations += steps
            work.residuals.append(state.residual)
            guard.review(state, reached)
            between()
    work.residual = max(work.residual, state.residual)


class _Guard:
    """Sets the accuracy of each linear solve, and steps in when the iteration gets nowhere.

    A stall tightens the solves, and a failed solve makes the linear solver sturdier. Even exact
    solves may move the free boundary by a single cell, so the iteration is given up only after as
    many iterations without progress as the boundary has cells and slices to cross.
    """

    def __init__(
        self,
        system: System,
        linear: LinearSolver,
        forcing: float | None,
        tolerance: float,
        work: Work,
    ) -> None:
        self.system, self.linear, self.work = system, linear, work
        self.forcing, self.tolerance = forcing, tolerance
        self.best, self.stalled = math.inf, 0
        self.limit = sum(system.team.shape) + system.team.steps + 4 * _PATIENCE
        if forcing is None:
            system.assess(np.zeros_like(linear.rhs), linear.rhs, scaled=False, slack=None)
            self.f = linear.rhs.copy()

    def target(self, state: Assessment, norm: float) -> float:
        """The norm to which the next solve should bring a residual of `norm`."""
        enough = 0.7 * self.tolerance / state.defect
        if self.forcing is None:
            system = self.system
            squares = np.square(np.where(system.free, self.f, system.obstacle)).sum()
            target = _PAPER_RTOL * math.sqrt(system.team.comm.allreduce(squares))
            return target if state.changes else min(target, self.tolerance)
        if state.changes == 0 or enough > self.forcing**1.5:
            return norm * max(enough, self.forcing**2)
        return norm * self.forcing

    def check_finite(self, state: Assessment) -> None:
        if not math.isfinite(state.defect):
            self._give_up("the iterate has overflowed", state)

    def review(self, state: Assessment, reached: bool) -> None:
        if state.defect <= self.tolerance:
            return
        self.stalled = 0 if state.defect < 0.9 * self.best else self.stalled + 1
        self.best = min(self.best, state.defect)
        if not reached:
            if self.linear.strengthen():
                self.work.fallbacks += 1
            elif self.stalled > 0:
                self._give_up("GMRES makes no progress", state)
        if self.forcing is not None and self.stalled and self.stalled % _PATIENCE == 0:
            self.forcing = max(0.03 * self.forcing, 1e-5)
        if self.stalled > self.limit:
            self._give_up("the policy does not settle", state)

    def _give_up(self, cause: str, state: Assessment) -> None:
        raise ConvergenceError(
            f"{cause}: the residual is {state.residual:.1e} after {self.work.policy_iterations} "
            f"policy and {self.work.gmres_iterations} GMRES iterations, and must reach "
            f"{self.tolerance:.1e}"
        )
