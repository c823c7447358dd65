"""Sequential time steps in 2D."""

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels import plane, slice_multigrid
from mpipint.kernels.lanes import REAL_LANES
from mpipint.kernels.slice_multigrid import Levels
from mpipint.kernels.spacetime import Matrix
from mpipint.solver.stepping.base import Fields, Stepper, at_step
from mpipint.space.semicoarsening import RowLevel, row_levels


class PlaneStepper(Stepper):
    _levels: Levels | None = None

    def advance(self, steps: slice, fields: Fields, values: Array, guessed: bool = False) -> None:
        operator = self.window.operator.whole
        weights = self.weights[steps]
        n = 0
        if self._levels is None:
            self._levels = _lay_out(row_levels(operator, self.weights[-1, 0]), operator.shape[1])
        far = np.ascontiguousarray(operator.far)
        matrix = Matrix(
            stencil=operator.near,
            hops=operator.hops,
            columns=operator.columns,
            far=far,
            far_values=operator.far_values,
            weights=weights,
            offset=0,
        )
        source = fields[0]
        while n < len(weights):
            n, cycles, residual = plane.advance(
                matrix,
                self._levels,
                *fields,
                *self.tolerance,
                steps.start,
                guessed,
                n,
                values,
            )
            self.note(cycles, residual)
            if n < len(weights):
                self._levels.fields[:] = 0  # they may hold overflows
                self.step_by_lu(steps.start + n, at_step(source, n)[0], values[n + 1 : n + 4])
                n += 1


def _lay_out(grids: list[RowLevel], columns: int) -> Levels:
    sizes = np.array([(len(grid.x) + 1) // 2 for grid in grids])
    widths = (sizes // REAL_LANES + 1) * REAL_LANES  # with at least one unused place after each
    starts = REAL_LANES + np.cumsum(widths) - widths
    places = widths.sum() + 2 * REAL_LANES
    tables = np.zeros((2, columns, 9, places), np.float32)
    restrictions = np.zeros((3, places), np.float32)
    for grid, start in zip(grids, starts, strict=True):
        slice_multigrid.tabulate(grid.near, start, tables)
    for grid, start, size in zip(grids[:-1], starts, sizes, strict=False):
        restrictions[:, start : start + size] = grid.coarser[0].T
    held = np.zeros((2, columns, places), np.float32)
    fields = np.zeros((4, columns + 2, places), np.float32)
    return Levels(starts, sizes, tables, restrictions, held, fields)
