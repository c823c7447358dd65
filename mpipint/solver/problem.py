"""The discrete obstacle problem: min(du/dt − L_h u − g, u − φ) = 0, in windows of equal steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.scalars import NO_OBSTACLE
from mpipint.space.operator import Operator
from mpipint.space.stencil import Stencil, Variation

Field = Callable[[Array, slice], Array]
"""Values at some times and whole rows of nodes: (times, nodes), or (1, nodes) if steady."""

_SAMPLED_ROWS, _SAMPLED_WINDOWS = 8, 4
_LARGEST_STEP_RATIO = 20
"""Past this, BDF2 would mostly magnify the error left in the short steps before."""


def steady(values: Array) -> Field:
    return lambda times, nodes: values[None, nodes]


class StepCondition(NamedTuple):
    """What happens to a slice at one instant, such as a dividend or a Bermudan exercise.

    It can be applied to some rows of the grid at a time.
    """

    sources: Callable[[range], range]
    """The rows on which some rows of the result depend."""
    apply: Callable[[Array, range], Array]
    """The result on some rows, from the slice on their sources."""
    mix: tuple[float, ...] = (1.0,)
    """The weights of the last slices in that which it is applied to."""


class Integral(NamedTuple):
    """A part of L_h that couples each node to the whole of its line along the first axis."""

    apply: Callable[[Array], Array]
    """On lines, given as (rows, any number)."""
    rate: float
    """Its norm."""
    as_diffusion: Operator
    """A local operator that acts on smooth functions as all of L_h does."""
    transposed: Callable[[Array], Array]


@dataclass(frozen=True)
class Window:
    """`steps` equal time steps under one operator, to be solved all at once.

    `condition` maps the slice at `start` before the first step. BDF2 looks back across the window's
    edge only if it is `smooth`; otherwise the first step is backward Euler.

    L_h is `operator` plus any `integral`. If it varies in time, `operator` is a typical one, and
    `variation` gives the rest at the times of some consecutive slices, on some rows.

    Only a transposed window has its own `weights`, in place of those of `Problem.weights`.
    """

    start: float
    end: float
    steps: int
    operator: Operator
    obstacle: Field | None = None
    source: Field | None = None
    condition: StepCondition | None = None
    smooth: bool = False
    integral: Integral | None = None
    variation: Callable[[Array, range], Variation] | None = None
    weights: Array | None = None

    @property
    def step(self) -> float:
        return (self.end - self.start) / self.steps

    @property
    def times(self) -> Array:
        """The time of each slice. The first lies one step after `start`."""
        return self.start + self.step * np.arange(1, self.steps + 1)

    def first_stencil(self, rows: range) -> Stencil:
        stencil = self.operator.on(rows)
        return (
            stencil.varied(self.variation(self.times[:1], rows), 0) if self.variation else stencil
        )

    def fields(self, slices: slice, nodes: slice) -> tuple[Array, Array]:
        """g and φ on a block, each with one row if it is constant in time."""
        times = self.times[slices]
        size = nodes.stop - nodes.start
        source = self.source(times, nodes) if self.source else np.zeros((1, size))
        obstacle = self.obstacle(times, nodes) if self.obstacle else np.full((1, size), NO_OBSTACLE)
        return np.ascontiguousarray(source), np.ascontiguousarray(obstacle)


class Tolerance(NamedTuple):
    """When a window or a step counts as solved.

    Either the residual is at most `residual` at every node, or its root mean square is, and no
    node exceeds it by more than the factor `peak`.
    """

    residual: float
    peak: float = 1.0


@dataclass(frozen=True)
class Problem:
    """A problem on one grid, by backward Euler (`order` 1) or BDF2 (2).

    `initial` gives the first slice on some rows of the grid. `coarser` makes the same problem, with
    the same windows, on fewer nodes, or gives None if there are too few already.
    """

    initial: Callable[[range], Array]
    windows: tuple[Window, ...]
    order: int
    tolerance: Tolerance
    coarser: Callable[[], Problem | None] = lambda: None

    @property
    def axes(self) -> tuple[Array, ...]:
        return self.windows[0].operator.axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.windows[0].operator.shape

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    @property
    def columns(self) -> int:
        """The nodes in a row of the grid."""
        return math.prod(self.shape[1:])

    @property
    def steps(self) -> int:
        return sum(window.steps for window in self.windows)

    @property
    def fingerprint(self) -> list[float]:
        """Sums that differ between problems of one size. Their last digits depend on the CPU.

        They cover the nodes and the windows, and on some rows the initial values and L_h.
        """
        parts = [*self.axes, np.array([window.end for window in self.windows])]
        count = self.shape[0]
        chosen = range(0, count, max(count // _SAMPLED_ROWS, 1))
        strips = [range(row, row + 1) for row in chosen] if self.shape[1:] else [range(count)]
        parts.append(np.concatenate(list(map(self.initial, strips))))
        for window in self.windows[:: max(len(self.windows) // _SAMPLED_WINDOWS, 1)]:
            near = np.hstack([window.first_stencil(rows).near for rows in strips])
            parts += [near / (abs(near).max(axis=0) + 1e-300), np.log1p(abs(near).max(axis=0))]
        return [float(np.ravel(abs(x) + x / 2) @ np.sqrt(np.arange(1, x.size + 1))) for x in parts]

    def has_fingerprint(self, fingerprint: list[float]) -> bool:
        own = self.fingerprint
        return len(own) == len(fingerprint) and np.allclose(own, fingerprint, rtol=1e-9, atol=0)

    def remaining(self, steps_done: int) -> Iterator[tuple[int, int]]:
        """Each window that is not finished after so many steps, with the steps before it."""
        first = 0
        for index, window in enumerate(self.windows):
            if first + window.steps > steps_done:
                yield index, first
            first += window.steps

    def weights(self, index: int) -> Array:
        """(steps, 3): du/dt at each slice of a window, from itself and the two slices before."""
        window = self.windows[index]
        if window.weights is not None:
            return window.weights
        weights = np.empty((window.steps, 3))
        weights[:] = 1.0, -1.0, 0.0
        if self.order == 2:
            weights[1:] = 1.5, -2.0, 0.5
            ratio = window.step / self.windows[index - 1].step
            if window.smooth and ratio < _LARGEST_STEP_RATIO:
                weights[0] = (1 + 2 * ratio) / (1 + ratio), -1 - ratio, ratio**2 / (1 + ratio)
        return weights / window.step
