"""Barrier options on a grid, for any model of one asset.

A barrier is an end of the asset's axis, where the value is given. Jumps and dividends can carry the
price beyond it. A knock-out is then worth its rebate, and a knock-in is the plain option.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.scalars import NO_OBSTACLE
from mpipint.pricing import jump_integral
from mpipint.pricing.discretisation import Discretisation, Nodes
from mpipint.pricing.payoff import exercise_value
from mpipint.pricing.schemes.one_asset import OneAssetScheme
from mpipint.pricing.timeline import Date
from mpipint.solver.problem import Field
from mpipint.space.smoothing import smooth_maximum


class BarrierGrid(Discretisation, ABC):
    """What knock-outs and knock-ins share."""

    scheme: OneAssetScheme[Any]

    @property
    def ends(self) -> list[int]:
        """Those of 0 and −1 at which the first axis ends in a barrier."""
        return [end for end in (0, -1) if np.isfinite(self.scheme.log_barriers[end])]

    def inner(self, axis: int) -> slice:
        usual = super().inner(axis)
        ends = self.ends if axis == 0 else []
        return slice(0 if 0 in ends else usual.start, None if -1 in ends else usual.stop)

    @abstractmethod
    def _if_untouched(self, period: int, nodes: Nodes, held: Array | None) -> Array:
        """`_before_date`, where no dividend crosses the barrier."""

    @abstractmethod
    def _if_crossed(self, period: int, nodes: Nodes) -> Array:
        """`_before_date`, where the dividend does."""

    @abstractmethod
    def _on_barrier(self, period: int, prices: Array) -> Array | float:
        """The value with which the barriers' nodes enter a period."""

    def _changes_at(self, date: Date) -> bool:
        return bool(self.ends) or super()._changes_at(date)

    def _before_date(self, period: int, nodes: Nodes, held: Array | None) -> Array:
        date, x = self.scheme.dates[period + 1], self.axes[0][nodes.indices[0]]
        values = self._if_untouched(period, nodes, held)
        if date.pays_dividend and 0 in self.ends:
            crossed = self._share_below(date)[nodes.indices[0]]
            values = values + crossed * (self._if_crossed(period, nodes) - values)
        return np.where(
            self.scheme.between_barriers(x), values, self._on_barrier(period, nodes.prices)
        )

    def _share_below(self, date: Date) -> Array:
        """The part of each node's hat function from which a dividend leads past the lower barrier.

        With these shares, the error does not depend on where in its cell the step in value falls.
        """
        x, spot = self.axes[0], self.scheme.model.spot
        step = np.log(date.before(spot * np.exp(x[0])) / spot)
        place = np.interp(step, x, np.arange(len(x)), right=len(x))
        beyond = np.clip(place - np.arange(len(x)), -1, 1)
        return np.asarray(0.5 + beyond - beyond * abs(beyond) / 2)


class KnockOut(BarrierGrid):
    def obstacle(self, period: int, times: Array, nodes: Nodes) -> Array:
        """The barrier is no free boundary, even if the holder exercises there."""
        inside = self.scheme.between_barriers(self.axes[0][nodes.indices[0]])
        inside = np.broadcast_to(inside, nodes.prices.shape[1:]).ravel()
        return np.where(inside, super().obstacle(period, times, nodes), NO_OBSTACLE)

    def _if_untouched(self, period: int, nodes: Nodes, held: Array | None) -> Array:
        return Discretisation._before_date(self, period, nodes, held)

    def _if_crossed(self, period: int, nodes: Nodes) -> Array:
        contract = self.scheme.contract
        if self.scheme.dates[period + 1].exercisable:
            return smooth_maximum(exercise_value(contract, nodes.prices), contract.rebate)
        return np.full(nodes.prices.shape[1:], contract.rebate)

    def _on_barrier(self, period: int, prices: Array) -> Array | float:
        contract = self.scheme.contract
        if self.scheme.may_exercise(period):
            return np.maximum(exercise_value(contract, prices), contract.rebate)
        return contract.rebate

    def _source(self, window: int) -> Field | None:
        """A jump past a barrier earns the rebate, but the integral takes the value on the barrier.

        The source is the difference.
        """
        scheme, x = self.scheme, self.axes[0]
        if not (scheme.jumps and self.ends):
            return None
        source = np.zeros(len(x))
        for end in self.ends:
            edge = self.first_column([end % len(x)])
            value = np.ravel(self._on_barrier(self.spans[window].period, edge.prices) / edge.unit)
            assumed, of_one = jump_integral.past_an_end(scheme.jumps, x, scheme.bounded, end)
            source += scheme.contract.rebate * of_one - value * assumed
        source *= scheme.between_barriers(x)
        columns = math.prod(self.shape[1:])
        return lambda times, nodes: source[None, np.arange(nodes.start, nodes.stop) // columns]
