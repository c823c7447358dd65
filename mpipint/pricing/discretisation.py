"""A contract on one grid, as an obstacle problem in the time to maturity."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.pricing.payoff import Maximum, moneyness, payoff
from mpipint.pricing.schemes.base import Scheme
from mpipint.pricing.timeline import Span
from mpipint.solver.problem import NO_OBSTACLE, Field, Problem, Tolerance, Window, steady
from mpipint.space.axis import Axis, SquaredAxis
from mpipint.space.interpolation import lagrange
from mpipint.space.smoothing import smooth_maximum

_COARSEST = 48
"""A grid with no more intervals than this on its first axis needs no nested start."""


class Discretisation:
    """`intervals` on each of the `stretched` axes and `steps` in each span.

    The unknown is the value divided by `unit`. Where the payoff is unbounded, that grows with the
    asset prices, so that the far nodes do not swamp the norms.
    """

    def __init__(
        self,
        scheme: Scheme[Any],
        stretched: Sequence[Axis | SquaredAxis],
        spans: list[Span],
        intervals: tuple[int, ...],
        steps: tuple[int, ...],
        tolerance: Tolerance,
    ) -> None:
        self.scheme, self.spans, self.tolerance = scheme, spans, tolerance
        self._stretched, self.intervals, self.steps = stretched, intervals, steps
        self.axes = tuple(axis.nodes(n) for axis, n in zip(stretched, intervals, strict=True))
        self.prices = scheme.prices(self.axes)
        self.bounded = scheme.contract.sign < 0 and scheme.contract.underlying != "spread"
        level = self.prices.sum(axis=0) / sum(scheme.model.spots)
        self.unit = np.ones_like(level) if self.bounded else (1 + level) / 2

    @cached_property
    def problem(self) -> Problem:
        scheme, maturity = self.scheme, self.scheme.contract.maturity
        windows: list[Window] = []
        period, conditions = -1, None
        for span, steps in zip(self.spans, self.steps, strict=True):
            fresh, period = span.period != period, span.period
            if fresh:
                obstacle = self.obstacle(period) if scheme.may_exercise(period) else None
                if conditions != (conditions := scheme.conditions(period)):
                    operator = scheme.operator(self.axes, period)
                    operator = operator if self.bounded else operator.in_units_of(self.unit.ravel())
            jump = self._jump(period) if fresh and windows else None
            start, end = maturity - span.end, maturity - span.start
            windows.append(Window(start, end, steps, operator, obstacle, None, jump, not fresh))
        return Problem(self._at_maturity(), tuple(windows), 2, self.tolerance, self._coarser)

    def obstacle(self, period: int) -> Field:
        """The payoff within a period. No node is exercised for nothing."""
        scheme, prices, unit = (
            self.scheme,
            self.prices.reshape(len(self.prices), 1, -1),
            self.unit.ravel(),
        )

        def field(times: Array, nodes: slice) -> Array:
            frame = scheme.frame(period, scheme.contract.maturity - times)
            gain = moneyness(scheme.contract, prices[:, :, nodes] * frame[:, :, None])
            if not self.bounded:
                gain /= unit[nodes]
            gain[gain <= 0] = NO_OBSTACLE
            return gain

        if scheme.velocities[period].any():
            return field
        return steady(field(np.zeros(1), slice(None))[0])

    def _prices_at(self, period: int, time: float) -> Array:
        frame = self.scheme.frame(period, np.array([time]))
        return self.prices * frame.reshape(-1, *(1 for _ in self.axes))

    def _at_maturity(self) -> Array:
        contract, last = self.scheme.contract, self.scheme.dates[-1]
        prices = self._prices_at(len(self.scheme.dates) - 2, last.time)
        if last.dividend and not (last.exercisable and contract.sign > 0):
            prices = smooth_maximum(prices[0], last.dividend)[None] - last.dividend
        return (payoff(contract, prices, smooth_maximum) / self.unit).ravel()

    def _jump(self, period: int) -> Callable[[Array], Array] | None:
        date = self.scheme.dates[period + 1]
        bermudan = date.exercisable and not self.scheme.american
        return partial(self._cross_date, period) if date.dividend or bermudan else None

    def _cross_date(self, period: int, u: Array) -> Array:
        """From just after the date that ends a period to just before it."""
        contract, date = self.scheme.contract, self.scheme.dates[period + 1]
        values = u.reshape(self.unit.shape) * self.unit
        before, after = (self._prices_at(p, date.time) for p in (period, period + 1))
        if date.dividend:
            nodes, targets = (
                prices[0].reshape(len(values), -1)[:, 0] for prices in (after, before)
            )
            maximum: Maximum = np.maximum if self.scheme.edition == 1 else smooth_maximum
            targets = maximum(targets, date.dividend) - date.dividend
            inside = np.clip(targets, nodes[0], nodes[-1])
            beyond = lagrange(nodes, targets, 2)(values) - lagrange(nodes, inside, 2)(values)
            values = lagrange(nodes, inside, 4)(values) + beyond
        # Calls are best exercised before a dividend and puts after it, as American ones are.
        if date.exercisable and not (self.scheme.american and contract.sign < 0):
            prices = np.maximum(before - date.dividend, 0) if contract.sign < 0 else before
            values = smooth_maximum(values, moneyness(contract, prices, smooth_maximum))
        return (values / self.unit).ravel()

    def _coarser(self) -> Problem | None:
        if self.intervals[0] <= _COARSEST:
            return None
        halves = tuple(max((n + 1) // 2, min(n, 6)) for n in self.intervals)
        return Discretisation(
            self.scheme, self._stretched, self.spans, halves, self.steps, self.tolerance
        ).problem
