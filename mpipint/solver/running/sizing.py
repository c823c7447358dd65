"""What a problem of some size needs: a method, a layout, memory, and indices wide enough."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpipint.errors import InputError
from mpipint.parallel import machine
from mpipint.parallel.layout import Layout
from mpipint.parallel.resources import Resources
from mpipint.solver.problem import Problem
from mpipint.solver.running.identity import Owner
from mpipint.solver.settings import Recipe, Solver, frequency_count

_PINT_COST = 4.0
"""The time that one rank takes parallel in time, in units of stepping's (docs/performance.md)."""
_HALF_EFFICIENCY = 50_000
"""The unknowns per rank and window at which fixed costs take half of the time."""
_MPI_COUNT = 2**31 - 1


@dataclass(frozen=True)
class Size:
    shape: tuple[int, int]
    steps: tuple[int, ...]
    """In each window."""

    @classmethod
    def of(cls, problem: Problem) -> "Size":
        return cls(problem.shape, tuple(window.steps for window in problem.windows))

    @classmethod
    def spanning(cls, intervals: tuple[int, ...], steps: tuple[int, ...]) -> "Size":
        return cls((intervals[0] + 1, intervals[1] + 1 if len(intervals) > 1 else 1), steps)

    @property
    def nodes(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def unknowns(self) -> int:
        return self.nodes * sum(self.steps)

    @property
    def dimensions(self) -> int:
        return 1 if self.shape[1] == 1 else 2

    def resolve(self, solver: Solver, resources: Resources, saved: Owner | None = None) -> Solver:
        """`solver` with "auto" replaced by the method expected to be faster.

        In 1D that is stepping. A run that was `saved` keeps its method, whatever the ranks now.
        """
        if solver.method != "auto":
            return solver
        if saved:
            return replace(solver, method=saved.method)
        share = self.unknowns / len(self.steps) / resources.ranks
        speed = resources.cores * share / (share + _HALF_EFFICIENCY)
        parallel = solver.tunes_pint or (self.dimensions == 2 and speed > _PINT_COST)
        return replace(solver, method="pint" if parallel else "stepping")


@dataclass(frozen=True)
class Plan:
    """How a problem of some size would be solved by `solver.method`, which is not "auto"."""

    size: Size
    solver: Solver
    recipe: Recipe
    ranks: int

    @property
    def frequencies(self) -> int:
        return frequency_count(max(self.size.steps), self.recipe.alpha)

    @property
    def layout(self) -> Layout:
        if self.solver.method != "pint":
            return Layout(1, 1)
        return Layout.choose(self.ranks, self.frequencies, self.size.shape, self.solver.space_ranks)

    @property
    def idle_ranks(self) -> int:
        return self.ranks - self.layout.busy_ranks(self.frequencies, self.size.shape[0])

    @property
    def block(self) -> int:
        """The most unknowns of a window that one rank holds."""
        (rows, columns), layout = self.size.shape, self.layout
        slices = -(-max(self.size.steps) // layout.time_ranks)
        return slices * -(-rows // layout.space_ranks) * columns

    @property
    def memory(self) -> float:
        """An estimate of the bytes on the fullest rank, beyond the interpreter's."""
        size, recipe, method = self.size, self.recipe, self.solver.method
        fixed = (600 if size.dimensions == 2 else 250) * size.nodes + 100 * max(size.steps)
        history = 10 * self.block * (sum(size.steps) / max(size.steps) - 1)
        lu = 120 * math.log2(size.nodes) if size.dimensions == 2 else 200
        if method == "stepping":
            return fixed
        if method == "direct":
            return fixed + history + 50 * self.block + lu * size.nodes
        assembled = {"tuned": 0, "mg": 800, "lu": 3 * lu * self.layout.space_ranks}
        step_b = assembled[recipe.step_b_for(size.dimensions, self.layout.space_ranks)]
        krylov = 16 * (min(recipe.restart, 12) + 3)
        buffers = 40 if self.ranks == 1 else 55
        return fixed + history + (krylov + buffers + step_b) * self.block

    @property
    def needs(self) -> str:
        memory = machine.in_bytes(self.memory)
        return (
            f"{self.size.unknowns:.2g} unknowns are needed, with about {memory} of memory per rank"
        )

    def refusal(self, resources: Resources) -> str | None:
        """Why this cannot run, if it cannot."""
        from petsc4py import PETSc  # a study's report makes plans too, and must not start MPI

        size, parallel = self.size, self.solver.method == "pint"
        available = resources.memory_per_rank if parallel else resources.memory_of_root
        if self.memory > available:
            return f"{self.needs}, and there is {machine.in_bytes(available)}"
        window, widest = size.nodes * max(size.steps), np.iinfo(PETSc.IntType).max
        if parallel and window > widest:
            return (
                f"a window of {window:.3g} unknowns is past the 32-bit indices of this "
                "PETSc; use more "
                "windows, or a PETSc configured --with-64-bit-indices"
            )
        assembled = self.recipe.step_b_for(size.dimensions, self.layout.space_ranks) != "tuned"
        if parallel and self.block * (20 if assembled else 4) > _MPI_COUNT:
            return f"{self.block:.3g} unknowns on one rank are past 32-bit counts; use more ranks"
        return None

    def check(self, resources: Resources) -> None:
        if reason := self.refusal(resources):
            raise InputError(f"the grid is too large: {reason}")
