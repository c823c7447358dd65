"""The payment at maturity, and the right to exercise on a date.

On the date of a dividend, a call is best exercised before the drop, and a put after it. Another
payoff may be best at either time.
"""

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.payoffs import Pointwise, Vanilla
from mpipint.parallel.layout import as_slice
from mpipint.pde.conditions.base import Condition
from mpipint.pde.conditions.dividend import Dividend
from mpipint.space.smoothing import smooth_maximum


class Maturity(Condition):
    """The payoff, averaged over the cells so that it does not matter where a kink falls."""

    def sources(self, rows: range) -> range:
        return range(0)

    def apply(self, values: Array, rows: range) -> Array:
        return self.paid(rows, may_be_before=self.date.exercisable)

    def paid(self, rows: range, *, may_be_before: bool) -> Array:
        grid, gain, date = self.grid, self.grid.life.gain, self.date
        if not isinstance(gain, Vanilla):
            return grid.cell_means(grid.strip(rows), lambda x: self._best(x, may_be_before))
        wider = grid.with_ghosts(rows)
        state = self.before(wider)
        if date.pays_dividend and not (may_be_before and gain.contract.sign > 0):
            state[0] = Dividend(grid, self.period).landing(state[0])
        return gain.value(state, smooth_maximum)[as_slice(rows, wider.start)]

    def _best(self, state: list[Array], may_be_before: bool) -> Array:
        gain = self.grid.life.gain
        if not self.date.pays_dividend:
            return gain.value(state)
        after = gain.value(self.dropped(state))
        return np.maximum(after, gain.value(state)) if may_be_before else after


class Exercise(Condition):
    """On a Bermudan date, or just before a dividend. After one, an American has had its chance."""

    @property
    def _sides(self) -> list[bool]:
        """For each chance that may pay, whether it comes after the drop."""
        life = self.grid.life
        if not self.date.pays_dividend:
            return [] if life.american else [False]
        sign = life.contract.sign if life.contract.is_vanilla else 0
        return [False] * (sign >= 0) + [True] * (sign <= 0 and not life.american)

    @property
    def may_pay(self) -> bool:
        return self.date.exercisable and bool(self._sides)

    def sources(self, rows: range) -> range:
        return self.grid.with_ghosts(rows)

    def apply(self, values: Array, rows: range) -> Array:
        wider = self.sources(rows)
        state = self.before(wider)
        for after in self._sides:
            values = self.better(values, self.dropped(state) if after else state)
        return values[as_slice(rows, wider.start)]

    def better(self, held: Array | float, state: list[Array]) -> Array:
        """Of holding on and of exercising. A node on a step has half its cell on either side."""
        gain = self.grid.life.gain
        if isinstance(gain, Pointwise):
            below, above = gain.limits(state)
            return (np.maximum(held, below) + np.maximum(held, above)) / 2
        assert isinstance(gain, Vanilla)
        return smooth_maximum(gain.exercise(state, smooth_maximum), held)
