"""What happens at time 0 itself: a dividend still to come, a barrier that is touched, or the right
to exercise.

Each puts a kink or a step in today's value. It is applied here, at the spot, rather than read off a
grid.
"""

from dataclasses import replace

import numpy as np

from mpipint.finance.models import CEV
from mpipint.pricing import timeline
from mpipint.pricing.payoff import payoff
from mpipint.pricing.readout.greeks import named
from mpipint.pricing.readout.reading import Reading, exercise_now
from mpipint.pricing.request import Request
from mpipint.pricing.result import Surface


class TimeZero:
    """`request` is what is left to solve once today's dividend is paid, unless all is `settled`."""

    def __init__(self, original: Request) -> None:
        contract, model, barrier = original.contract, original.model, original.contract.barrier
        self.request = self._original = original
        self._date = date = timeline.dates(contract, model)[0]
        self._dropped = (max(date.after(model.spot), 0), *model.spots[1:])
        self._may_exercise_before = self._may_exercise_after = date.exercisable
        self._gets_rebate = False
        if date.pays_dividend:
            # An asset worth nothing has no grid. One worth next to nothing has the same price.
            spot = max(self._dropped[0], 1e-3 * original.tolerance)
            tol = None if original.grid else original.tolerance
            self.request = replace(original, model=model.with_spot(spot), tol=tol)
        if barrier:
            before, after = map(barrier.is_touched_at, (model.spot, self._dropped[0]))
            if barrier.knocks_in:
                self._may_exercise_before &= before
                self._may_exercise_after &= before or after
                self._gets_rebate = not (before or after) and contract.maturity == 0
                if before or after:
                    self.request = replace(self.request, contract=contract.without_barrier())
            else:
                self._may_exercise_before &= barrier.below <= model.spot <= barrier.above
                self._may_exercise_after &= not (before or after)
                self._gets_rebate = before or after
        self.settled = self._gets_rebate or contract.maturity == 0

    def reading(self, after: Reading | None) -> Reading:
        """The best of holding on, which is worth `after`, and of exercising if allowed."""
        contract, model = self._original.contract, self._original.model
        choices = [after or exercise_now(contract, self._dropped, model.variables)]
        if self._gets_rebate:
            zeros = np.zeros((model.variables, model.variables))
            choices = [Reading(contract.rebate, named(zeros[0], zeros) | {"theta": 0.0}, True)]
        if self._may_exercise_after:
            choices.append(exercise_now(contract, self._dropped, model.variables))
        if self._date.pays_dividend:
            choices = list(map(self._by_the_spot_before, choices))
        if self._may_exercise_before:
            choices.append(exercise_now(contract, model.spots, model.variables))
        best = max(choices, key=lambda choice: choice.price)
        return replace(best, price=max(best.price, 0.0))

    def vegas(self, greeks: dict[str, float]) -> dict[str, float]:
        """CEV's volatility is that at the spot, and so differs after a dividend."""
        before, after = self._original.model, self.request.model
        if isinstance(before, CEV) and isinstance(after, CEV) and before.vol:
            return greeks | {"vega": after.vol / before.vol * greeks["vega"]}
        return greeks

    def _by_the_spot_before(self, reading: Reading) -> Reading:
        kept = self._date.kept if self._dropped[0] else 0.0
        factors = {"delta": kept, "gamma": kept**2, "cross_gamma": kept}
        return replace(
            reading, greeks={n: factors.get(n, 1) * x for n, x in reading.greeks.items()}
        )

    def surface(self, after: Surface) -> Surface:
        contract, model = self._original.contract, self._original.model
        spot = self._date.before(after.spot)
        line_spot = self._date.before(after.line_spot)
        value = np.maximum(after.value, 0)
        line_value = np.maximum(after.line_value, 0)
        if self._may_exercise_before:
            others = np.multiply.outer(model.spots[1:], np.ones_like(line_spot))
            rest = (np.full_like(spot, other) for other in model.spots[2:])
            prices = [spot, after.second, *rest][: len(model.spots)]
            value = np.maximum(value, payoff(contract, np.array(prices)))
            line_value = np.maximum(line_value, payoff(contract, np.vstack([line_spot, others])))
        return replace(after, spot=spot, value=value, line_spot=line_spot, line_value=line_value)
