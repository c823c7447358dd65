"""Barriers, under any model.

One that is always watched is a wall: an end of the first axis, where the value is given. Jumps and
dividends can carry the price beyond it. One that is watched on some dates lies within the grid.
Where it is touched, a knock-out is worth its rebate, and a knock-in is the plain option.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from mpipint.arrays import Array
from mpipint.parallel.layout import as_slice
from mpipint.pde import jumps
from mpipint.pde.conditions.base import Condition
from mpipint.pde.conditions.exercise import Exercise
from mpipint.pde.grid import MeshGrid
from mpipint.solver.problem import Field, Problem


class Knock(ABC):
    """What touching the barrier does."""

    def __init__(self, grid: MeshGrid) -> None:
        self.grid = grid

    @abstractmethod
    def if_touched(self, period: int, rows: range) -> Array | float:
        """The value just before the date that ends a period, where the barrier is touched on it."""

    @abstractmethod
    def on_walls(self, period: int, state: list[Array]) -> Array | float:
        """The value with which the walls' nodes enter a period."""

    @abstractmethod
    def source(self, window: int, problem: Callable[[], Problem]) -> Field | None: ...


class Touch(Condition):
    """On a date when the barrier is watched, or when a dividend may lead past a wall."""

    def __init__(self, knock: Knock, period: int) -> None:
        super().__init__(knock.grid, period)
        self._knock = knock

    @property
    def may_happen(self) -> bool:
        if self.grid.life.contract.barrier_times:
            return self.date.watched
        return self.date.pays_dividend and 0 in self.grid.mesh.wall_ends

    def apply(self, values: Array, rows: range) -> Array:
        barrier = self.grid.life.contract.barrier
        assert barrier
        shares = self._share_below(barrier.below)
        if self.date.watched:
            shares = shares + 1 - self._share_below(barrier.above)
        shares = shares[self.grid.strip(rows).indices[0]]
        return np.asarray(values + shares * (self._knock.if_touched(self.period, rows) - values))

    def _share_below(self, level: float) -> Array:
        """The part of each node's hat function that the date leaves below a level.

        With these shares, the error does not depend on where in its cell the step in value falls.
        """
        grid, (x, *_) = self.grid, self.grid.axes
        state = np.array(grid.life.state([self.date.before(level)]))
        step = grid.chart.locate(state[:, None])[0, 0]
        place = np.interp(step, x, np.arange(len(x)), left=-1, right=len(x))
        beyond = np.clip(place - np.arange(len(x)), -1, 1)
        return np.asarray(0.5 + beyond - beyond * abs(beyond) / 2)


class Walls(Condition):
    def __init__(self, knock: Knock, period: int) -> None:
        super().__init__(knock.grid, period)
        self._knock = knock

    def apply(self, values: Array, rows: range) -> Array:
        nodes = self.grid.strip(rows)
        inside = self.grid.mesh.between_walls(nodes.points[0])
        return np.where(inside, values, self._knock.on_walls(self.period, nodes.state))


class KnockOut(Knock):
    def if_touched(self, period: int, rows: range) -> Array | float:
        """The holder may exercise first, unless both would happen at the same instant."""
        grid, exercise = self.grid, Exercise(self.grid, period)
        date, rebate = exercise.date, grid.life.contract.rebate
        if not (date.exercisable and (grid.life.american or date.has_drop)):
            return rebate
        wider = grid.with_ghosts(rows)
        best = grid.strip(wider).filled(exercise.better(rebate, exercise.before(wider)))
        return best[as_slice(rows, wider.start)]

    def on_walls(self, period: int, state: list[Array]) -> Array | float:
        life = self.grid.life
        if life.may_exercise(period, has_walls=True):
            return np.maximum(life.gain.exercise(state), life.contract.rebate)
        return life.contract.rebate

    def source(self, window: int, problem: Callable[[], Problem]) -> Field | None:
        """A jump past a wall earns the rebate, but the integral takes the value on the wall.

        The source is the difference.
        """
        grid, (x, *_) = self.grid, self.grid.axes
        period = grid.spans[window].period
        if not ((law := grid.life.dynamics[period].jumps) and grid.mesh.has_walls):
            return None
        source = np.zeros((len(x), grid.columns))
        for end in grid.mesh.wall_ends:
            edge = grid.block([end % len(x)])
            values = edge.filled(self.on_walls(period, edge.state) / edge.unit).ravel()
            assumed, of_one = jumps.past_an_end(law, x, not grid.chart.grows(0), end)
            source += grid.life.contract.rebate * of_one[:, None] - np.outer(assumed, values)
        source *= grid.mesh.between_walls(x)[:, None]
        return lambda times, nodes: source.reshape(1, -1)[:, nodes]
