"""Sequential time steps in 2D: policy updates and multigrid cycles in turn."""

import math
from functools import cached_property

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels import plane, spacetime
from mpipint.kernels.lanes import REAL_LANES
from mpipint.solver.stepping.base import Stepper
from mpipint.space.coarsening import coarsen, hierarchy, smoother_table
from mpipint.space.stencil import Stencil

_PREDICTORS = np.array([[0.0, 0.0, 1.0], [0.0, -1.0, 2.0], [1.0, -3.0, 3.0]])
_PATIENCE = 12


class Plane(Stepper):
    """Each step starts from an extrapolation of the three before it."""

    @cached_property
    def _grid(self) -> "_Grid":
        operator, shift = self.window.operator, self.weights[-1, 0]
        return _Grid(operator, shift, len(hierarchy(operator, 2 * shift)))

    def advance(self, steps: slice, values: Array) -> None:
        fields = self.window.fields(steps, slice(0, values.shape[1]))
        for row, n in enumerate(range(steps.start, steps.stop)):
            source, obstacle = (field[min(row, len(field) - 1), None] for field in fields)
            slices = values[row : row + 4]
            plane.predict(_PREDICTORS[min(n, 2)], obstacle, slices)
            if not self._solve(n, source, obstacle, slices[1:3], slices[3:]):
                del self._grid  # its fields may hold overflows
                self.step_by_lu(n, slices[1:])

    def _solve(self, n: int, source: Array, obstacle: Array, past: Array, u: Array) -> bool:
        """Improve u in place. False if the cycles stall."""
        operator, grid, weights = self.window.operator, self._grid, self.weights[n : n + 1]
        free, rhs, slack = (
            grid.free.reshape(u.shape),
            np.empty_like(u),
            spacetime.SLACK * self.tolerance,
        )
        rows = operator.near, operator.shape[1], operator.far, operator.far_values, weights
        system = *rows, u, 0, past, source, obstacle, True, slack
        # A policy that still changes may be moving the boundary by one cell a cycle.
        best, stall, stall_while_moving = math.inf, 0.0, 1 / (_PATIENCE + sum(operator.shape))
        while stall < 1:
            residual, defect, changes, squares = spacetime.assess(*system, True, free, rhs)
            if not math.isfinite(squares):
                break
            if changes or weights[0, 0] != grid.shift:
                grid.factor(weights[0, 0])
            if defect <= self.tolerance:
                self.note(0, residual)
                return True
            if (changes or best == math.inf) and spacetime.project(obstacle, free, u):
                spacetime.assess(*system, False, free, rhs)
            plane.narrow(rhs.reshape(operator.shape), 1 / defect, grid.b)
            grid.cycle()
            plane.add(grid.x, defect, u.reshape(operator.shape))
            self.note(1, 0.0)
            stall += stall_while_moving if changes else 1 / _PATIENCE
            if defect < 0.5 * best:
                best, stall = defect, 0.0
        return False


class _Grid:
    """A multigrid level with `depth` levels below it. All the steps of a window share them."""

    def __init__(self, operator: Stencil, shift: float, depth: int) -> None:
        rows, columns = operator.shape
        width = -(-columns // REAL_LANES) * REAL_LANES
        table = smoother_table(operator, range(rows), shift)
        self.table = np.zeros((rows, table.shape[2], width), np.float32)
        self.table[:, :, :columns] = table.swapaxes(1, 2)
        self.free, self.shift = np.ones((rows, columns), bool), 0.0
        self.b, self.x, self.step, self.pivots = np.zeros((4, rows + 2, width + 2), np.float32)
        self.coarser = _Grid(coarsen(operator).operator, shift, depth - 1) if depth else None
        if depth:
            first, second = coarsen(operator).axes
            self._kept = first.kept, second.kept
            self._down = *first.restriction, *second.restriction
            self._up = *first.prolongation, *second.prolongation

    def factor(self, shift: float) -> None:
        """Follow `free`. Under the same shift, only the rows where it has changed are redone."""
        plane.factor(self.table, shift, self.free, shift != self.shift, self.pivots)
        self.shift = shift
        if self.coarser:
            plane.inject(*self._kept, self.free, self.coarser.free)
            self.coarser.factor(shift)

    def cycle(self) -> None:
        """x from b, by one sawtooth cycle. This overwrites the coarser levels' fields."""
        if self.coarser:
            plane.restrict(*self._down, self.b, self.coarser.b)
            self.coarser.cycle()
            plane.prolong(*self._up, self.coarser.x, self.pivots, self.x)
        else:
            self.x[:] = 0
        plane.smooth(self.table, self.shift, self.pivots, self.b, self.x, self.step)
