"""A mesh with numbers of intervals and steps: its nodes, and the payoff on them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce

import numpy as np

from mpipint.arrays import Array, Indices
from mpipint.kernels.scalars import NO_OBSTACLE
from mpipint.parallel.layout import widened
from mpipint.pde.charts import Chart
from mpipint.pde.life import Life
from mpipint.pde.mesh import Mesh
from mpipint.space.axis import AnyAxis, Extended

_IN_CACHE = 2**14
"""The values of a payoff that are computed at a time."""
_MARGIN = 0.05
"""The share of the nodes at each end of an axis in which the edge conditions show."""
_IN_A_CELL = (np.outer([1, 13, 7, 23], np.arange(1, 64, 2)) % 64) / 64 - 0.5
"""(axes, points): a lattice in the unit cell, symmetric about 0 and even along each axis."""


class Nodes:
    """Some nodes of a grid. Their `indices` along each axis broadcast together."""

    def __init__(self, chart: Chart, axes: Sequence[Array], indices: Sequence[Indices]) -> None:
        self._chart, self.indices = chart, indices
        self.points = [x[i] for x, i in zip(axes, indices, strict=True)]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(*self.indices).shape

    @cached_property
    def state(self) -> list[Array]:
        """Today's."""
        return self._chart.state(self.points)

    @cached_property
    def unit(self) -> Array | float:
        """The value is the unknown times this."""
        units = self._chart.units(self.points)
        return reduce(np.multiply, units) if units else 1.0

    def filled(self, values: Array | float) -> Array:
        """With a value for each node, from what broadcasts to them."""
        return np.asarray(values) if np.shape(values) == self.shape else np.full(self.shape, values)


class MeshGrid:
    """`intervals` on each of the `stretched` axes, and `steps` in each of the mesh's spans.

    Nothing is stored for all nodes, so that each rank can work on its own rows.
    """

    def __init__(
        self,
        life: Life,
        mesh: Mesh,
        stretched: Sequence[AnyAxis | Extended],
        intervals: tuple[int, ...],
        steps: tuple[int, ...],
    ) -> None:
        self.life, self.mesh, self.chart, self.spans = life, mesh, mesh.chart, mesh.spans
        self.stretched, self.intervals, self.steps = stretched, intervals, steps
        self.axes = tuple(axis.nodes(n) for axis, n in zip(stretched, intervals, strict=True))
        self.shape = tuple(map(len, self.axes))
        self.columns = math.prod(self.shape[1:])
        self._strip: tuple[range, Nodes] | None = None

    @cached_property
    def pinned(self) -> Indices:
        """The rows that lie on a kink or a step of the payoff, or on a barrier."""
        return np.flatnonzero(np.isin(self.axes[0], getattr(self.mesh.axes[0], "pins", ())))

    def inner(self, axis: int) -> slice:
        """The nodes along an axis whose values are fit to be shown."""
        size, ends = self.shape[axis], [] if axis else self.mesh.wall_ends
        margin = int(_MARGIN * size)
        return slice(0 if 0 in ends else margin, size if -1 in ends else size - margin)

    def nodes(self, indices: Sequence[Indices]) -> Nodes:
        return Nodes(self.chart, self.axes, indices)

    def block(self, *parts: Sequence[int] | Indices) -> Nodes:
        """The nodes with some indices along the first axes, and all along the rest."""
        every = (*parts, *map(range, self.shape[len(parts) :]))
        arrays = (np.arange(p.start, p.stop) if isinstance(p, range) else p for p in every)
        return self.nodes(np.meshgrid(*arrays, indexing="ij", sparse=True, copy=False))

    def strip(self, rows: range) -> Nodes:
        """The latest one is kept, since each chunk of steps asks for it again."""
        if not self._strip or self._strip[0] != rows:
            self._strip = rows, self.block(rows)
        return self._strip[1]

    def with_ghosts(self, rows: range) -> range:
        """With the rows that `smooth_maximum` reads: one more for each maximum that it takes."""
        return widened(rows, len(self.life.model.spots) + 1, self.shape[0])

    def numbers(self, nodes: Nodes) -> Indices:
        numbers = nodes.indices[0]
        for size, indices in zip(self.shape[1:], nodes.indices[1:], strict=True):
            numbers = numbers * size + indices
        return numbers

    def first_step(self, period: int) -> int:
        """Steps are counted from maturity, so this is the number of those in later periods."""
        windows = zip(self.spans, self.steps, strict=True)
        return sum(steps for span, steps in windows if span.period > period)

    def state_at(self, period: int, time: float, nodes: Nodes) -> list[Array]:
        frame = self.mesh.frame.at(period, np.array([time]))[:, 0]
        return [*map(np.multiply, nodes.state, frame), *nodes.state[len(frame) :]]

    def cell_means(self, nodes: Nodes, function: Callable[[list[Array]], Array]) -> Array:
        """Of a function of the state, over each node's cell. The frame must be at rest.

        A node at an end has half a cell, whose mean would be off. It keeps its own place.
        """
        total, count = np.zeros(nodes.shape), _IN_A_CELL.shape[1]
        together = max(8 * _IN_CACHE // max(total.size, 1), 1)
        for first in range(0, count, together):
            offsets = _IN_A_CELL[:, first : first + together]
            offsets = offsets.reshape(*offsets.shape, *(1 for _ in nodes.shape))
            places = zip(self.axes, nodes.indices, offsets, strict=False)
            points = [
                np.interp(i + offset * (i % (len(x) - 1) > 0), np.arange(len(x)), x)
                for x, i, offset in places
            ]
            values = function(self.chart.state(points))
            total += values.sum(axis=0) * (len(points[0]) / len(values))
        return total / count

    def obstacle(self, period: int, times: Array, nodes: Nodes) -> Array:
        """(times, nodes): what exercise pays within a period, in the unknown's unit.

        There is no obstacle where it pays nothing, nor on a barrier, which is no free boundary.
        """
        gain, frame = self.life.gain, self.mesh.frame
        if frame.velocities[period].any():
            gains = self._moving_gains(frame.at(period, self.life.maturity - times), nodes)
        else:
            gains = gain.exercise(self.state_at(period, frame.times[period], nodes))[None]
        taken = gain.may_be_taken(gains)
        if self.mesh.has_walls:
            taken = taken & self.mesh.between_walls(nodes.points[0])
        if isinstance(nodes.unit, np.ndarray):
            gains = gains / nodes.unit
        obstacle = np.where(taken, gains, NO_OBSTACLE)
        if obstacle.shape[1:] != nodes.shape:
            obstacle = np.full((len(obstacle), *nodes.shape), obstacle)
        return obstacle.reshape(len(obstacle), math.prod(nodes.shape))

    def _moving_gains(self, frames: Array, nodes: Nodes) -> Array:
        """Only a put or a call has a frame that moves, and its payoff is on the assets alone."""
        assets, times = frames.shape
        shape = nodes.state[0].shape
        prices = np.array(nodes.state[:assets]).reshape(assets, 1, -1)
        gains = np.empty((times, prices.shape[2]))
        together = max(_IN_CACHE // max(prices.shape[2], 1), 1)
        for first in range(0, times, together):
            for start in range(0, prices.shape[2], _IN_CACHE):
                some, here = slice(first, first + together), slice(start, start + _IN_CACHE)
                moved = prices[:, :, here] * frames[:, some, None]
                gains[some, here] = self.life.gain.exercise(moved)
        return gains.reshape(times, *shape)
