"""Sequential time steps on two or more axes, on one rank that holds the whole slice."""

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels import jit, slice_multigrid, whole_steps
from mpipint.kernels.lanes import REAL_LANES
from mpipint.kernels.slice_multigrid import Levels
from mpipint.kernels.spacetime import Matrix
from mpipint.solver.stepping.base import Fields, Stepper, at_step
from mpipint.solver.stepping.varying import Varying
from mpipint.space.operator import Operator
from mpipint.space.semicoarsening import row_levels
from mpipint.space.stencil import Stencil


class WholeStepper(Stepper):
    def __post_init__(self) -> None:
        window = self.window
        self._stencil = window.operator.whole
        rows = range(self._stencil.shape[0])
        self._varying = window.variation and Varying(self.comm, window, rows)
        self._prepared: Operator | None = None

    def advance(self, steps: slice, fields: Fields, values: Array, guessed: bool = False) -> None:
        if not (varying := self._varying):
            self._prepare(self.window.operator)
            self._advance(self._stencil, steps, fields, values, guessed)
            return
        for n in varying.through(steps, self.weights[steps]):
            self._prepare(varying.prepared)
            step = slice(steps.start + n, steps.start + n + 1)
            own = at_step(fields[0], n), at_step(fields[1], n)
            self._advance(varying.stencil, step, own, values[n : n + 4], guessed)

    def _prepare(self, operator: Operator) -> None:
        if operator is not self._prepared:
            self._prepared = operator
            self._levels = _lay_out(operator.whole, self.weights[-1, 0])

    def _advance(
        self, stencil: Stencil, steps: slice, fields: Fields, values: Array, guessed: bool
    ) -> None:
        weights = self.weights[steps]
        matrix = Matrix(
            stencil=stencil.near,
            hops=stencil.hops,
            columns=stencil.columns,
            far=np.ascontiguousarray(stencil.far),
            far_values=stencil.far_values,
            weights=weights,
            offset=0,
        )
        n = 0
        while n < len(weights):
            n, cycles, residual = whole_steps.advance(
                matrix, self._levels, *fields, *self.tolerance, steps.start, guessed, n, values
            )
            self.note(cycles, residual)
            if n < len(weights):
                self._levels.fields[:] = 0  # they may hold overflows
                own = at_step(fields[0], n), at_step(fields[1], n)
                self._step_sturdily(steps.start + n, own, values[n : n + 4])
                n += 1

    def _step_sturdily(self, step: int, fields: Fields, values: Array) -> None:
        """By LU, or by GMRES on more than two axes, where the factors would be too large."""
        if len(self._stencil.axes) == 2:
            self.step_by_lu(step, fields[0][0], values[1:])
            return
        from mpipint.solver.stepping.strips import StripStepper  # few runs need its kernels

        jit.load()
        self.work.fallbacks += 1
        stepper = StripStepper(self.comm, self.window, self.weights, self.tolerance, self.work)
        try:
            stepper.advance(slice(step, step + 1), fields, values)
        finally:
            stepper.destroy()


def _lay_out(stencil: Stencil, shift: float) -> Levels:
    grids, columns = row_levels(stencil, shift), stencil.columns
    lines = grids[0].lines
    sizes = np.array([(len(grid.x) + 1) // 2 for grid in grids])
    widths = (sizes // REAL_LANES + 1) * REAL_LANES  # with at least one unused place after each
    starts = REAL_LANES + np.cumsum(widths) - widths
    places = widths.sum() + 2 * REAL_LANES
    tables = np.zeros((2, columns, lines.entries, places), np.float32)
    restrictions = np.zeros((3, places), np.float32)
    for grid, start in zip(grids, starts, strict=True):
        slice_multigrid.tabulate(grid.table, start, tables)
    for grid, start, size in zip(grids[:-1], starts, sizes, strict=False):
        restrictions[:, start : start + size] = grid.coarser[0].T
    held = np.zeros((2, columns, places), np.float32)
    fields = np.zeros((4, columns + 2 * lines.hops[-1], places), np.float32)
    return Levels(starts, sizes, tables, restrictions, held, fields, lines)
