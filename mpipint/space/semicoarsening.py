"""The hierarchy of the tuned multigrids, which coarsens a 2D grid along its first axis only.

Their smoother solves exactly along the second axis. So the cycle holds up whichever axis has the
stronger coupling, and the degenerate edge of a variance axis is never coarsened.
"""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels import semicoarsening
from mpipint.space.stencil import Stencil


@dataclass(frozen=True, eq=False)
class RowLevel:
    """The rows at `x` of some grid, with the stencil `near` on them."""

    x: Array
    near: Array

    @cached_property
    def coupling(self) -> float:
        return semicoarsening.row_coupling(self.near)

    @cached_property
    def coarser(self) -> tuple[Array, "RowLevel"]:
        """The weights that restrict three rows to each even one, and the level of those."""
        x, columns = self.x[::2].copy(), self.near.shape[1] // len(self.x)
        restriction, near = np.empty((len(x), 3)), np.empty((9, len(x) * columns))
        semicoarsening.coarsen(self.x, self.near, restriction, near)
        return restriction, RowLevel(x, near)


_finest: "WeakKeyDictionary[Stencil, RowLevel]" = WeakKeyDictionary()


def row_levels(operator: Stencil, shift: float) -> list[RowLevel]:
    """Ever fewer rows, until shift − L_h is so dominant that smoothing alone solves it."""
    if operator not in _finest:
        _finest[operator] = RowLevel(operator.axes[0], operator.near)
    levels = [_finest[operator]]
    while len(levels[-1].x) > 2 and levels[-1].coupling > shift:
        levels.append(levels[-1].coarser[1])
    return levels
