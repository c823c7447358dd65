"""What sets the variants of policy iteration apart: how each chooses a policy, how exactly it
solves for a correction, and how it applies that."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels import spacetime
from mpipint.kernels.spacetime import SLACK, Choice
from mpipint.solver.policy.band import Band
from mpipint.solver.policy.system import Assessment, System
from mpipint.solver.problem import Tolerance

_PAPER_RTOL = 1e-10
_MARGIN = 0.7
"""A solve that could finish the job aims this far below the tolerance."""
_TIGHTENING, _LEAST_FORCING = 0.03, 1e-5
"""After a stall the forcing term is multiplied by the first, but not taken below the second, which
is the limit of single precision."""
_SLOW = 0.2
"""An iteration that leaves more of the residual than this widens the band."""
_FROZEN = Choice(scaled=False, slack=0.0, frozen=True)


class LinearSolver(Protocol):
    rhs: Array
    correction: Array
    reduced: bool
    """Whether it corrects only the free nodes, and needs v = φ on the others."""
    forcing: float | None
    """As in `Recipe`."""
    band: Band | None

    @property
    def truncates(self) -> bool:
        """Whether it cuts solves short by design, so that only a stall shows that it is failing."""

    def solve(self, target: float, new_policy: bool) -> tuple[int, bool]: ...

    def strengthen(self) -> bool: ...


class LinearSolve(NamedTuple):
    """How the solve for one policy went."""

    iterations: int
    failed: bool
    counts: bool
    """Whether it is reported as a policy iteration."""


class Rule(ABC):
    """The two steps of policy iteration for one window. All methods are collective."""

    def __init__(self, system: System, linear: LinearSolver, tolerance: Tolerance) -> None:
        self.system, self.linear, self.tolerance = system, linear, tolerance
        self._choice = Choice(scaled=True, slack=SLACK * tolerance.residual)

    def choose_policy(self, v: Array) -> Assessment:
        """Set Θ to 1 where Mv − f ≤ v − φ, and to 0 elsewhere."""
        return self.system.assess(v, self.linear.rhs, self._choice)

    def solve(self, v: Array, assessment: Assessment) -> LinearSolve:
        """Correct v so that Mv = f where Θ is 1, and v = φ where it is 0."""
        target = self._pose(v, assessment)
        iterations, failed = self.linear.solve(target, new_policy=assessment.changes > 0)
        self._correct(v)
        return LinearSolve(iterations, failed, self._counts(assessment))

    def excess(self, assessment: Assessment) -> float:
        """By what factor the residual must still fall."""
        rms = assessment.norm / math.sqrt(self.system.partition.unknowns)
        return spacetime.excess(assessment.defect, rms, *self.tolerance)

    @abstractmethod
    def tighten(self) -> None:
        """Solve more exactly from now on, if that is possible."""

    def _pose(self, v: Array, assessment: Assessment) -> float:
        """Set up the linear system of the new policy. Returns the residual norm to solve it to."""
        system, rhs, norm = self.system, self.linear.rhs, assessment.norm
        if not self.linear.reduced:
            np.copyto(rhs, system.obstacle - v, where=~system.free)
        elif assessment.changes:
            system.project(v)
            norm = system.assess(v, rhs, _FROZEN).norm
        return self._target(assessment, norm)

    def _correct(self, v: Array) -> None:
        v += self.linear.correction

    def _counts(self, assessment: Assessment) -> bool:
        """Whether the solve under this policy is reported as a policy iteration."""
        return True

    @abstractmethod
    def _target(self, assessment: Assessment, norm: float) -> float: ...


class PapersRule(Rule):
    """Compare Mv − f with v − φ unscaled, and solve to 1e-10 of the data."""

    def __init__(self, system: System, linear: LinearSolver, tolerance: Tolerance) -> None:
        super().__init__(system, linear, tolerance)
        self._choice = Choice(scaled=False, slack=0.0)
        self._f = np.empty_like(linear.rhs)
        saved = system.free
        system.free = np.ones_like(saved)
        system.assess(np.zeros_like(self._f), self._f, _FROZEN)
        system.free = saved

    def _counts(self, assessment: Assessment) -> bool:
        """A second solve under one policy only finishes the first."""
        return assessment.changes > 0

    def tighten(self) -> None:
        """The solves are exact already."""

    def _target(self, assessment: Assessment, norm: float) -> float:
        system = self.system
        squares = np.square(np.where(system.free, self._f, system.obstacle)).sum()
        target = _PAPER_RTOL * math.sqrt(system.partition.comm.allreduce(squares))
        if not assessment.changes:
            target = min(target, self.tolerance.residual)
        # What the solve leaves must not flip the next policy.
        self._choice = self._choice._replace(slack=target)
        return target


class Inexact(Rule):
    """Each solve cuts the residual by the factor `forcing`, or by enough to finish the job."""

    def __init__(self, system: System, linear: LinearSolver, tolerance: Tolerance) -> None:
        super().__init__(system, linear, tolerance)
        self._forcing = linear.forcing or 0.0

    def tighten(self) -> None:
        self._forcing = min(self._forcing, max(_TIGHTENING * self._forcing, _LEAST_FORCING))

    def _target(self, assessment: Assessment, norm: float) -> float:
        enough = _MARGIN / self.excess(assessment)
        # Go for the end if the policy is still, or if that takes at most half a solve more.
        if assessment.changes == 0 or enough > self._forcing**1.5:
            return norm * max(enough, self._forcing**2)
        return norm * self._forcing


class Relaxed(Inexact):
    """Projected sweeps in the band move the free boundary before each policy is chosen.

    They leave the nodes that the policy then exercises at φ or a hair above it. So the residual
    is not computed again for v = φ there, as the other rules must.
    """

    def __init__(
        self, system: System, linear: LinearSolver, tolerance: Tolerance, band: Band
    ) -> None:
        super().__init__(system, linear, tolerance)
        self._band = band
        self._choice = self._choice._replace(contact=True)
        self._moving, self._last_norm = True, math.inf

    def choose_policy(self, v: Array) -> Assessment:
        if self._moving or not self._band.corrects:
            self._band.relax_iterate(v, self.tolerance.residual)
        return super().choose_policy(v)

    def _pose(self, v: Array, assessment: Assessment) -> float:
        slow = assessment.norm > _SLOW * self._last_norm
        self._moving = assessment.changes > 0
        self._last_norm = assessment.norm
        if slow:
            self._band.widen()
        if self._moving or slow:
            self._band.update()
        return self._target(assessment, assessment.norm)

    def _correct(self, v: Array) -> None:
        spacetime.add_above(self.linear.correction, self.system.obstacle, self.system.free, v)


def rule_for(system: System, linear: LinearSolver, tolerance: Tolerance) -> Rule:
    if linear.forcing is None:
        return PapersRule(system, linear, tolerance)
    if linear.band:
        return Relaxed(system, linear, tolerance, linear.band)
    return Inexact(system, linear, tolerance)
