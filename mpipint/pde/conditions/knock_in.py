"""A knock-in option on a grid. The plain option is solved first, and gives its edge values."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from mpipint.arrays import Array, Indices
from mpipint.parallel.layout import as_slice, rows_of
from mpipint.pde import jumps
from mpipint.pde.conditions.barriers import Knock
from mpipint.pde.conditions.base import Condition
from mpipint.pde.conditions.exercise import Exercise, Maturity
from mpipint.pde.grid import MeshGrid
from mpipint.solver.problem import Field, Problem
from mpipint.solver.solution import Probe
from mpipint.space.interpolation import CUBIC, cubic_then_linear


class Rebate(Condition):
    """In place of the payoff, for an option that has never been knocked in."""

    def sources(self, rows: range) -> range:
        return range(0)

    def apply(self, values: Array, rows: range) -> Array:
        return self.grid.strip(rows).filled(self.grid.life.contract.rebate)


class PlainValues:
    """The plain option's values after some steps, in some ranges of the first variable."""

    def __init__(self, grid: MeshGrid, steps: Indices, ranges: list[tuple[float, float]]) -> None:
        frames = []
        for span, count in zip(grid.spans, grid.steps, strict=True):
            times = np.linspace(span.end, span.start, count + 1)[1:]
            frames.append(grid.mesh.frame.at(span.period, times)[0])
        self._frames = np.concatenate(frames)
        prices = grid.chart.readable(0, grid.axes[0])
        wanted = np.zeros(len(prices), bool)
        for low, high in ranges:
            ends = prices.searchsorted([low / self._frames.max(), high / self._frames.min()])
            wanted[max(ends[0] - CUBIC, 0) : ends[1] + CUBIC] = True
        self._prices = prices[wanted]
        self._nodes = grid.block(np.flatnonzero(wanted))
        self.probe = Probe(steps, grid.numbers(self._nodes).ravel())

    def take(self, samples: Array) -> None:
        shape = len(samples), *self._nodes.shape
        self._values = (samples.reshape(shape) * self._nodes.unit).reshape(*shape[:2], -1)

    def at(self, steps: Any, prices: Array) -> Array:
        """(steps, prices, columns). Beyond the grid, the value goes on in a straight line."""
        when, indices, weights = self._interpolation(steps, prices)
        values = np.einsum("pk,pkc->pc", weights, self._values[when, indices])
        return values.reshape(len(steps), len(prices), -1)

    def raised(self, by: float) -> "PlainValues":
        other = copy(self)
        other._values = self._values + by
        return other

    def no_weights(self) -> Array:
        return np.zeros_like(self._values)

    def weigh(self, steps: Any, prices: Array, amounts: Array, total: Array) -> None:
        """The transpose of `at`, which is added to a `total` that began as `no_weights`."""
        when, indices, weights = self._interpolation(steps, prices)
        np.add.at(total, (when, indices), weights[..., None] * amounts.reshape(len(when), 1, -1))

    def of_unknowns(self, total: Array) -> Array:
        """Those weights, for the samples of the probe."""
        shaped = total.reshape(len(total), *self._nodes.shape)
        return (shaped * self._nodes.unit).reshape(self.probe.shape)

    def _interpolation(self, steps: Any, prices: Array) -> tuple[Indices, Indices, Array]:
        transfer = cubic_then_linear(self._prices, (prices / self._frames[steps, None]).ravel())
        return np.repeat(self.probe.steps.searchsorted(steps), len(prices))[:, None], *transfer


class KnockIn(Knock):
    """The `plain` option's grid has the same steps, and the same axes after the first."""

    def __init__(self, grid: MeshGrid, plain: MeshGrid) -> None:
        super().__init__(grid)
        self._plain, self._jumps = plain, grid.life.dynamics[0].jumps

    @cached_property
    def values(self) -> PlainValues | None:
        """Those that it needs, if any. Jumps and dividends lead past a wall."""
        grid, life = self.grid, self.grid.life
        assert life.contract.barrier
        _, low, high = life.contract.barrier
        if life.contract.barrier_times:
            dates = [k for k in life.periods[:-1] if life.dates[k + 1].watched]
            steps = np.array([grid.first_step(period) - 1 for period in reversed(dates)], np.int64)
            sides = [(-np.inf, low)] * (low > -np.inf) + [(high, np.inf)] * (high < np.inf)
            return PlainValues(self._plain, steps, sides) if dates else None
        has_dividends = any(date.pays_dividend for date in life.dates[1:-1])
        below = (-np.inf if self._jumps or has_dividends else low), low
        above = high, (np.inf if self._jumps else high)
        sides = [(below, above)[end] for end in grid.mesh.wall_ends]
        return PlainValues(self._plain, np.arange(sum(grid.steps)), sides) if sides else None

    def if_touched(self, period: int, rows: range) -> Array:
        grid = self.grid
        if period == grid.life.periods[-1]:
            return Maturity(grid, period).paid(rows, may_be_before=False)
        assert self.values
        exercise, wider = Exercise(grid, period), grid.with_ghosts(rows)
        after = exercise.dropped(exercise.before(wider))
        values = self.values.at([grid.first_step(period) - 1], after[0].ravel())
        values = values.reshape(len(wider), *grid.shape[1:])
        if exercise.date.exercisable and grid.life.contract.exercise == "bermudan":
            values = exercise.better(values, after)
        return values[as_slice(rows, wider.start)]

    def on_walls(self, period: int, state: list[Array]) -> float:
        return 0.0  # the source takes it to the plain option's value in the first step

    def source(self, window: int, problem: Callable[[], Problem]) -> Field | None:
        return partial(self._source_in, window, problem) if self.grid.mesh.has_walls else None

    def _source_in(
        self, index: int, problem: Callable[[], Problem], times: Array, nodes: slice
    ) -> Array:
        """On a wall, the rate of change of the plain option. Elsewhere, what jumps gain."""
        grid, window = self.grid, problem().windows[index]
        own = np.rint((times - window.start) / window.step).astype(int) - 1
        steps = sum(grid.steps[:index]) + own
        rows = rows_of(nodes, grid.columns)
        source = np.zeros((len(times), len(rows), grid.columns))
        if not source.size:
            return source.reshape(len(times), len(rows) * grid.columns)
        if self._jumps:
            for n, step in enumerate(steps):
                source[n] = self._jumps_in(step)[rows.start : rows.stop]
        first = grid.first_step(grid.spans[index].period)
        for row in (range(grid.shape[0])[end] for end in grid.mesh.wall_ends):
            if row in rows:
                for back, weights in enumerate(problem().weights(index)[own].T):
                    values = self._unknowns(
                        np.maximum(steps - back, 0), grid.axes[0][row : row + 1]
                    )
                    known = weights * (steps - back >= first)
                    source[:, row - rows.start] += known[:, None] * values[:, 0]
        return source.reshape(len(times), -1)

    def _unknowns(self, steps: Any, x: Array) -> Array:
        """The plain option's values at some places on the first axis, in this grid's unit."""
        grid = self.grid
        assert self.values
        values = self.values.at(steps, grid.chart.readable(0, x))
        return self._in_units(values, x)

    def _in_units(self, values: Array, x: Array) -> Array:
        """(steps, places on the first axis, columns)."""
        grid = self.grid
        shaped = values.reshape(len(values), len(x), *grid.shape[1:])
        for unit in grid.chart.units(np.meshgrid(x, *grid.axes[1:], indexing="ij", sparse=True)):
            shaped = shaped / unit
        return shaped.reshape(values.shape)

    def weigh_source(
        self, problem: Problem, index: int, slices: range, rows: range, amounts: Array, total: Array
    ) -> None:
        """The transpose of a window's source, as `PlainValues.weigh`."""
        grid, (x, *_) = self.grid, self.grid.axes
        steps = sum(grid.steps[:index]) + np.array(slices)
        first = grid.first_step(grid.spans[index].period)
        amounts = amounts.reshape(len(slices), len(rows), -1)

        def weigh(steps: Indices, places: Array, amounts: Array) -> None:
            assert self.values
            prices = grid.chart.readable(0, places)
            self.values.weigh(steps, prices, self._in_units(amounts, places), total)

        for row in (range(len(x))[end] for end in grid.mesh.wall_ends):
            for back, weights in enumerate(problem.weights(index)[slices].T if row in rows else ()):
                known = (weights * (steps - back >= first))[:, None, None]
                weigh(np.maximum(steps - back, 0), x[[row]], known * amounts[:, [row - rows.start]])
        if self._jumps:
            below, above, (_, transposed) = self._extension
            lines = np.zeros((len(below) + len(x) + len(above), len(slices), grid.columns))
            lines[as_slice(rows, -len(below))] = amounts.swapaxes(0, 1)
            landed = transposed(lines.reshape(len(lines), -1)).reshape(lines.shape).swapaxes(0, 1)
            for end in grid.mesh.wall_ends:
                beyond = landed[:, -len(above) :] if end else landed[:, : len(below)]
                both = np.concatenate([-beyond.sum(axis=1, keepdims=True), beyond], axis=1)
                weigh(steps, np.append(x[end], (below, above)[end]), both)

    def weigh_touch(self, period: int, rows: range, amounts: Array, total: Array) -> None:
        """Likewise that of the plain option's values in `if_touched`."""
        assert self.values
        exercise = Exercise(self.grid, period)
        prices = exercise.dropped(exercise.before(rows))[0].ravel()
        self.values.weigh([self.grid.first_step(period) - 1], prices, amounts, total)

    @cached_property
    def _extension(self) -> tuple[Array, Array, Any]:
        """Nodes below and above the walls, and the jump integral on the axis with those."""
        grid, (x, *others) = self.grid, self.grid.axes
        sides = [np.empty(0), np.empty(0)]
        assert self._jumps
        for end in grid.mesh.wall_ends:
            outwards = 1 if end else -1
            width = grid.mesh.axes[0].width
            reach = max(outwards * (self._plain.axes[0][end] - x[end]), width)
            stretched = np.linspace(0, np.arcsinh(reach / width), len(x) // 2 + 1)[1:]
            sides[end] = np.sort(x[end] + outwards * width * np.sinh(stretched))
        wider = np.concatenate([sides[0], x, sides[1]])
        rows, bounded = grid.mesh.between_walls(wider), not grid.chart.grows(0)
        both = jumps.integral(self._jumps, wider, bounded, rows, 0.0, many_lines=bool(others))
        return sides[0], sides[1], both

    def _jumps_in(self, step: int) -> Array:
        """The integral takes the value beyond a wall to be that on it. This adds the rest."""
        below, above, (apply, _) = self._extension
        x, columns = self.grid.axes[0], self.grid.columns
        outside = [np.empty((0, columns))] * 2
        for end in self.grid.mesh.wall_ends:
            (values,) = self._unknowns([step], np.append(x[end], (below, above)[end]))
            outside[end] = values[1:] - values[0]
        gains: Array = apply(np.vstack([outside[0], np.zeros((len(x), columns)), outside[1]]))
        return gains[len(below) : len(below) + len(x)]
