"""Step (b) in 2D: PETSc's PCMG over shell transfers and smoothers in single precision.

The cycle is a sawtooth, PCMG's "kaskade": restrict the right-hand side all the way down, then
smooth on each level going up. In that cycle PETSc does no arithmetic of its own on the vectors.
They are therefore only placeholders. The callbacks work on single-precision fields, in which a
level's solution takes the place of its right-hand side.

Space ranks hold their rows of each level with an overlap, which is wide enough that they compute
just what one rank would.
"""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import AnyArray
from mpipint.kernels import multigrid
from mpipint.kernels.lanes import LANES
from mpipint.kernels.multigrid import OVERLAP, Strip
from mpipint.parallel import meter
from mpipint.parallel.exchange import Exchange
from mpipint.parallel.layout import nodes_of, span
from mpipint.solver.pint.step_b.base import StepB
from mpipint.space.semicoarsening import RowLevel, row_levels
from mpipint.space.stencil import Stencil

_SMALL_LEVEL = 2**16
"""A level with fewer unknowns is left to PCMG's coarse solver, which goes on with the same cycle.
Setting up a level in PCMG would cost more than all the cycles on it."""


class _Level:
    """This rank's strip of one level. The levels below it are made as they are needed."""

    def __init__(
        self, solver: "Multigrid", grid: RowLevel, shares: list[range], field: AnyArray | None
    ) -> None:
        comm, rows, columns = solver.team.space, len(grid.x), solver.team.shape[1]
        strips = [range(max(s.start - OVERLAP, 0), min(s.stop + OVERLAP, rows)) for s in shares]
        self._solver, self._grid, self._shares = solver, grid, shares
        self._owned, held = shares[comm.rank], strips[comm.rank]
        shape = len(held), columns, solver.data.shape[1] // 2
        field = np.zeros(shape, np.complex64) if field is None else field.reshape(shape)
        self.strip, self.inner = Strip(field, held.start), field[span(self._owned, held.start)]
        near = grid.near[:, span(nodes_of(held, columns))]
        self._table = np.ascontiguousarray(near.T, np.float32)
        across = range(columns)
        self._halo = Exchange(comm, [(s, across) for s in shares], [(s, across) for s in strips])
        self._zero = Strip(np.zeros((1, *shape[1:]), np.complex64), 0)
        self.coarser: _Level | None = None

    def deepen(self, levels: int) -> None:
        """Have so many levels below this one."""
        if not levels:
            self.coarser = None
            return
        if self.coarser is None:
            shares = [range((s.start + 1) // 2, (s.stop + 1) // 2) for s in self._shares]
            self.coarser = _Level(self._solver, self._grid.coarser[1], shares, None)
        self.coarser.deepen(levels - 1)

    def share(self) -> None:
        self._halo(self.inner, self.strip.field, in_place=True)

    def restrict(self, *_: object) -> None:
        if coarse := self.coarser:
            rows, weights = coarse._owned, self._grid.coarser[0]
            multigrid.restrict(weights, self.strip, coarse.strip, rows.start, rows.stop)
            coarse.share()

    def interpolate(self, *_: object) -> None:
        """The smoother reads the coarse rows where they lie, so only their overlap is missing."""
        if self.coarser:
            self.coarser.share()

    def smooth(self) -> None:
        coarse = self.coarser.strip if self.coarser else self._zero
        multigrid.smooth(self._table, self._solver.shifts, coarse, self.strip)

    def cycle(self) -> None:
        if self.coarser:
            self.restrict()
            self.coarser.cycle()
            self.interpolate()
        self.smooth()


class Multigrid(StepB):
    """One cycle for all frequencies."""

    dtype = np.float32
    lanes = LANES
    _operator: Stencil | None = None
    _count = 0

    def set_operator(self, operator: Stencil, shifts: AnyArray, smallest: float) -> None:
        with meter.COARSEN:
            grids = row_levels(operator, smallest)
        self.shifts, self._data = self.padded(shifts), self.data.view(np.complex64)
        large = sum(grid.near.shape[1] * self.data.shape[1] >= _SMALL_LEVEL for grid in grids)
        if operator is not self._operator:
            field = self._data if self.team.space.size == 1 else None
            self._finest = _Level(self, grids[0], self.team.row_shares, field)
        self._finest.deepen(len(grids) - 1)
        count = min(max(large, 1) + 1, len(grids))
        if operator is not self._operator or count != self._count:
            self._build(count)
        self._operator, self._count = operator, count

    def solve(self) -> None:
        finest, split = self._finest, self.team.space.size > 1
        if split:
            finest.inner[:] = self._data.reshape(finest.inner.shape)
            finest.share()
        self._ksp.solve(*self._vectors)
        if split:
            self._data[:] = finest.inner.reshape(self._data.shape)

    def destroy(self) -> None:
        super().destroy()
        self._operator = None
        vars(self).pop("_finest", None)  # the levels point back here, and hold much memory

    def _build(self, count: int) -> None:
        """A PCMG on the finest `count` levels."""
        super().destroy()
        levels = [self._finest]
        while len(levels) < count and levels[-1].coarser:
            levels.append(levels[-1].coarser)
        b, x = self._vectors = self.wrap(np.zeros(1)), self.wrap(np.zeros(1))
        matrix = self.shell(b, x)
        self._ksp = self.new_ksp(matrix)
        pc = self._ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(count)
        pc.setMGType(PETSc.PC.MGType.KASKADE)
        for number, level in enumerate(reversed(levels)):
            smoother = pc.getMGSmoother(number)
            smoother.setOperators(matrix)
            smoother.setType("python")
            smoother.setPythonContext(_as_solver(level.smooth if number else level.cycle))
            smoother.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)  # PCMG's NONE is refused
            smoother.getPC().setType("none")
            if number:
                pc.setMGRestriction(number, self.shell(b, x, mult=level.restrict))
                pc.setMGInterpolation(number, self.shell(b, x, mult=level.interpolate))
        self._ksp.setFromOptions()


def _as_solver(action: Callable[[], None]) -> SimpleNamespace:
    """The context of a KSP that is done once it has taken `action`."""

    def solve(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        action()
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    return SimpleNamespace(solve=solve)
