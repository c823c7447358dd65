"""What a run is asked to solve."""

from __future__ import annotations

from typing import NamedTuple

from mpipint.solver.problem import Problem
from mpipint.solver.running.planner import Role
from mpipint.solver.solution import Probe, Solved


class Task(NamedTuple):
    """A problem to be solved.

    `name` tells it from the run's other problems of the same size. `start` is the same problem on a
    coarser grid, which is solved first if it has not been. No finer grid starts from a `final` one.
    """

    problem: Problem
    probe: Probe = Probe()
    name: str = ""
    role: Role = Role.PRICE
    start: Solved | Task | None = None
    final: bool = False
    for_adjoint: bool = False
    """Whether all its slices must be kept, with room for those of its transpose."""

    @property
    def label(self) -> str:
        rows, *others = self.problem.shape
        sizes = "x".join(map(str, (rows, *(others or [1]), self.problem.steps)))
        return f"{sizes} sampled {len(self.probe.steps)} {self.name}".strip()
