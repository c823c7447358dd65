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
from mpi4py import MPI
from petsc4py import PETSc

from mpipint.arrays import AnyArray, Array
from mpipint.kernels import multigrid
from mpipint.kernels.lanes import LANES
from mpipint.kernels.multigrid import OVERLAP, Strip
from mpipint.parallel import meter
from mpipint.parallel.exchange import Exchange
from mpipint.parallel.layout import as_slice, nodes_of
from mpipint.solver.pint.step_b.base import StepB
from mpipint.space.operator import Operator
from mpipint.space.semicoarsening import RowLevel, finest_level, needs_coarser

_SMALL_LEVEL = 2**16
"""A level with fewer unknowns is left to PCMG's coarse solver, which goes on with the same cycle.
Setting up a level in PCMG would cost more than all the cycles on it."""


class _Level:
    """This rank's strip of the level with the rows `x`, from the stencil on its `own` rows.

    The levels below it are made as they are needed. Collective.
    """

    def __init__(
        self,
        solver: "Multigrid",
        x: Array,
        own: RowLevel,
        shares: list[range],
        field: AnyArray | None = None,
    ) -> None:
        comm, columns = solver.partition.space, solver.partition.columns
        strips = [range(max(s.start - OVERLAP, 0), min(s.stop + OVERLAP, len(x))) for s in shares]
        self._solver, self.x, self._shares = solver, x, shares
        self._owned, with_overlap = shares[comm.rank], strips[comm.rank]
        shape = len(with_overlap), columns, solver.data.shape[1] // 2
        field = np.zeros(shape, np.complex64) if field is None else field.reshape(shape)
        self.strip = Strip(field, with_overlap.start)
        self.inner = field[as_slice(self._owned, with_overlap.start)]
        across = range(columns)
        self._halo = Exchange(comm, [(s, across) for s in shares], [(s, across) for s in strips])

        self._grid, self._coupling = own, own.coupling
        if comm.size > 1:
            self._grid = RowLevel(
                x[as_slice(with_overlap)], np.empty((9, len(with_overlap) * columns))
            )
            have, want = ([(range(9), nodes_of(s, columns)) for s in e] for e in (shares, strips))
            Exchange(comm, have, want, "transfer")(own.near, self._grid.near)
            self._coupling = comm.allreduce(own.coupling, MPI.MAX)
        self._table = np.ascontiguousarray(self._grid.near.T, np.float32)
        self._zero = Strip(np.zeros((1, *shape[1:]), np.complex64), 0)
        self.coarser: _Level | None = None

    def deepen(self, shift: float) -> list["_Level"]:
        """This level, and as many below it as a shift needs."""
        if not needs_coarser(len(self.x), self._coupling, shift):
            self.coarser = None
            return [self]
        self.coarser = self.coarser or self._coarsened()
        return [self, *self.coarser.deepen(shift)]

    def _coarsened(self) -> "_Level":
        """The strip is coarsened as if it were a grid. Only its overlap then comes out wrong."""
        x = self.x[::2].copy()
        shares = [range((s.start + 1) // 2, (s.stop + 1) // 2) for s in self._shares]
        mine = shares[self._solver.partition.space.rank]
        first = (self.strip.first + 1) // 2
        self._restriction = np.zeros((len(x), 3))
        own = RowLevel(x[:0], np.empty((9, 0)))
        if mine:
            from_even_row = range(self.strip.first % 2, len(self._grid.x))
            restriction, coarse = self._grid.cut(from_even_row).coarser
            self._restriction[as_slice(mine)] = restriction[as_slice(mine, first)]
            own = coarse.cut(range(mine.start - first, mine.stop - first))
        return _Level(self._solver, x, own, shares)

    def share(self) -> None:
        self._halo(self.inner, self.strip.field)

    def restrict(self, *_: object) -> None:
        if coarse := self.coarser:
            rows, weights = coarse._owned, self._restriction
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
    _operator: Operator | None = None
    _count = 0

    def set_operator(self, operator: Operator, shifts: AnyArray, smallest: float) -> None:
        partition = self.partition
        self.shifts = self.padded(shifts)
        self._data = self.data.view(np.complex64)
        with meter.COARSEN:
            if operator is not self._operator:
                own = finest_level(operator.on(partition.rows))
                field = None if partition.space.size > 1 else self._data
                self._finest = _Level(self, operator.axes[0], own, partition.row_shares, field)
            levels = self._finest.deepen(smallest)
        row = partition.columns * self.data.shape[1]
        large = sum(len(level.x) * row >= _SMALL_LEVEL for level in levels)
        count = min(max(large, 1) + 1, len(levels))
        if operator is not self._operator or count != self._count:
            self._build(levels[:count])
        self._operator, self._count = operator, count

    def solve(self) -> None:
        finest = self._finest
        split = self.partition.space.size > 1
        if split:
            finest.inner[:] = self._data.reshape(finest.inner.shape)
            finest.share()
        self.run(self._ksp, *self._vectors)
        if split:
            self._data[:] = finest.inner.reshape(self._data.shape)

    def destroy(self) -> None:
        super().destroy()
        self._operator = None
        vars(self).pop("_finest", None)  # the levels point back here, and hold much memory

    def _build(self, levels: list[_Level]) -> None:
        super().destroy()
        b, x = self._vectors = self.wrap(np.zeros(1)), self.wrap(np.zeros(1))
        matrix = self.shell(b, x)
        self._ksp = self.new_ksp(matrix)
        pc = self._ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(len(levels))
        pc.setMGType(PETSc.PC.MGType.KASKADE)
        for number, level in enumerate(reversed(levels)):
            smoother = pc.getMGSmoother(number)
            smoother.setOperators(matrix)
            smoother.setType("python")
            smoother.setPythonContext(_as_solver(level.smooth if number else level.cycle))
            smoother.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)  # PCMG's NONE is refused
            smoother.getPC().setType("none")
            if number:
                # PETSc's versions differ in whether they transpose a transfer that is square.
                down, up = (
                    self.shell(b, x, mult=transfer, multTranspose=transfer)
                    for transfer in (level.restrict, level.interpolate)
                )
                pc.setMGRestriction(number, down)
                pc.setMGInterpolation(number, up)
        self._ksp.setFromOptions()


def _as_solver(action: Callable[[], None]) -> SimpleNamespace:
    """The context of a KSP that is done once it has taken `action`."""

    def solve(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        action()
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    return SimpleNamespace(solve=solve)
