"""A dividend, which moves the value along the first axis."""

from functools import cached_property

import numpy as np

from mpipint.arrays import Array
from mpipint.pde.conditions.base import Condition
from mpipint.space.interpolation import Transfer, cubic_then_linear
from mpipint.space.smoothing import smooth_maximum


class Dividend(Condition):
    def sources(self, rows: range) -> range:
        return self._transfer.sources(rows)

    def apply(self, values: Array, rows: range) -> Array:
        return self._transfer.part(rows, self.sources(rows).start)(values)

    def targets(self, rows: range) -> range:
        """The rows of the result that depend on some rows."""
        indices = self._transfer.indices
        (found,) = np.nonzero(((rows.start <= indices) & (indices < rows.stop)).any(axis=1))
        return range(found[0], found[-1] + 1) if len(found) else rows

    def transposed(self, weights: Array, rows: range) -> Array:
        """On some rows, from the `weights` on their targets. Both are (rows, columns)."""
        indices, shares = self._transfer.part(self.targets(rows), rows.start)
        targets, points = np.nonzero((indices >= 0) & (indices < len(rows)))
        result = np.zeros((len(rows), weights.shape[1]))
        np.add.at(
            result, indices[targets, points], shares[targets, points, None] * weights[targets]
        )
        return result

    def landing(self, prices: Array) -> Array:
        """Where the prices of some nodes drop to. The kink of one that ends at 0 is rounded."""
        date = self.date
        if not self.grid.life.model.is_positive:
            return date.after(prices)
        return smooth_maximum(date.kept * prices, date.dividend) - date.dividend

    @cached_property
    def _transfer(self) -> Transfer:
        grid, time = self.grid, self.date.time
        line = grid.block(range(grid.shape[0]), *([0] for _ in grid.shape[1:]))
        before, after = (grid.state_at(self.period + k, time, line)[0].ravel() for k in (0, 1))
        return cubic_then_linear(after, self.landing(before))
