"""A solution as far as it has come. This is also all that a checkpoint holds."""

from dataclasses import dataclass, field

import numpy as np

from mpipint.arrays import Array, Indices
from mpipint.parallel.exchange import Distributed
from mpipint.solver.problem import Problem
from mpipint.solver.running.sizing import Plan


@dataclass(frozen=True)
class Probe:
    """The values to keep for every rank: some nodes after some steps, both in ascending order.

    Steps count from 0 through all the windows.
    """

    steps: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    nodes: Indices = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def everything(cls, problem: Problem) -> "Probe":
        return cls(np.arange(problem.steps), np.arange(len(problem.initial)))

    def among(self, first: int, count: int) -> tuple[slice, Indices]:
        """Which samples fall in `count` steps from `first`, and at which of those steps."""
        rows = slice(*np.searchsorted(self.steps, [first, first + count]))
        return rows, self.steps[rows] - first


@dataclass
class Work:
    """What solving on one grid took."""

    policy_iterations: int = 0
    gmres_iterations: int = 0
    fallbacks: int = 0
    """Times that a safeguard had to switch to a sturdier solver."""
    residual: float = 0.0
    residuals: list[float] = field(default_factory=list)
    """The residual after each all-at-once policy iteration."""
    seconds: float = 0.0


@dataclass
class Solution:
    tail: Array
    """The last three slices, whole, on every rank."""
    samples: Array
    """What the probe asked for."""
    steps_done: int = 0
    work: Work = field(default_factory=Work)
    history: list[Distributed] = field(default_factory=list)
    """Each finished window's slices, while a finer grid may still start from them."""
    iterate: Distributed | None = None
    """The unfinished window's slices."""

    @classmethod
    def empty(cls, problem: Problem, probe: Probe) -> "Solution":
        samples = np.zeros((len(probe.steps), len(probe.nodes)))
        return cls(np.tile(problem.initial, (3, 1)), samples)

    def append(self, slices: Array) -> None:
        self.tail = np.concatenate([self.tail, slices[-3:]])[-3:]


@dataclass(frozen=True)
class Solved:
    """A problem with its finished solution."""

    problem: Problem
    solution: Solution
    grids: tuple[tuple[Plan, Work], ...]
    """The grids that were solved only to give it a start, and then its own."""

    @property
    def final(self) -> Array:
        return self.solution.tail[-1]

    @property
    def rate(self) -> Array:
        """du/dt at the last slice."""
        return self.problem.weights(len(self.problem.windows) - 1)[-1, ::-1] @ self.solution.tail
