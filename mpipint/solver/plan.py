"""What a plan for a problem of some size needs: memory, and indices wide enough."""

import math
from dataclasses import dataclass, replace

from mpipint.errors import InputError
from mpipint.parallel import machine
from mpipint.parallel.layout import Layout, divided_up
from mpipint.parallel.resources import Resources
from mpipint.solver.frequencies import frequency_count
from mpipint.solver.problem import Problem
from mpipint.solver.settings import Recipe
from mpipint.space.axis import coarser_intervals

_MPI_COUNT = 2**31 - 1
_BYTES_PER_NODE = {"modes": 300, "rows": 600}
"""For the operator, a few slices, and the multigrid's coarser operators if it has any. Those grow
with each axis after the second."""
_MULTIGRID, _DIRECT, _HISTORY, _BUFFERS, _TRANSPOSES = 800, 50, 10, 30, 15
"""Measured bytes for each unknown: in PETSc's multigrid; in the direct method; in a finished
window; in the iterate, the policy and the circulant; and in the transposes between ranks."""
_ADJOINT = {"stepping": 14, "pint": 40, "direct": 40}
"""Further bytes for each unknown, in the transposed solution in those of the coarser grids, and
in a window's source and obstacle."""
_INTEGRAL = 5000
"""The bytes for each row of the grid in setting up a jump integral. Every rank has all rows."""
_PER_STEP, _SECOND_PASS = 100, 40
"""The bytes for each time step's weights and transform, and for each unknown in the residuals and
the source of the preconditioner's further passes."""
_LU_IN_1D, _LU_IN_2D, _LU_BEYOND = 200, 120, 300
"""The factors in the bytes for each node of a sparse LU."""
_ENTRIES_IF_ASSEMBLED, _ENTRIES_IF_TUNED = 20, 4
"""For each unknown, the most entries that one of PETSc's or MPI's counts must reach."""
_USUAL_SOLVE = 12
"""GMRES makes its vectors as it needs them, and seldom takes more iterations than this."""


@dataclass(frozen=True)
class Size:
    shape: tuple[int, ...]
    steps: tuple[int, ...]
    """In each window."""
    separable: bool = False
    has_integral: bool = False
    has_obstacle: bool = True

    @classmethod
    def of(cls, problem: Problem) -> "Size":
        steps = tuple(window.steps for window in problem.windows)
        first = problem.windows[0]
        obstacle = any(window.obstacle for window in problem.windows)
        separable = bool(first.operator.factors)
        return cls(problem.shape, steps, separable, bool(first.integral), obstacle)

    @classmethod
    def spanning(
        cls, intervals: tuple[int, ...], steps: tuple[int, ...], separable: bool = False
    ) -> "Size":
        return cls(tuple(n + 1 for n in intervals), steps, separable or len(intervals) == 1)

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    @property
    def unknowns(self) -> int:
        return self.nodes * sum(self.steps)

    @property
    def dimensions(self) -> int:
        return len(self.shape)

    @property
    def coarser(self) -> "Size | None":
        """About that of the grid which gives it its nested start."""
        intervals = coarser_intervals(tuple(n - 1 for n in self.shape))
        return replace(self, shape=tuple(n + 1 for n in intervals)) if intervals else None


@dataclass(frozen=True)
class Plan:
    """How a problem of some size would be solved, by a `method` that is not "auto".

    Stepping `keeps` all its slices only if a finer grid may start from them, or if they are
    `for_adjoint`.
    """

    size: Size
    method: str
    recipe: Recipe
    layout: Layout
    keeps: bool = False
    for_adjoint: bool = False

    @property
    def ranks(self) -> int:
        return self.layout.time_ranks * self.layout.space_ranks

    @property
    def wants_start(self) -> bool:
        return self.method != "stepping" and self.recipe.start == "nested"

    @property
    def frequencies(self) -> int:
        return frequency_count(max(self.size.steps), self.recipe.alpha)

    @property
    def busy_ranks(self) -> int:
        return self.layout.busy_ranks(self.frequencies, self.size.shape[0])

    @property
    def step_b(self) -> str:
        return self.recipe.step_b_for(self.size.dimensions, self.size.separable)

    @property
    def strip(self) -> int:
        """The most nodes that one rank holds."""
        rows, *others = self.size.shape
        return divided_up(rows, self.layout.space_ranks) * math.prod(others)

    @property
    def block(self) -> int:
        """The most unknowns of a window that one rank holds."""
        return divided_up(max(self.size.steps), self.layout.time_ranks) * self.strip

    @property
    def memory(self) -> float:
        """An estimate of the bytes on the fullest rank, beyond the interpreter's."""
        size, recipe, method = self.size, self.recipe, self.method
        per_node = _BYTES_PER_NODE.get(self.step_b, _BYTES_PER_NODE["rows"])
        if self.step_b == "rows":
            per_node *= size.dimensions - 1
        assembles = method == "direct" or self.step_b in ("mg", "lu")
        fixed: float = per_node * (size.nodes if assembles else self.strip)
        fixed += _PER_STEP * max(size.steps)
        if size.has_integral:
            fixed += _INTEGRAL * size.shape[0]
        if self.for_adjoint:
            fixed += _ADJOINT[method] * size.unknowns / self.ranks
        history = _HISTORY * self.block * (sum(size.steps) / max(size.steps) - 1)
        if method == "stepping":
            fixed += _HISTORY * self.strip * sum(size.steps) * self.keeps
            return fixed + (_MULTIGRID * 2 * self.strip if size.dimensions > 2 and assembles else 0)
        if method == "direct":
            return fixed + history + _DIRECT * self.block + self._lu * size.nodes
        step_b = {"mg": _MULTIGRID, "lu": 3 * self._lu * self.layout.space_ranks}
        krylov = 16 * (min(recipe.restart, _USUAL_SOLVE) + 2)  # FGMRES has two vectors for each
        buffers = _BUFFERS if self.ranks == 1 else _BUFFERS + _TRANSPOSES
        if recipe.most_passes > 1:  # there may be a second circulant too
            buffers = 2 * buffers + _SECOND_PASS
        return fixed + history + (krylov + buffers + step_b.get(self.step_b, 0)) * self.block

    @property
    def _lu(self) -> float:
        """The bytes for each node in a sparse LU. Nested dissection leaves dense separators."""
        nodes, dimensions = self.size.nodes, self.size.dimensions
        if dimensions <= 2:
            return _LU_IN_2D * math.log2(nodes) if dimensions == 2 else _LU_IN_1D
        return _LU_BEYOND * nodes ** (1 - 2 / dimensions)

    @property
    def needs(self) -> str:
        memory = machine.in_bytes(self.memory)
        return (
            f"{self.size.unknowns:.2g} unknowns are needed, with about {memory} of memory per rank"
        )

    def refusal(self, resources: Resources) -> str | None:
        """Why this cannot run, if it cannot."""
        size = self.size
        parallel = self.method == "pint"
        available = resources.memory_of_root if self.ranks == 1 else resources.memory_per_rank
        if self.memory > available:
            return f"{self.needs}, and there is {machine.in_bytes(available)}"
        window = size.nodes * max(size.steps)
        if parallel and window > resources.widest_index:
            return (
                f"a window of {window:.3g} unknowns is past the 32-bit indices of this "
                "PETSc; use more windows, or a PETSc configured --with-64-bit-indices"
            )
        entries = _ENTRIES_IF_ASSEMBLED if self.step_b in ("mg", "lu") else _ENTRIES_IF_TUNED
        if parallel and self.block * entries > _MPI_COUNT:
            return f"{self.block:.3g} unknowns on one rank are past 32-bit counts; use more ranks"
        return None

    def check(self, resources: Resources) -> None:
        if reason := self.refusal(resources):
            raise InputError(f"the grid is too large: {reason}")
