"""The hierarchy of the tuned multigrids, which coarsens a grid along its first axis only.

Their smoother solves along all the other axes. So the cycle holds up whichever axis has the
stronger coupling, and the degenerate edge of a variance axis is never coarsened.

With several other axes, the smoother's product of line solves is exact for errors that are smooth
along all but one. The rest are damped on the level whose rows couple about as strongly as their own
oscillation does, as by the parameters of Wachspress's ADI iteration.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels import semicoarsening
from mpipint.kernels.lines import Lines
from mpipint.space.stencil import Offsets, Stencil


@dataclass(frozen=True, eq=False)
class RowLevel:
    """The rows at `x` of some grid, each of this `shape`.

    The stencil `near` has the offsets `within` a row three times: for the row before, for its own,
    and for the row after.
    """

    x: Array
    near: Array
    shape: tuple[int, ...]
    within: Offsets

    @classmethod
    def of(cls, stencil: Stencil) -> "RowLevel":
        within = tuple(sorted({steps[1:] for steps in stencil.offsets}))
        offsets = [(step, *steps) for step in (-1, 0, 1) for steps in within]
        near = stencil.near
        if len(offsets) > len(near):
            near = np.zeros((len(offsets), near.shape[1]))
            near[list(map(offsets.index, stencil.offsets))] = stencil.near
        return cls(stencil.axes[0], near, stencil.shape[1:], within)

    def unfilled(self, x: Array) -> "RowLevel":
        """Other rows of the same kind, whose stencil is still to be written."""
        return replace(self, x=x, near=np.empty((len(self.near), len(x) * math.prod(self.shape))))

    def cut(self, rows: range) -> "RowLevel":
        if len(rows) == len(self.x):
            return self
        columns = math.prod(self.shape)
        near = self.near[:, rows.start * columns : rows.stop * columns]
        return replace(self, x=self.x[rows.start : rows.stop], near=near.copy())

    @cached_property
    def coupling(self) -> float:
        return semicoarsening.row_coupling(self.near)

    @cached_property
    def coarser(self) -> tuple[Array, "RowLevel"]:
        """The weights that restrict three rows to each even one, and the level of those."""
        level = self.unfilled(self.x[::2].copy())
        restriction = np.empty((len(level.x), 3))
        semicoarsening.coarsen(self.x, self.near, restriction, level.near)
        return restriction, level

    @property
    def lines(self) -> Lines:
        axes = range(len(self.shape))
        strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in axes])
        numbers = np.arange(math.prod(self.shape)).reshape(self.shape)
        orders = np.array([numbers.swapaxes(0, axis).ravel() for axis in axes])
        entries = len(self.near) + (1 + 2 * len(axes)) * (len(axes) > 1)
        return Lines(
            np.array(self.shape), np.array(self.within) @ strides, strides, orders, entries
        )

    @property
    def table(self) -> Array:
        """(entries, nodes), as `Lines` describes it."""
        if len(self.shape) == 1:
            return self.near
        own, steps = np.split(self.near, 3)[1], np.array(self.within).T
        sides = [own[along == step].sum(axis=0) for along in steps for step in (-1, 1)]
        return np.vstack([self.near, np.maximum(-own.sum(axis=0), 0), *sides])


_finest: "WeakKeyDictionary[Stencil, RowLevel]" = WeakKeyDictionary()


def finest_level(stencil: Stencil) -> RowLevel:
    if stencil not in _finest:
        _finest[stencil] = RowLevel.of(stencil)
    return _finest[stencil]


def needs_coarser(rows: int, coupling: float, shift: float) -> bool:
    """A level is the last if shift − L_h is so dominant that smoothing alone solves it."""
    return rows > 2 and coupling > shift


def row_levels(stencil: Stencil, shift: float) -> list[RowLevel]:
    levels = [finest_level(stencil)]
    while needs_coarser(len(levels[-1].x), levels[-1].coupling, shift):
        levels.append(levels[-1].coarser[1])
    return levels
