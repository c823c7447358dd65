"""Axes whose nodes crowd around a point."""

import math
from dataclasses import dataclass

import numpy as np

from mpipint.arrays import Array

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
    """From 0 to high², with the square roots of the nodes crowded around `centre` as in `Axis`."""

    high: float
    centre: float
    width: float
    base: int

    def nodes(self, intervals: int) -> Array:
        ends = (math.asinh((end - self.centre) / self.width) for end in (0, self.high))
        roots = self.centre + self.width * np.sinh(
            np.linspace(next(ends), next(ends), intervals + 1)
        )
        roots[0] = 0
        return roots**2


def coarser_intervals(intervals: tuple[int, ...]) -> tuple[int, ...] | None:
    """Those of the grid that gives one with these its nested start, if it needs one."""
    if intervals[0] <= _COARSEST:
        return None
    return tuple(max((n + 1) // 2, min(n, 6)) for n in intervals)
