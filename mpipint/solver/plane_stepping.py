"""Sequential time steps in 2D: policy updates and multigrid cycles in turn."""

import math

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels import plane, spacetime
from mpipint.kernels.lanes import REAL_LANES
from mpipint.solver.problem import Window
from mpipint.solver.solution import Work
from mpipint.solver.stepping import step_by_lu
from mpipint.space.coarsening import hierarchy, smoother_table
from mpipint.space.stencil import Stencil

_PREDICTORS = np.array([[0.0, 0.0, 1.0], [0.0, -1.0, 2.0], [1.0, -3.0, 3.0]])
_PATIENCE = 12


class _Level:
    def __init__(self, operator: Stencil, shift: float) -> None:
        rows, columns = operator.shape
        table, width = (
            smoother_table(operator, range(rows), shift),
            -(-columns // REAL_LANES) * REAL_LANES,
        )
        self.table = np.zeros((rows, table.shape[2], width), np.float32)
        self.table[:, :, :columns] = table.swapaxes(1, 2)
        self.free = np.ones((rows, columns), bool)
        self.b, self.x, self.step, self.pivots = np.zeros((4, rows + 2, width + 2), np.float32)


class Plane:
    """The steps of a window. Each starts from an extrapolation of the steps before it.

    The multigrid hierarchy serves all of them, and its smoother is refactorised only where the
    policy changes.
    """

    def __init__(self, window: Window, weights: Array, tolerance: float, work: Work) -> None:
        self.window, self.weights, self.tolerance, self.work = window, weights, tolerance, work
        operator = window.operator
        coarsenings = hierarchy(operator, 2 * weights[-1, 0])
        self._levels = [
            _Level(grid, weights[-1, 0]) for grid in (operator, *(c.operator for c in coarsenings))
        ]
        self._links = [
            (
                fine,
                coarse,
                (rows.kept, columns.kept),
                (*rows.restriction, *columns.restriction),
                (*rows.prolongation, *columns.prolongation),
            )
            for fine, coarse, (rows, columns) in zip(
                self._levels, self._levels[1:], (c.axes for c in coarsenings), strict=False
            )
        ]
        self._rows = operator.near, operator.shape[1], operator.far, operator.far_values
        self._free = self._levels[0].free.reshape(1, -1)
        self._rhs = np.empty(self._free.shape)
        self._shift = 0.0

    def advance(self, steps: slice, values: Array) -> None:
        """Fill `values` after its first three rows, which are the slices before `steps`."""
        fields = self.window.fields(steps, slice(0, values.shape[1]))
        for row, n in enumerate(range(steps.start, steps.stop)):
            source, obstacle = (field[min(row, len(field) - 1), None] for field in fields)
            slices = values[row : row + 4]
            plane.predict(_PREDICTORS[min(n, 2)], obstacle, slices)
            if not self._solve(self.weights[n : n + 1], source, obstacle, slices[1:3], slices[3:]):
                step_by_lu(self.window, self.weights, n, slices[1:], self.tolerance, self.work)

    def _solve(self, weights: Array, source: Array, obstacle: Array, past: Array, u: Array) -> bool:
        """Improve u in place. False if the cycles stall."""
        system = (
            *self._rows,
            weights,
            u,
            0,
            past,
            source,
            obstacle,
            True,
            spacetime.SLACK * self.tolerance,
        )
        shift, best, stalled = weights[0, 0], math.inf, 0
        limit = _PATIENCE + sum(self._levels[0].free.shape)  # the boundary may move a cell a cycle
        while stalled < limit:
            residual, defect, changes, squares = spacetime.assess(
                *system, True, self._free, self._rhs
            )
            if not math.isfinite(squares):
                break
            if changes or shift != self._shift:
                self._factor(shift)
            if defect <= self.tolerance:
                self.work.residual = max(self.work.residual, residual)
                return True
            if (changes or best == math.inf) and spacetime.project(obstacle, self._free, u):
                spacetime.assess(*system, False, self._free, self._rhs)
            self._cycle(defect, u)
            self.work.policy_iterations += 1
            best, stalled = (
                (defect, 0)
                if defect < 0.5 * best
                else (best, stalled + (1 if changes else limit // _PATIENCE))
            )
        for level in self._levels:
            level.x[:] = level.step[:] = 0
        return False

    def _factor(self, shift: float) -> None:
        for fine, coarse, kept, _, _ in self._links:
            plane.inject(*kept, fine.free, coarse.free)
        for level in self._levels:
            plane.factor(level.table, shift, level.free, shift != self._shift, level.pivots)
        self._shift = shift

    def _cycle(self, scale: float, u: Array) -> None:
        """Add one sawtooth cycle's correction to u."""
        finest, coarsest, shift = self._levels[0], self._levels[-1], self._shift
        plane.narrow(self._rhs.reshape(finest.free.shape), 1 / scale, finest.b)
        for fine, coarse, _, down, _ in self._links:
            plane.restrict(*down, fine.b, coarse.b)
        coarsest.x[:] = 0
        plane.smooth(coarsest.table, shift, coarsest.pivots, coarsest.b, coarsest.x, coarsest.step)
        for fine, coarse, _, _, up in reversed(self._links):
            plane.prolong(*up, coarse.x, fine.pivots, fine.x)
            plane.smooth(fine.table, shift, fine.pivots, fine.b, fine.x, fine.step)
        plane.add(finest.x, scale, u.reshape(finest.free.shape))
