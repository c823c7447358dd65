"""A solved adjoint, as the multipliers of the equations and of the conditions on the dates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.parallel.layout import as_slice, nodes_of
from mpipint.pde.adjoint.policy import Policy
from mpipint.pde.conditions.knock_in import KnockIn
from mpipint.pde.discretisation import Discretisation
from mpipint.solver.solution import Solved
from mpipint.solver.transposed import Seeds, carried


class Block(NamedTuple):
    """Some slices of a window, on this rank's rows."""

    index: int  # type: ignore[assignment]
    slices: range
    multipliers: Array
    """(slices, nodes): the price's derivative by a source there."""


class Density:
    """All methods are collective, and what they give is this rank's part of a sum."""

    def __init__(self, policy: Policy, solved: Solved) -> None:
        self.policy, self.grid, self.problem = policy, policy.grid, policy.own.problem
        self._history = solved.solution.history[::-1]

    def blocks(self, index: int) -> Iterator[Block]:
        window = self.problem.windows[index]
        for slices in self.policy.strips.chunks(window.steps):
            yield Block(index, slices, self._at(index, slices) * window.step)

    def dates(self) -> Iterator[tuple[int, Array]]:
        """Each window that begins with a condition, and the derivative by the slice it gives."""
        for index, window in enumerate(self.problem.windows):
            if window.condition or not index:
                later, own = carried(self.problem, index)
                weights = own * self._at(index, range(1))[0]
                if later:
                    second = (index, range(1, 2)) if window.steps > 1 else (index + 1, range(1))
                    weights += later * self._at(*second)[0]
                yield index, weights

    def of_sources(self, block: Block, moved: Discretisation) -> Array:
        """By slice, what the sources of a slightly different problem add."""
        window, rows = self.problem.windows[block.index], self.policy.strips.rows
        source = moved.source(block.index, self.problem)
        if not (source and window.source and rows):
            return np.zeros(len(block.slices))
        where = window.times[as_slice(block.slices)], as_slice(nodes_of(rows, self.grid.columns))
        change = source(*where) - window.source(*where)
        return np.asarray((block.multipliers * change).sum(axis=1))

    def knocked_in(self) -> Seeds:
        """The weights of the plain option's unknowns in the price of a knock-in. It is whole."""
        policy, own, rows = self.policy, self.policy.own, self.policy.strips.rows
        knock = own.knock
        assert isinstance(knock, KnockIn)
        assert knock.values
        weights = knock.values.no_weights()
        for index in range(len(self.problem.windows)) if self.grid.mesh.has_walls else ():
            for _, slices, multipliers in self.blocks(index):
                if rows:
                    knock.weigh_source(self.problem, index, slices, rows, multipliers, weights)
        raised = own.under(self.grid.life, plain_raised=policy.nudge)
        for index, density in self.dates():
            rise = policy.after_date(index, raised) - policy.after_date(index, own)
            if rise.any():
                period = self.grid.spans[index].period
                knock.weigh_touch(period, rows, density * rise / policy.nudge, weights)
        return Seeds(knock.values.probe, policy.comm.allreduce(knock.values.of_unknowns(weights)))

    def _at(self, index: int, slices: range) -> Array:
        steps = self.problem.windows[index].steps
        backwards = range(steps - slices.stop, steps - slices.start)
        return self.policy.strips.fetch(self._history[index], backwards)[::-1] / self.policy.cells
