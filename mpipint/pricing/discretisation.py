"""A contract on one grid, as an obstacle problem in the time to maturity."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from mpipint.arrays import Array, Indices, Mask
from mpipint.kernels.scalars import NO_OBSTACLE
from mpipint.parallel.layout import as_slice, rows_of, widened
from mpipint.pricing.payoff import Maximum, exercise_value, payoff
from mpipint.pricing.schemes.base import Scheme
from mpipint.pricing.timeline import Date, Span
from mpipint.solver.problem import Field, Problem, StepCondition, Tolerance, Window
from mpipint.solver.running.run import Task
from mpipint.solver.solution import Solved
from mpipint.space.axis import AnyAxis, coarser_intervals
from mpipint.space.interpolation import Transfer, cubic_then_linear
from mpipint.space.smoothing import smooth_maximum
from mpipint.space.stencil import Variation

_IN_CACHE = 2**14
"""The values of the obstacle that are computed at a time."""
_ROUND_OFF = 1e-14
_MARGIN = 0.05
"""The share of the nodes at each end of an axis in which the edge conditions show."""


class Nodes(NamedTuple):
    """Some nodes of a grid, with today's asset prices there and the unit of the unknown."""

    indices: Sequence[Indices]
    """Along each axis. These broadcast together."""
    prices: Array
    unit: Array | float


class Discretisation:
    """`intervals` on each of the `stretched` axes and `steps` in each span.

    Nothing is stored by node, so that each rank can work on its own rows.
    """

    def __init__(
        self,
        scheme: Scheme[Any],
        stretched: Sequence[AnyAxis],
        spans: list[Span],
        intervals: tuple[int, ...],
        steps: tuple[int, ...],
        tolerance: Tolerance,
    ) -> None:
        self.scheme, self.spans, self.tolerance = scheme, spans, tolerance
        self._stretched, self.intervals, self.steps = stretched, intervals, steps
        self.axes = tuple(axis.nodes(n) for axis, n in zip(stretched, intervals, strict=True))
        self.shape = tuple(map(len, self.axes))
        self._moves = scheme.velocities.any(axis=1)

    @cached_property
    def problem(self) -> Problem:
        windows: list[Window] = []
        for index in range(len(self.spans)):
            windows.append(self._window(index, windows[-1] if windows else None))
        return Problem(self._at_maturity, tuple(windows), 2, self.tolerance, self._coarser)

    @property
    def prerequisite(self) -> Task | None:
        """What must be solved before this grid, and given to `take`."""
        return None

    def take(self, prerequisite: Solved) -> None:
        raise NotImplementedError

    def inner(self, axis: int) -> slice:
        """The nodes along an axis whose values are fit to be shown."""
        margin = int(_MARGIN * self.shape[axis])
        return slice(margin, self.shape[axis] - margin)

    def nodes(self, index: Sequence[Indices]) -> Nodes:
        points = [x[i] for x, i in zip(self.axes, index, strict=True)]
        prices = self.scheme.prices(points)
        return Nodes(
            index, prices, 1.0 if self.scheme.bounded else self.scheme.unit(points, prices)
        )

    def block(self, *parts: Sequence[int] | Indices) -> Nodes:
        """The nodes with some indices along the first axes, and all along the rest."""
        every = (*parts, *map(range, self.shape[len(parts) :]))
        arrays = (np.arange(p.start, p.stop) if isinstance(p, range) else p for p in every)
        return self.nodes(np.meshgrid(*arrays, indexing="ij", sparse=True, copy=False))

    def first_column(self, rows: Sequence[int]) -> Nodes:
        """The first node of each of these rows."""
        return self.block(rows, *([0] for _ in self.shape[1:]))

    def numbers(self, nodes: Nodes) -> Indices:
        numbers = nodes.indices[0]
        for size, indices in zip(self.shape[1:], nodes.indices[1:], strict=True):
            numbers = numbers * size + indices
        return numbers

    def obstacle(self, period: int, times: Array, nodes: Nodes) -> Array:
        """(times, nodes): the payoff within a period, with no obstacle where that is 0."""
        scheme = self.scheme
        prices = nodes.prices.reshape(len(nodes.prices), 1, -1)
        frame = scheme.frame(period, scheme.contract.maturity - times)[:, :, None]
        gains = np.empty((len(times), prices.shape[2]))
        unit = np.ravel(nodes.unit)
        together = max(_IN_CACHE // max(prices.shape[2], 1), 1)
        for first in range(0, len(times), together):
            for start in range(0, prices.shape[2], _IN_CACHE):
                some = slice(first, first + together)
                here = slice(start, start + _IN_CACHE)
                gain = exercise_value(scheme.contract, prices[:, :, here] * frame[:, some])
                if not scheme.bounded:
                    gain /= unit[here]
                gains[some, here] = np.where(gain > 0, gain, NO_OBSTACLE)
        return gains

    def exercised(self, solved: Solved, nodes: Nodes, values: Array) -> tuple[Array, Mask]:
        """For the last slices at some nodes: their height above the obstacle, and if that is 0."""
        window = solved.problem.windows[-1]
        if window.obstacle is None:
            return values - NO_OBSTACLE, np.zeros(values.shape, bool)
        if self.shape[1:]:
            obstacle = self.obstacle(0, window.times[-len(values) :], nodes).reshape(values.shape)
        else:  # a whole line costs less to look up than a part does to compute
            every = window.obstacle(window.times[-len(values) :], slice(0, self.shape[0]))
            obstacle = every[:, nodes.indices[0]]
        gaps = values - obstacle
        return gaps, gaps * nodes.unit <= _ROUND_OFF * (self.scheme.scale + values * nodes.unit)

    def _window(self, index: int, previous: Window | None) -> Window:
        """It shares the operator of the `previous` window if it can, which saves setting one up."""
        scheme, span = self.scheme, self.spans[index]
        period = span.period
        previous_period = self.spans[index - 1].period
        follows_date = previous is not None and period != previous_period
        step = (span.end - span.start) / self.steps[index]
        step_before = previous.step if previous and not follows_date else 0.0
        stencils = integral = None
        if varying := scheme.varying(self.axes, span, step, step_before):
            operator, stencils = varying
        elif previous and scheme.curve_values(period) == scheme.curve_values(previous_period):
            operator, integral = previous.operator, previous.integral
        else:
            operator = scheme.operator(self.axes, period)
            integral = scheme.integral(self.axes, period)
        return Window(
            start=scheme.contract.maturity - span.end,
            end=scheme.contract.maturity - span.start,
            steps=self.steps[index],
            operator=operator,
            obstacle=partial(self._field, period) if scheme.may_exercise(period) else None,
            source=self._source(index),
            condition=self._step_condition(period) if follows_date else None,
            smooth=previous is not None and not follows_date,
            integral=integral,
            variation=stencils
            and (
                lambda t, r: Variation(
                    ((-1,), (0,), (1,)),
                    np.ascontiguousarray((stencils(t) - operator.whole.near)[:, :, as_slice(r)]),
                )
            ),
        )

    def _source(self, window: int) -> Field | None:
        return None

    def _field(self, period: int, times: Array, nodes: slice) -> Array:
        rows = rows_of(nodes, math.prod(self.shape[1:]))
        if self._moves[period]:
            return self.obstacle(period, times, _strip(self, rows))
        return _steady_obstacle(self, period, rows)

    def _prices_at(self, period: int, time: float, nodes: Nodes) -> Array:
        frame = self.scheme.frame(period, np.array([time]))
        return nodes.prices * frame.reshape(-1, *(1 for _ in self.axes))

    def _with_ghosts(self, rows: range) -> range:
        """With the rows that `smooth_maximum` reads: one more for each maximum that it takes."""
        return widened(rows, len(self.scheme.model.spots) + 1, self.shape[0])

    def _at_maturity(self, rows: range) -> Array:
        period = len(self.scheme.dates) - 2
        wider = self._with_ghosts(rows)
        nodes = _strip(self, wider)
        values = self._before_date(period, nodes, None) / nodes.unit
        return np.ravel(values[as_slice(rows, wider.start)])

    def _changes_at(self, date: Date) -> bool:
        return date.pays_dividend or (date.exercisable and not self.scheme.american)

    def _step_condition(self, period: int) -> StepCondition | None:
        date = self.scheme.dates[period + 1]
        if not self._changes_at(date):
            return None
        transfer = self._dividend_transfer(period) if date.pays_dividend else None

        def sources(rows: range) -> range:
            return (
                transfer.sources(self._with_ghosts(rows)) if transfer else self._with_ghosts(rows)
            )

        return StepCondition(
            sources, lambda u, rows: self._cross_date(period, transfer, u, sources(rows), rows)
        )

    def _dividend_transfer(self, period: int) -> Transfer:
        """Along the asset's axis, from the values after a dividend to those before it."""
        date = self.scheme.dates[period + 1]
        line = self.first_column(range(self.shape[0]))
        before = self._prices_at(period, date.time, line)[0].ravel()
        after = self._prices_at(period + 1, date.time, line)[0].ravel()
        maximum: Maximum = np.maximum if self.scheme.edition == 1 else smooth_maximum
        return cubic_then_linear(after, maximum(date.kept * before, date.dividend) - date.dividend)

    def _cross_date(
        self, period: int, transfer: Transfer | None, u: Array, sources: range, rows: range
    ) -> Array:
        """From just after the date that ends a period, on the `sources`, to just before it."""
        values = u.reshape(-1, *self.shape[1:]) * _strip(self, sources).unit
        wider = self._with_ghosts(rows)
        nodes = _strip(self, wider)
        if transfer:
            values = transfer.part(wider, sources.start)(values)
        values = self._before_date(period, nodes, values) / nodes.unit
        return np.ravel(values[as_slice(rows, wider.start)])

    def _before_date(self, period: int, nodes: Nodes, held: Array | None) -> Array:
        """The value as a period ends, given that of holding on. At maturity there is none.

        Calls are best exercised before a dividend, and puts after it.
        """
        contract = self.scheme.contract
        date = self.scheme.dates[period + 1]
        prices = self._prices_at(period, date.time, nodes)
        if held is None:
            if date.pays_dividend and not (date.exercisable and contract.sign > 0):
                prices = smooth_maximum(date.kept * prices[0], date.dividend)[None] - date.dividend
            return payoff(contract, prices, smooth_maximum)
        # An American put has had its chance just after the date.
        if not date.exercisable or (
            self.scheme.american and (contract.sign < 0 or not date.pays_dividend)
        ):
            return held
        if contract.sign < 0 and date.pays_dividend:
            prices = np.maximum(date.after(prices), 0)
        return smooth_maximum(held, exercise_value(contract, prices, smooth_maximum))

    def _coarser(self) -> Problem | None:
        if not (halves := coarser_intervals(self.intervals)):
            return None
        parts = self.scheme, self._stretched, self.spans, halves, self.steps, self.tolerance
        return type(self)(*parts).problem


@lru_cache(maxsize=1)
def _strip(grid: Discretisation, rows: range) -> Nodes:
    """The latest one is kept, since each chunk of steps asks for it again."""
    return grid.block(rows)


@lru_cache(maxsize=2)  # a grid, and the one that gives it its start
def _steady_obstacle(grid: Discretisation, period: int, rows: range) -> Array:
    return grid.obstacle(period, np.zeros(1), _strip(grid, rows))


@contextmanager
def caching_nodes() -> Iterator[None]:
    """A context at whose end the nodes and obstacles that were kept are freed."""
    try:
        yield
    finally:
        _steady_obstacle.cache_clear()
        _strip.cache_clear()
