"""A contract under a model, cut into periods in which nothing changes abruptly."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise

import numpy as np

from mpipint.finance.contract import Contract
from mpipint.finance.curve import value_at
from mpipint.finance.dynamics import Dynamics
from mpipint.finance.models import Model
from mpipint.finance.payoffs import Gain, gain_of, weights
from mpipint.kernels.estimates import NEGLIGIBLE
from mpipint.pde import timeline
from mpipint.pde.timeline import Date


class Life:
    """Period k lasts from `dates[k]` to `dates[k + 1]`."""

    def __init__(self, contract: Contract, model: Model, dates: list[Date] | None = None) -> None:
        self.contract, self.model, self.maturity = contract, model, contract.maturity
        self.dates = dates or timeline.dates(contract, model, model.abrupt_changes(self.maturity))
        self.periods = range(len(self.dates) - 1)
        self.middles = [(a.time + b.time) / 2 for a, b in pairwise(self.dates)]
        self.lengths = np.diff([date.time for date in self.dates])
        self.gain = gain_of(contract, model)
        self.knocks_in = bool(contract.barrier and contract.barrier.knocks_in)
        self.american = contract.exercise == "american" and not self.knocks_in
        """Whether the option on this grid can be exercised at any time. A knock-in cannot yet."""
        self.discounts = True

    @cached_property
    def dynamics(self) -> list[Dynamics]:
        """In each period. Those whose curves have the same values share one object."""
        model, curves = self.model, self.model.curves
        known: dict[tuple[float, ...], Dynamics] = {}
        keys = [tuple(value_at(curve, time) for curve in curves) for time in self.middles]
        for key, time in zip(keys, self.middles, strict=True):
            if key not in known:
                known[key] = model.dynamics(time)
        return [known[key] for key in keys]

    def state(self, spots: Sequence[float] = ()) -> list[float]:
        """Today's, or that with the assets at other prices."""
        return [*spots, *list(self.dynamics[0].start.values())[len(spots) :]]

    def under(self, model: Model) -> "Life":
        """With a slightly different model."""
        return Life(self.contract, model, self.dates)

    def altered(
        self, *, dates: list[Date] | None = None, gain: Gain | None = None, discounts: bool = True
    ) -> "Life":
        """With other `dates` at the same times, another `gain`, or without `discounts`."""
        life = copy(self)
        life.dates, life.gain = dates or self.dates, gain or self.gain
        life.discounts = discounts and self.discounts
        return life

    def without_barrier(self) -> "Life":
        return Life(self.contract.without_barrier(), self.model, self.dates)

    def rate(self, period: int) -> float:
        """At today's state."""
        return float(self.dynamics[period].rate_at(self.middles[period], *self.state()))

    def follows_carry(self, has_walls: bool) -> bool:
        """Whether exercise is known to pay only where the discounted payoff falls along the
        forward. `has_walls` says whether a barrier that is always watched is within reach."""
        contract = self.contract
        unhindered = not (has_walls or contract.barrier_times)
        return contract.is_vanilla and unhindered and self.dynamics[0].carry is not None

    def may_exercise(self, period: int, has_walls: bool = False) -> bool:
        """Whether exercise between a period's dates is allowed and could pay.

        Waiting earns a call's holder rK − Σ qᵢwᵢSᵢ, where wᵢ is the underlying's slope, and a put's
        the opposite. Can that be negative? If the payoff is not convex, waiting costs more.
        """
        if not (self.american and self.dates[period].exercisable):
            return False
        if not self.follows_carry(has_walls):
            return True
        contract, rate = self.contract, self.rate(period)
        yields = [rate - carry for carry in self.dynamics[period].carry or ()]
        if not contract.underlying:
            given_up, earned = (*yields, rate) if contract.sign > 0 else (rate, *yields)
            return given_up > min(earned, 0) + NEGLIGIBLE
        if contract.underlying in ("spread", "basket"):
            slopes = weights(contract)
        elif contract.payoff in ("max-call", "min-put"):
            slopes = [1.0] * len(yields)
        else:
            return True
        given_ups = [-rate * contract.strike, *np.multiply(slopes, yields)]
        return any(
            contract.sign * each > NEGLIGIBLE * max(abs(contract.strike), 1) for each in given_ups
        )
