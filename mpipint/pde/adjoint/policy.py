"""What the holder does in the solution on one grid. With that known, the problem is linear."""

from functools import partial

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array, Mask
from mpipint.parallel.failure import together
from mpipint.parallel.layout import as_slice, nodes_of
from mpipint.parallel.runs import Runs
from mpipint.pde.adjoint.strips import Strips
from mpipint.pde.conditions.dividend import Dividend
from mpipint.pde.discretisation import Discretisation
from mpipint.solver.problem import Problem, StepCondition, Tolerance, Window
from mpipint.solver.solution import Solved
from mpipint.solver.transposed import Frozen, Seeds, transposed

NUDGE = 1e-7
"""As a part of the option's largest value. Conditions are differenced over so much."""
_ACCURACY, _PEAK = 3e3, 100.0
"""The density's residual may be so many times as large as the price's, over the spot. Only its
mean matters, so single nodes may exceed that by the second factor."""
_SHARE_DIGITS = 5
_SINK = 4
"""The last exercised node loses so many times its coupling. That leaves the solution as it is, and
keeps it the only one where the first held node has gained."""


class Policy:
    """`solved` must have kept all its slices. Collective."""

    def __init__(self, own: Discretisation, solved: Solved) -> None:
        assert isinstance(solved.comm, MPI.Intracomm)
        self.own, self.grid, self.comm = own, own.grid, solved.comm
        self.history, self.strips = solved.solution.history, Strips(self.comm, own.grid)
        self.nudge = NUDGE * own.grid.mesh.scale
        self.cells = float(np.prod(own.grid.intervals))
        """The density is scaled by their number, so that a coarser one can be its start."""
        self._frozen = [
            Frozen(*self._exercise(index, window), self._transposed_condition(index, window))
            for index, window in enumerate(own.problem.windows)
        ]

    def adjoint(self, seeds: Seeds, size: float, *, discounted: bool) -> Problem:
        """That of a figure with these weights on the unknowns, for prices of about this size."""
        own = self.own if discounted else self.own.under(self.grid.life.altered(discounts=False))
        tolerance = Tolerance(_ACCURACY * own.tolerance.residual / size, _PEAK)
        seeds = seeds._replace(weights=seeds.weights * self.cells)
        return transposed(own.problem, self._frozen, seeds, tolerance)

    def after_date(self, index: int, own: Discretisation, raised: float = 0.0) -> Array:
        """The slice with which a window begins in a slightly different problem, on this rank's
        rows. The values before its date's condition may be `raised`. Collective."""
        grid, rows = self.grid, self.strips.rows
        condition = own.condition(grid.spans[index].period)
        assert condition
        values = np.empty(0)
        if index:
            last = range(grid.steps[index - 1])[-1:]
            (values,) = self.strips.fetch(self.history[index - 1], last, condition.sources)
        with together(self.comm):  # a user's payoff may fail on one rank's rows alone
            if raised and values.size:
                values = values + raised * self.ones(condition.sources(rows))
            return condition.apply(values, rows) if rows else np.empty(0)

    def ones(self, rows: range) -> Array:
        """The unknowns of a value of 1."""
        nodes = self.grid.strip(rows)
        return nodes.filled(1 / nodes.unit).ravel()

    def _exercise(self, index: int, window: Window) -> tuple[Runs | None, Runs | None]:
        """Where it happens, and on one axis what puts the boundary in its place within a cell."""
        if window.obstacle is None:
            return None, None
        grid, strips, rows = self.grid, self.strips, self.strips.rows
        is_line = len(grid.shape) == 1
        needed = strips.wider(2 * is_line)
        wider = needed(rows)
        exercised, diagonal = Runs(grid.columns), Runs(grid.columns)
        for slices in strips.chunks(window.steps):
            values = strips.fetch(self.history[index], slices, needed)
            if rows:
                nodes = as_slice(nodes_of(wider, grid.columns))
                gaps = values - window.obstacle(window.times[as_slice(slices)], nodes)
                gaps = gaps.reshape(len(slices), len(wider), -1)
                own = as_slice(rows, wider.start)
                exercised.add(slices, rows, (gaps[:, own] <= 0).view(np.int8))
                if is_line:
                    found = self._within_cells(window, wider, gaps[:, :, 0])
                    diagonal.add(slices, rows, found[:, own, None])
        exercised.share(self.comm)
        return exercised, diagonal.share(self.comm) if is_line else None

    def _within_cells(self, window: Window, rows: range, gaps: Array) -> Array:
        """What the diagonal of L_h needs at the first held node, for the density to be 0 on the
        free boundary rather than on the node before. That would be an error of first order.

        The boundary is where a parabola through the premium at three nodes has its vertex.
        """
        grid, found = self.grid, np.zeros(gaps.shape)
        x = grid.chart.differenced(0, grid.axes[0][as_slice(rows)])
        gaps = gaps / self.ones(rows)
        smooth: Mask = gaps <= 0
        smooth[:, np.isin(rows, grid.pinned)] = False  # on a kink, it is in its true place
        for side in (1, -1):
            along, exercised = gaps[:, ::side], smooth[:, ::side]
            is_held = (along > 0) & (along < grid.mesh.scale)
            n, edge = np.nonzero(exercised[:, :-2] & is_held[:, 1:-1] & is_held[:, 2:])
            near, far = (abs(x[::side][edge + k] - x[::side][edge]) for k in (1, 2))
            slope = along[n, edge + 1] / near
            bend = (along[n, edge + 2] / far - slope) / (far - near)
            place = 0.5 - slope / (2 * near * np.maximum(bend, 1e-200))
            place = np.where(place > -1, place.clip(-0.5), 0.0)
            couplings = window.operator.whole.neighbour(0, -side)[as_slice(rows)][::side]
            found[:, ::side][n, edge + 1] -= couplings[edge + 1] * place / (1 - place)
            found[:, ::side][n, edge] -= _SINK * couplings[edge + 1]
        return found

    def _transposed_condition(self, index: int, window: Window) -> StepCondition | None:
        """A date may first move the value by a dividend. All that it does then is node by node."""
        if not window.condition:
            return None
        grid, rows = self.grid, self.strips.rows
        rise = self.after_date(index, self.own, self.nudge) - self.after_date(index, self.own)
        kept = Runs(grid.columns)
        if rows:
            shares = (rise / self.nudge / self.ones(rows)).round(_SHARE_DIGITS)
            kept.add(range(1), rows, shares.reshape(1, len(rows), -1))
        kept.share(self.comm)
        moved = self.own.dividend(grid, grid.spans[index].period)
        if not moved.date.pays_dividend:
            return StepCondition(lambda x: x, lambda u, some: u * kept.on(range(1), some)[0])
        return StepCondition(moved.targets, partial(self._moved_back, moved, kept))

    def _moved_back(self, dividend: Dividend, kept: Runs, density: Array, rows: range) -> Array:
        sources = dividend.targets(rows)
        masses = density * kept.on(range(1), sources)[0] * self.ones(sources)
        moved = dividend.transposed(masses.reshape(len(sources), -1), rows)
        return np.asarray(moved.ravel() / self.ones(rows))
