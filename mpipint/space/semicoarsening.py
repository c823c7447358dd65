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

    def cut(self, rows: range) -> "RowLevel":
        if len(rows) == len(self.x):
            return self
        columns = self.near.shape[1] // len(self.x)
        near = self.near[:, rows.start * columns : rows.stop * columns]
        return RowLevel(self.x[rows.start : rows.stop], near.copy())

    @cached_property
    def coupling(self) -> float:
        return semicoarsening.row_coupling(self.near)

    @cached_property
    def coarser(self) -> tuple[Array, "RowLevel"]:
        """The weights that restrict three rows to each even one, and the level of those."""
        x = self.x[::2].copy()
        columns = self.near.shape[1] // len(self.x)
        restriction = np.empty((len(x), 3))
        near = np.empty((9, len(x) * columns))
        semicoarsening.coarsen(self.x, self.near, restriction, near)
        return restriction, RowLevel(x, near)


_finest: "WeakKeyDictionary[Stencil, RowLevel]" = WeakKeyDictionary()


def finest_level(stencil: Stencil) -> RowLevel:
    if stencil not in _finest:
        _finest[stencil] = RowLevel(stencil.axes[0], stencil.near)
    return _finest[stencil]


def needs_coarser(rows: int, coupling: float, shift: float) -> bool:
    """A level is the last if shift − L_h is so dominant that smoothing alone solves it."""
    return rows > 2 and coupling > shift


def row_levels(stencil: Stencil, shift: float) -> list[RowLevel]:
    levels = [finest_level(stencil)]
    while needs_coarser(len(levels[-1].x), levels[-1].coupling, shift):
        levels.append(levels[-1].coarser[1])
    return levels
