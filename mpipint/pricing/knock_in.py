"""A knock-in option on a grid. The plain option is solved first, and gives its edge values."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.parallel.layout import rows_of
from mpipint.pricing import jump_integral
from mpipint.pricing.barriers import BarrierGrid
from mpipint.pricing.discretisation import Discretisation, Nodes
from mpipint.pricing.payoff import payoff
from mpipint.solver.problem import Field, Problem
from mpipint.solver.running.run import Task
from mpipint.solver.solution import Probe, Solved
from mpipint.space.interpolation import CUBIC, cubic_then_linear
from mpipint.space.smoothing import smooth_maximum


class PlainValues:
    """The plain option's values at every step, in some ranges of the asset's price."""

    def __init__(self, grid: Discretisation, ranges: list[tuple[float, float]]) -> None:
        """The `ranges` are in ln(S / spot)."""
        self.grid = grid
        scheme = grid.scheme
        frames = []
        for span, steps in zip(grid.spans, grid.steps, strict=True):
            times = np.linspace(span.end, span.start, steps + 1)[1:]
            frames.append(np.log(scheme.frame(span.period, times)[0]))
        self._frames = np.concatenate(frames)
        x = grid.axes[0]
        wanted = np.zeros(len(x), bool)
        for low, high in ranges:
            ends = x.searchsorted([low - self._frames.max(), high - self._frames.min()])
            wanted[max(ends[0] - CUBIC, 0) : ends[1] + CUBIC] = True
        self._rows = x[wanted]
        self._nodes = grid.block(np.flatnonzero(wanted))
        self.probe = Probe(np.arange(len(self._frames)), grid.numbers(self._nodes).ravel())

    def take(self, samples: Array) -> None:
        shape = len(samples), *self._nodes.prices.shape[1:]
        self._values = (samples.reshape(shape) * self._nodes.unit).reshape(*shape[:2], -1)

    def at(self, steps: Any, x: Array) -> Array:
        """(steps, points, columns). Beyond the grid, the value goes on in a straight line."""
        wanted = np.exp(x - self._frames[steps, None]).ravel()
        indices, weights = cubic_then_linear(np.exp(self._rows), wanted)
        when = np.repeat(steps, len(x))[:, None]
        values = np.einsum("pk,pkc->pc", weights, self._values[when, indices])
        return values.reshape(len(steps), len(x), -1)


class KnockIn(BarrierGrid):
    plain: Discretisation
    """The plain option's grid. It has the same steps, and the same axes after the first."""

    @property
    def prerequisite(self) -> Task | None:
        return Task(self.plain.problem, self._values.probe, final=True) if self.ends else None

    def take(self, prerequisite: Solved) -> None:
        self._values.take(prerequisite.solution.samples)

    @cached_property
    def _values(self) -> PlainValues:
        scheme, (low, high) = self.scheme, self.scheme.log_barriers
        has_dividends = any(date.pays_dividend for date in scheme.dates[1:-1])
        # Jumps and dividends lead past a barrier, so the values beyond it are needed too.
        below = (-np.inf if scheme.jumps or has_dividends else low), low
        above = high, (np.inf if scheme.jumps else high)
        return PlainValues(self.plain, [(below, above)[end] for end in self.ends])

    def _coarser(self) -> Problem | None:
        return None  # a linear problem needs no start

    def _if_untouched(self, period: int, nodes: Nodes, held: Array | None) -> Array:
        if held is None:
            return np.full(nodes.prices.shape[1:], self.scheme.contract.rebate)
        return held

    def _if_crossed(self, period: int, nodes: Nodes) -> Array:
        scheme = self.scheme
        date = self.scheme.dates[period + 1]
        after = np.maximum(date.after(nodes.prices), 1e-300 * scheme.model.spot)
        if date is scheme.dates[-1]:
            return payoff(scheme.contract, after, smooth_maximum)
        step = self._first_step(period) - 1
        x = np.log(after[0].reshape(len(after[0]), -1)[:, 0] / scheme.model.spot)
        return self._values.at([step], x).reshape(after.shape[1:])

    def _on_barrier(self, period: int, prices: Array) -> Array | float:
        return 0.0  # the source takes it to the plain option's value in the first step

    def _source(self, window: int) -> Field | None:
        return partial(self._source_in, window) if self.ends else None

    def _source_in(self, index: int, times: Array, nodes: slice) -> Array:
        """On a barrier, the rate of change of the plain option. Elsewhere, what jumps gain."""
        window = self.problem.windows[index]
        columns = self.problem.columns
        own = np.rint((times - window.start) / window.step).astype(int) - 1
        steps = sum(self.steps[:index]) + own
        rows = rows_of(nodes, columns)
        source = np.zeros((len(times), len(rows), columns))
        if not source.size:
            return source.reshape(len(times), len(rows) * columns)
        if self.scheme.jumps:
            for n, step in enumerate(steps):
                source[n] = self._jumps_in(step)[rows.start : rows.stop]
        first = self._first_step(self.spans[index].period)
        for row in (range(self.shape[0])[end] for end in self.ends):
            if row in rows:
                for back, weights in enumerate(self.problem.weights(index)[own].T):
                    values = self._unknowns(
                        np.maximum(steps - back, 0), self.axes[0][row : row + 1]
                    )
                    known = weights * (steps - back >= first)
                    source[:, row - rows.start] += known[:, None] * values[:, 0]
        return source.reshape(len(times), -1)

    def _first_step(self, period: int) -> int:
        """Steps are counted from maturity, so this is the number of those in later periods."""
        windows = zip(self.spans, self.steps, strict=True)
        return sum(steps for span, steps in windows if span.period > period)

    def _unknowns(self, steps: Any, x: Array) -> Array:
        """The plain option's values, in this grid's unit."""
        return self._values.at(steps, x) / jump_integral.unit_at(x[:, None], self.scheme.bounded)

    @cached_property
    def _extension(self) -> tuple[Array, Array, Any]:
        """Nodes below and above the barriers, and the jump integral on the axis with those."""
        scheme = self.scheme
        x = self.axes[0]
        sides = [np.empty(0), np.empty(0)]
        assert scheme.jumps
        for end in self.ends:
            outwards = 1 if end else -1
            width = scheme.axes[0].width
            reach = max(outwards * (self.plain.axes[0][end] - x[end]), width)
            stretched = np.linspace(0, np.arcsinh(reach / width), len(x) // 2 + 1)[1:]
            sides[end] = np.sort(x[end] + outwards * width * np.sinh(stretched))
        wider = np.concatenate([sides[0], x, sides[1]])
        rows = scheme.between_barriers(wider)
        many = len(self.axes) > 1
        apply = jump_integral.integral(
            scheme.jumps, wider, scheme.bounded, rows, 0.0, many_lines=many
        )
        return sides[0], sides[1], apply

    def _jumps_in(self, step: int) -> Array:
        """The integral takes the value beyond a barrier to be that on it. This adds the rest."""
        below, above, apply = self._extension
        x = self.axes[0]
        outside = [np.empty((0, self.problem.columns))] * 2
        for end in self.ends:
            (values,) = self._unknowns([step], np.append(x[end], (below, above)[end]))
            outside[end] = values[1:] - values[0]
        inside = np.zeros((len(x), self.problem.columns))
        gains: Array = apply(np.vstack([outside[0], inside, outside[1]]))
        return gains[len(below) : len(below) + len(x)]
