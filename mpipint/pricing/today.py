"""What happens at time 0 itself: a dividend still to come, or the right to exercise.

Both put a kink in today's value. It is applied here, at the spot, rather than read off a grid.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mpipint.pricing import timeline
from mpipint.pricing.payoff import payoff
from mpipint.pricing.reading import Reading, exercise_now
from mpipint.pricing.request import Request
from mpipint.pricing.result import Surface


class Today:
    """`request` is what is left to solve once today's dividend is paid."""

    def __init__(self, original: Request) -> None:
        self.request = self._original = original
        self._date = timeline.dates(original.contract, original.model)[0]
        self._wiped_out = self._date.dividend >= original.model.spot
        if self._date.dividend:
            # An asset worth nothing has no grid. One worth next to nothing has the same price.
            spot = max(original.model.spot - self._date.dividend, 1e-3 * original.tolerance)
            tol = None if original.grid else original.tolerance
            dropped: dict[str, Any] = {"spot": spot}
            self.request = replace(original, model=replace(original.model, **dropped), tol=tol)

    def reading(self, after: Reading | None) -> Reading:
        """The best of holding on, which is worth `after`, and of exercising if allowed."""
        contract, model = self._original.contract, self._original.model
        dropped = (max(model.spot - self._date.dividend, 0), *model.spots[1:])
        choices = [after or exercise_now(contract, dropped, model.variables)]
        if self._date.exercisable:
            choices.append(exercise_now(contract, dropped, model.variables))
        if self._wiped_out:
            choices = [replace(c, greeks=c.greeks | {"delta": 0.0, "gamma": 0.0}) for c in choices]
        if self._date.exercisable:
            choices.append(exercise_now(contract, model.spots, model.variables))
        best = max(choices, key=lambda choice: choice.price)
        return replace(best, price=max(best.price, 0.0))

    def surface(self, after: Surface) -> Surface:
        contract, model = self._original.contract, self._original.model
        spot, line_spot = after.spot + self._date.dividend, after.line_spot + self._date.dividend
        value, line_value = np.maximum(after.value, 0), np.maximum(after.line_value, 0)
        if self._date.exercisable:
            others = np.multiply.outer(model.spots[1:], np.ones_like(line_spot))
            rest = (np.full_like(spot, other) for other in model.spots[2:])
            prices = [spot, after.second, *rest][: len(model.spots)]
            value = np.maximum(value, payoff(contract, np.array(prices)))
            line_value = np.maximum(line_value, payoff(contract, np.vstack([line_spot, others])))
        return replace(after, spot=spot, value=value, line_spot=line_spot, line_value=line_value)
