"""Step (b) in 2D: PETSc's PCMG over shell transfers and smoothers in single precision.

The cycle is a sawtooth, PCMG's "kaskade": restrict the right-hand side all the way down, then
prolong and smooth on each level going up. In that cycle PETSc does no arithmetic of its own on
the vectors, so each of their doubles can carry one single-precision complex number.

Space ranks hold their rows of each level with an overlap, smooth all they hold, and then take the
overlap from its owners: restricted additive Schwarz.
"""

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from mpipint.arrays import AnyArray
from mpipint.kernels import multigrid
from mpipint.kernels.lanes import LANES
from mpipint.parallel import meter
from mpipint.parallel.exchange import Exchange
from mpipint.parallel.layout import span
from mpipint.solver.pint.step_b.base import StepB
from mpipint.space.coarsening import Coarsening, coarse_shares, hierarchy, smoother_table
from mpipint.space.stencil import Stencil

OVERLAP = 4


class _Level:
    """One grid's fields, on the rows `held`, of which this rank owns `owned`."""

    def __init__(self, solver: StepB, operator: Stencil, shares: list[range]) -> None:
        comm, (rows, columns) = solver.team.space, operator.shape
        held = [range(max(s.start - OVERLAP, 0), min(s.stop + OVERLAP, rows)) for s in shares]
        self.shares, self.owned, self.held = shares, shares[comm.rank], held[comm.rank]
        self.inner = span(self.owned, self.held.start)
        self.operator = operator
        shape = len(self.held), columns, solver.data.shape[1] // 2
        self.b, self.x, self.pivots = (np.zeros(shape, np.complex64) for _ in range(3))
        self.in_place = False
        across = range(columns)
        self._halo = Exchange(comm, [(s, across) for s in shares], [(h, across) for h in held])
        # The outermost ghost rows lack a neighbour, so the smoother leaves them alone.
        self._smoothed = int(self.held.start > 0), len(self.held) - (self.held.stop < rows)

    def factor(self, shifts: AnyArray, smallest: float) -> None:
        self.shifts, self.table = shifts, smoother_table(self.operator, self.held, smallest)
        self.pivots[:] = 0
        multigrid.factor(self.table, shifts, *self._smoothed, self.pivots)

    def share(self, field: AnyArray) -> None:
        self._halo(field[self.inner], field, in_place=True)

    def smooth(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        multigrid.smooth(self.table, self.shifts, self.pivots, self.b, self.x, self.in_place)
        if not self.in_place:
            self.share(self.x)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)


class _Transfer:
    """The restriction and prolongation between two levels."""

    def __init__(self, fine: _Level, coarse: _Level, coarsening: Coarsening) -> None:
        rows, columns = coarsening.axes
        self._fine, self._coarse = fine, coarse
        self._down = *rows.restriction.part(coarse.owned, fine.held.start), *columns.restriction
        self._up = *rows.prolongation.part(fine.held, coarse.held.start), *columns.prolongation

    def restrict(self, matrix: PETSc.Mat, fine: PETSc.Vec, coarse: PETSc.Vec) -> None:
        multigrid.restrict(*self._down, self._fine.b, self._coarse.b[self._coarse.inner])
        self._coarse.share(self._coarse.b)

    def prolong(self, matrix: PETSc.Mat, coarse: PETSc.Vec, fine: PETSc.Vec) -> None:
        multigrid.prolong(*self._up, self._coarse.x, self._fine.x)


class Multigrid(StepB):
    """One cycle for all frequencies. The callbacks work on the arrays that PETSc's vectors wrap."""

    dtype = np.float32
    lanes = LANES
    _operator: Stencil | None = None

    def set_operator(self, operator: Stencil, shifts: AnyArray, smallest: float) -> None:
        with meter.COARSEN:
            coarsenings = hierarchy(operator, smallest)
        if operator is not self._operator or len(coarsenings) + 1 != len(self._levels):
            self._build(operator, coarsenings)
        for level in self._levels:
            level.factor(self.padded(shifts), smallest)

    def solve(self) -> None:
        finest = self._levels[0]
        if len(self._levels) == 1:
            finest.x[:] = 0  # with coarser levels, the prolongation provides the guess
        if finest.b is self._data:
            self._ksp.solve(*self._vectors)
        else:
            finest.b[finest.inner] = self._data
            finest.share(finest.b)
            self._ksp.solve(*self._vectors)
            self._data[:] = finest.b[finest.inner]

    def _build(self, operator: Stencil, coarsenings: list[Coarsening]) -> None:
        self.destroy()
        self._operator = operator
        self._levels = levels = [_Level(self, operator, self.team.row_shares)]
        for coarsening in coarsenings:
            shares = coarse_shares(coarsening, levels[-1].shares)
            levels.append(_Level(self, coarsening.operator, shares))
        self._data = self.data.view(np.complex64).reshape(-1, *levels[0].x.shape[1:])
        levels[0].in_place = True  # the solution replaces the right-hand side, which saves a copy
        if self.team.space.size == 1:
            levels[0].b = self._data

        vectors = [(self.wrap(level.b), self.wrap(level.x)) for level in levels]
        matrices = [self.shell(*pair) for pair in vectors]
        self._vectors, self._ksp = vectors[0], self.new_ksp(matrices[0])
        pc = self._ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(len(levels))
        pc.setMGType(PETSc.PC.MGType.KASKADE)
        for depth, (level, (b, x)) in enumerate(zip(levels, vectors, strict=True)):
            number = len(levels) - 1 - depth
            smoother = pc.getMGSmoother(number)
            smoother.setOperators(matrices[depth])
            smoother.setType("python")
            smoother.setPythonContext(SimpleNamespace(solve=level.smooth))
            smoother.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)  # PCMG's NONE is refused
            smoother.getPC().setType("none")
            if depth > 0:
                transfer = _Transfer(levels[depth - 1], level, coarsenings[depth - 1])
                finer = vectors[depth - 1][0]
                pc.setMGRestriction(number + 1, self.shell(b, finer, mult=transfer.restrict))
                pc.setMGInterpolation(number + 1, self.shell(finer, b, mult=transfer.prolong))
                pc.setMGRhs(number, b)
                pc.setMGX(number, x)
                pc.setMGR(number + 1, finer)  # unused, but PCMG would allocate one
        self._ksp.setFromOptions()
