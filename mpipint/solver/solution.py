"""A solution as far as it has come. This is also all that a checkpoint holds."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array, Indices
from mpipint.parallel.exchange import Distributed
from mpipint.parallel.failure import together
from mpipint.parallel.layout import NOTHING, nodes_of, shares
from mpipint.solver.plan import Plan
from mpipint.solver.problem import Problem, StepCondition

TAIL = 3
"""The slices that are kept from step to step: two for BDF2, and one more to extrapolate from."""
NO_TAIL = Distributed([], np.empty((0, 0)))


@dataclass(frozen=True)
class Probe:
    """The values to keep for every rank: some nodes after some steps, both in ascending order.

    Steps count from 0 through all the windows.
    """

    steps: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    nodes: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    is_optional: bool = False
    """Whether a resumed solve may have NaN for the samples of its earlier steps."""

    @classmethod
    def everything(cls, problem: Problem) -> "Probe":
        return cls(np.arange(problem.steps), np.arange(problem.nodes))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.steps), len(self.nodes)

    @property
    def digest(self) -> int:
        return zlib.crc32(self.nodes.astype("<i8").tobytes())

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
    method: str = ""
    ranks: int = 1


@dataclass
class Solution:
    tail: Distributed
    """The last three slices. While it is solved, the first ranks hold a strip of them each."""
    samples: Array
    """What the probe asked for."""
    steps_done: int = 0
    work: Work = field(default_factory=Work)
    history: list[Distributed] = field(default_factory=list)
    """Each finished window's slices, while a finer grid may still start from them."""
    iterate: Distributed | None = None
    """The unfinished window's slices."""

    @classmethod
    def empty(cls, probe: Probe) -> "Solution":
        return cls(NO_TAIL, np.zeros(probe.shape))

    def solves(self, problem: Problem) -> bool:
        return self.steps_done == problem.steps

    def mapped(self, change: Callable[[Distributed], Distributed]) -> "Solution":
        """With a change to each of its distributed arrays."""
        return replace(
            self,
            tail=change(self.tail),
            history=list(map(change, self.history)),
            iterate=self.iterate and change(self.iterate),
        )

    def become(self, other: "Solution") -> None:
        vars(self).update(vars(other))

    def spread(self, comm: MPI.Intracomm, problem: Problem, strips: int) -> None:
        """Put the tail on so many ranks. At first it is the initial slice. Collective."""
        rows = shares(problem.shape[0], strips)
        boxes = [(range(TAIL), nodes_of(share, problem.columns)) for share in rows]
        if self.tail.boxes:
            self.tail = self.tail.moved(comm, boxes)
            return
        self.tail = Distributed(boxes, NO_TAIL.local)
        with together(comm):  # a user's payoff may fail on one rank's rows alone
            if comm.rank < strips:
                initial = problem.initial(rows[comm.rank]) if rows[comm.rank] else np.empty(0)
                self.tail = Distributed(boxes, np.array([initial] * TAIL))

    def apply_condition(
        self, comm: MPI.Intracomm, problem: Problem, condition: StepCondition
    ) -> None:
        """Apply a window's step condition to the last slice. Collective."""
        rows = shares(problem.shape[0], len(self.tail.boxes))
        last = range(TAIL - len(condition.mix), TAIL)
        want = [
            (last, nodes_of(condition.sources(r), problem.columns)) if r else NOTHING for r in rows
        ]
        sources = self.tail.fetch(comm, want)
        with together(comm):
            if sources.size:
                self.tail.local[-1] = condition.apply(condition.mix @ sources, rows[comm.rank])

    def append(self, comm: MPI.Comm, slices: Distributed) -> None:
        """Collective."""
        last = range(slices.shape[0])[-TAIL:]
        fetched = slices.fetch(comm, [(last, nodes) for _, nodes in self.tail.boxes])
        if fetched.size:
            self.tail.local[:] = np.concatenate([self.tail.local[len(last) :], fetched])


class Start(NamedTuple):
    """A problem on a coarser grid, with all the slices of each of its windows."""

    problem: Problem
    history: list[Distributed]
    disposable: bool = False
    """Whether the slices serve no other grid, and so may be freed once they have been used."""


@dataclass(frozen=True)
class Solved:
    """A problem with its finished solution."""

    comm: MPI.Comm
    problem: Problem
    solution: Solution
    grids: tuple[tuple[Plan, Work], ...]
    """The grids that were solved only to give it a start, and then its own."""
    coarse: "Solved | None" = None
    """What its task gave as the start."""

    @property
    def as_start(self) -> Start | None:
        """None if the slices have not all been kept."""
        history = self.solution.history
        return Start(self.problem, history) if len(history) == len(self.problem.windows) else None

    def at(self, nodes: Indices, slices: int = TAIL) -> Array:
        """(slices, *nodes.shape): the last slices at some nodes, on every rank. Collective."""
        values = self.solution.tail.at(self.comm, np.arange(TAIL - slices, TAIL), nodes.ravel())
        return values.reshape(slices, *nodes.shape)

    def time_derivative(self, tail: Array) -> Array:
        """du/dt at the last slice, from what `at` gives."""
        own, before, earlier = self.problem.weights(len(self.problem.windows) - 1)[-1]
        return np.asarray(own * tail[2] + before * tail[1] + earlier * tail[0])
