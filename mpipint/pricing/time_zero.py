"""What happens at time 0 itself: a dividend still to come, a barrier that is touched, or the right
to exercise.

Each puts a kink or a step in today's value. It is applied here, at the spot, rather than read off a
grid.
"""

import math
from dataclasses import replace

import numpy as np

from mpipint.finance.inputs import with_own_dates
from mpipint.finance.payoffs import gain_of
from mpipint.pde import timeline
from mpipint.pde.greeks import named
from mpipint.pricing.readout.reading import Reading, exercise_now
from mpipint.pricing.request import Request
from mpipint.pricing.result import Surface


class TimeZero:
    """`request` is what is left to solve once today's dividend is paid, unless all is `settled`."""

    def __init__(self, original: Request) -> None:
        contract, model, barrier = original.contract, original.model, original.contract.barrier
        if original.sensitivities:
            original = replace(original, model=(model := with_own_dates(model)))
        self.request = self._original = original
        self.model = model
        self._date = date = timeline.dates(contract, model)[0]
        self._gain, self._state = gain_of(contract, model), tuple(model.state.values())
        dropped = date.after(model.spot)
        self._wiped_out = model.is_positive and dropped <= 0
        self._dropped = (0.0 if self._wiped_out else dropped, *self._state[1:])
        self._floor = -math.inf if self._gain.may_be_negative else 0.0
        self._may_exercise_before = self._may_exercise_after = date.exercisable
        self._gets_rebate = False
        if date.pays_dividend:
            # An asset worth nothing has no grid. One worth next to nothing has the same price.
            spot = max(dropped, 1e-3 * original.tolerance) if model.is_positive else dropped
            tol = None if original.grid else original.tolerance
            self.request = replace(original, model=model.with_spot(spot), tol=tol)
        if barrier:
            before, after = map(barrier.is_touched_at, (model.spot, self._dropped[0]))
            inside = barrier.below <= model.spot <= barrier.above
            if contract.barrier_times:
                before, after = False, after and date.watched
                inside = not after or contract.exercise == "american" or date.has_drop
            if barrier.knocks_in:
                self._may_exercise_before &= before
                self._may_exercise_after &= before or after
                self._gets_rebate = not (before or after) and contract.maturity == 0
                if before or after:
                    self.request = replace(self.request, contract=contract.without_barrier())
            else:
                self._may_exercise_before &= inside
                self._may_exercise_after &= not (before or after)
                self._gets_rebate = before or after
        self.settled = self._gets_rebate or contract.maturity == 0

    def reading(self, after: Reading | None) -> Reading:
        """The best of holding on, which is worth `after`, and of exercising if allowed."""
        contract, model = self._original.contract, self._original.model
        choices = [after or exercise_now(self._gain, self._dropped)]
        if self._gets_rebate:
            zeros = np.zeros((model.variables, model.variables))
            choices = [Reading(contract.rebate, named(zeros[0], zeros) | {"theta": 0.0}, True)]
        if self._may_exercise_after:
            choices.append(exercise_now(self._gain, self._dropped))
        if self._date.pays_dividend:
            choices = list(map(self._by_the_spot_before, choices))
        if self._may_exercise_before:
            choices.append(exercise_now(self._gain, self._state))
        best = max(choices, key=lambda choice: choice.price)
        # No search of a payoff's values is sure to find those below 0.
        is_noise = contract.is_vanilla or best.price > -self._original.tolerance
        return replace(best, price=max(best.price, self._floor)) if is_noise else best

    def by_dividend(self, reading: Reading) -> tuple[float, float]:
        """The derivatives of `reading` by today's dividend: by its cash, and by a further part
        of what is left of the price."""
        now = float(self._gain.value(self._state))
        if self._may_exercise_before and reading.exercised and reading.price == now:
            return 0.0, 0.0
        return -reading.greeks["delta"] / self._date.kept, -reading.greeks["delta"] * self._state[0]

    def is_taken(self, reading: Reading) -> bool:
        """Whether a reading is that of exercise today, for a payoff."""
        return reading.exercised and reading.price > 0 and not self._gets_rebate

    def _by_the_spot_before(self, reading: Reading) -> Reading:
        kept = 0.0 if self._wiped_out else self._date.kept
        factors = {"delta": kept, "gamma": kept**2, "cross_gamma": kept}
        factors |= {f"cross_gamma1{k}": kept for k in (3, 4)}
        return replace(
            reading, greeks={n: factors.get(n, 1) * x for n, x in reading.greeks.items()}
        )

    def surface(self, after: Surface) -> Surface:
        spot, line_spot = self._date.before(after.spot), self._date.before(after.line_spot)
        value, line_value = (np.maximum(x, self._floor) for x in (after.value, after.line_value))
        surface = replace(after, spot=spot, value=value, line_spot=line_spot, line_value=line_value)
        payoff, line_payoff = surface.payoffs(self._gain)
        if not self._original.contract.is_vanilla:
            surface = replace(surface, payoff=payoff, line_payoff=line_payoff)
        if not self._may_exercise_before:
            return surface
        return replace(
            surface, value=np.maximum(value, payoff), line_value=np.maximum(line_value, line_payoff)
        )
