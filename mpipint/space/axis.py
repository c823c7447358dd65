"""Axes whose nodes crowd around a point."""

import math
from dataclasses import dataclass

import numpy as np

from mpipint.arrays import Array, Indices

NORMAL_CROWDING, LOOSE_CROWDING = 0.8, 1.5
"""The standard deviations of a normal density within which the nodes are dense: on an axis that
crosses the payoff's kink, and on one along which the value is smooth."""
SPOT_WITHIN = 0.4
"""The least width of an axis, as a part of the distance from its centre to the spot."""
_TABLE = 1024
_NEWTON_STEPS = 3
_COARSEST = 48
"""A grid with no more intervals than this on its first axis needs no nested start."""


@dataclass(frozen=True)
class Axis:
    """x = centre + width · sinh(ξ) for evenly spaced ξ, from `low` or less to `high` or more.

    The centre is a node. If the number of intervals is a multiple of `base`, doubling it keeps
    every node, as extrapolation needs.
    """

    low: float
    high: float
    centre: float
    width: float
    base: int

    @classmethod
    def covering_origin(
        cls, low: float, high: float, centre: float, width: float, base: int
    ) -> "Axis":
        """Widened if need be, so that the spot at x = 0 is not left among the coarse cells."""
        return cls(low, high, centre, max(width, SPOT_WITHIN * abs(centre)), base)

    def nodes(self, intervals: int) -> Array:
        down, up = (
            math.asinh(max(side / self.width, 1))
            for side in (self.centre - self.low, self.high - self.centre)
        )
        share = min(max(round(self.base * down / (down + up)), 1), self.base - 1) / self.base
        below = min(max(round(share * intervals), 1), intervals - 1)
        step = max(down / below, up / (intervals - below))
        return self.centre + self.width * np.sinh(step * np.arange(-below, intervals - below + 1))


@dataclass(frozen=True)
class SquaredAxis:
    """From 0 to high², with the square roots of the nodes crowded around `centre` as in `Axis`.

    The squares of any `pins` are nodes, as in `BoundedAxis`. Without pins it may be `staggered`.
    """

    high: float
    centre: float
    width: float
    base: int
    pins: tuple[float, ...] = ()
    staggered: bool = False
    """Whether the nodes begin like j (j + 1), and not like j². The one-sided difference at 0 then
    errs just as the central ones do. Otherwise extrapolation leaves an error of nearly second order
    if the paths are often near 0. The last node lies half a cell further out."""

    def shares(self, intervals: int) -> Array:
        """Of the way along the axis, before the crowding."""
        j = np.arange(intervals + 1)
        return np.sqrt(j * (j + 1)) / intervals if self.staggered else np.linspace(0, 1, len(j))

    def nodes(self, intervals: int) -> Array:
        if self.pins:
            roots_axis = BoundedAxis(0, self.high, (self.centre,), self.width, self.base, self.pins)
            return roots_axis.nodes(intervals) ** 2
        first, last = (math.asinh((end - self.centre) / self.width) for end in (0, self.high))
        roots = self.centre + self.width * np.sinh(first + (last - first) * self.shares(intervals))
        roots[0] = 0
        return roots**2


@dataclass(frozen=True)
class BoundedAxis:
    """From exactly `low` to exactly `high`, with the nodes crowded around several `centres`.

    They are evenly spaced in the sum of asinh((x − centre) / width), or nearly so if there are
    `pins`. Those are nodes, and stay the same ones as the intervals double from `base`.
    """

    low: float
    high: float
    centres: tuple[float, ...]
    width: float
    base: int
    pins: tuple[float, ...] = ()

    def nodes(self, intervals: int) -> Array:
        fixed = np.array([self.low, *(self.pins if intervals > len(self.pins) else ()), self.high])
        stretched = self._stretched(fixed)
        numbers = np.array([0, intervals])
        wanted = np.linspace(stretched[0], stretched[-1], intervals + 1)
        if len(fixed) > 2:
            from scipy.interpolate import pchip_interpolate  # few prices should wait for SciPy

            shares = (stretched - stretched[0]) / np.ptp(stretched)
            numbers = _apart(_apart(shares * self.base) * (intervals / self.base))
            wanted = pchip_interpolate(numbers, stretched, np.arange(intervals + 1))
        # A table that is dense near each centre is close enough for Newton's method.
        reach = math.asinh((self.high - self.low) / self.width)
        table = np.add.outer(self.centres, self.width * np.sinh(np.linspace(-reach, reach, 201)))
        table = np.sort(table, axis=None)
        x = np.interp(wanted, self._stretched(table), table)
        for _ in range(_NEWTON_STEPS):
            slopes = 1 / np.hypot(np.subtract.outer(x, self.centres), self.width)
            x -= (self._stretched(x) - wanted) / slopes.sum(axis=1)
        x[numbers] = fixed
        return x

    def _stretched(self, x: Array) -> Array:
        return np.asarray(np.arcsinh(np.subtract.outer(x, self.centres) / self.width).sum(axis=1))


@dataclass(frozen=True)
class FocusedAxis:
    """Another axis, with its nodes drawn towards a `point`. An `Axis` keeps its centre node."""

    axis: Axis | SquaredAxis
    point: float
    base: int
    part: float
    """That of the nodes within which they are drawn together."""

    @property
    def width(self) -> float:
        return self.axis.width

    def nodes(self, intervals: int) -> Array:
        """They crowd by a sinh map, in the even coordinate of the other axis."""
        x = self.axis.nodes(_TABLE * self.axis.base)
        even, own = np.linspace(0, 1, len(x)), np.linspace(0, 1, intervals + 1)
        focus = np.interp(self.point, x, even)
        first, last = np.arcsinh(np.array([-focus, 1 - focus]) / self.part)
        if isinstance(self.axis, Axis):
            centre = np.arcsinh((np.interp(self.axis.centre, x, even) - focus) / self.part)
            place = (centre - first) / (last - first)
            node = min(max(round(place * self.base), 1), self.base - 1) / self.base
            own += (place - node) * own * (1 - own) / (node * (1 - node))
        else:
            own = self.axis.shares(intervals)
        return np.interp(focus + self.part * np.sinh(first + (last - first) * own), even, x)


AnyAxis = Axis | SquaredAxis | BoundedAxis | FocusedAxis


@dataclass(frozen=True)
class Extended:
    """An axis with two more cells at some of its `ends`, which are 0 and −1."""

    axis: AnyAxis
    ends: tuple[int, ...]

    def nodes(self, intervals: int) -> Array:
        x = self.axis.nodes(intervals)
        below = x[0] - (x[1] - x[0]) * np.array([2, 1]) if 0 in self.ends else []
        above = x[-1] + (x[-1] - x[-2]) * np.array([1, 2]) if -1 in self.ends else []
        return np.concatenate([below, x, above])


def _apart(places: Array) -> Indices:
    """The nearest whole numbers that all differ, from the first of some places to the last."""
    order, last = np.arange(len(places)), round(places[-1])
    room = np.maximum.accumulate(np.rint(places).astype(np.int64) - order)
    return np.asarray(np.minimum(room, last - order[-1]) + order)


def coarser_intervals(intervals: tuple[int, ...]) -> tuple[int, ...] | None:
    """Those of the grid that gives one with these its nested start, if it needs one."""
    if intervals[0] <= _COARSEST:
        return None
    return tuple(max((n + 1) // 2, min(n, 6)) for n in intervals)
