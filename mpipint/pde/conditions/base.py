"""A condition, and how several of them follow each other on one date."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mpipint.arrays import Array
from mpipint.pde.grid import MeshGrid
from mpipint.solver.problem import StepCondition


class Condition(ABC):
    """An event on the date that ends a `period`. It turns the value after it into that before."""

    def __init__(self, grid: MeshGrid, period: int) -> None:
        self.grid, self.period, self.date = grid, period, grid.life.dates[period + 1]

    def sources(self, rows: range) -> range:
        """The rows on which some rows of the result depend."""
        return rows

    @abstractmethod
    def apply(self, values: Array, rows: range) -> Array:
        """The result on some rows, from the values on their sources."""

    def before(self, rows: range) -> list[Array]:
        """The state on some rows, just before the date."""
        return self.grid.state_at(self.period, self.date.time, self.grid.strip(rows))

    def dropped(self, state: Sequence[Array]) -> list[Array]:
        """What the date's dividend leaves of a state."""
        spot = self.date.after(state[0])
        return [np.maximum(spot, 0) if self.grid.life.model.is_positive else spot, *state[1:]]


def in_turn(grid: MeshGrid, conditions: Sequence[Condition]) -> StepCondition:
    """One after the other, on the unknowns."""

    def needs(rows: range) -> list[range]:
        ranges = [rows]
        for condition in reversed(conditions):
            ranges.append(condition.sources(ranges[-1]))
        return ranges[::-1]

    def apply(u: Array, rows: range) -> Array:
        first, *later = needs(rows)
        values = u.reshape(len(first), *grid.shape[1:])
        if first:
            values = values * grid.strip(first).unit
        for condition, some in zip(conditions, later, strict=True):
            values = condition.apply(values, some)
        nodes = grid.strip(rows)
        return nodes.filled(values / nodes.unit).ravel()

    return StepCondition(lambda rows: needs(rows)[0], apply)
