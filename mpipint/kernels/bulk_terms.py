"""Puts and calls on one asset as records, and what can be said of each without solving for it."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from mpipint.arrays import AnyArray, Array, Mask
from mpipint.kernels.estimates import NEGLIGIBLE
from mpipint.kernels.jit import Out1, helper, kernel, records

Record = Any
"""One entry of an array with named fields."""


def fields(reals: str, whole: str = "") -> np.dtype[Any]:
    """The type of a record, from the names of its fields."""
    return np.dtype([*((n, float) for n in reals.split()), *((n, np.int64) for n in whole.split())])


OPTION = fields(
    "sign spot strike maturity rate payout vol beta before kept tolerance",
    "american exercisable futures first end table times spots price_only",
)
"""The volatility is vol × (S / spot)^(beta − 1), plus that of any table. `payout` is the yield,
which for `futures` is their rate. The option's life is the periods from `first` to `end`.

`spot` is what any dividend of today leaves of the price `before`, and `kept` is its derivative by
that. `exercisable` is about today. One that is `price_only` gets no Greeks.

A table begins at the place `table`, with so many `times`, so many `spots`, and then its rows."""
PERIOD = fields("length rate payout vol dividend kept", "exercisable")
"""Options share periods. So `length` is a part of the maturity, and the next three are added to the
option's own. The last three say what happens at the period's end."""


class Batch(NamedTuple):
    options: Annotated[AnyArray, records(OPTION)]
    periods: Annotated[AnyArray, records(PERIOD)]
    tables: Out1
    moves: Out1
    """Each option is priced at its price `before` times each of these, from the same grids."""


@helper
def life_of(batch: Batch, option: Record) -> AnyArray:
    """Its periods, in years and with its own rate, yield and volatility."""
    life = batch.periods[option.first : option.end].copy()
    for period in life:
        period.length *= option.maturity
        period.rate += option.rate
        period.payout += option.payout
        period.vol += option.vol
    return life


@helper
def spot_at(option: Record, move: float) -> float:
    return option.spot + (move - 1) * option.before * option.kept


@helper
def at_once(option: Record, move: float) -> float:
    """What exercise pays today: for a call before any dividend, and for a put after it."""
    price = move * option.before if option.sign > 0 else spot_at(option, move)
    return max(option.sign * (price - option.strike), 0.0) * option.exercisable


@helper
def after(period: Record, price: float) -> float:
    """What the dividends at a period's end leave of a price."""
    return max(price * period.kept - period.dividend, 0.0)


@helper
def pays(period: Record) -> bool:
    return period.dividend > 0 or period.kept < 1


@helper
def ends_before_dividend(option: Record, last: Record) -> bool:
    """Whether the holder can exercise a call just before any dividend at maturity."""
    return last.exercisable > 0 and option.sign > 0


@helper
def exercises_early(option: Record, life: AnyArray) -> bool:
    """Whether exercise between the dates can pay. Waiting earns a call's holder rK − qS."""
    for period in life:
        given_up = period.payout if option.sign > 0 else period.rate
        earned = period.rate if option.sign > 0 else period.payout
        if option.american and given_up > min(earned, 0) + NEGLIGIBLE:
            return True
    return False


@helper
def riskless(option: Record, life: AnyArray, spot: float) -> tuple[float, float, float]:
    """The value of holding on at volatility 0, the forward, and the discount factor."""
    sign, strike, best, discount = option.sign, option.strike, 0.0, 1.0
    for period in life:
        rate, payout, length = period.rate, period.payout, period.length
        if option.american:
            # The discounted payoff is stationary where q S = r K.
            wait = 0.0
            if rate * payout * spot * strike > 0 and rate != payout:
                ratio = rate * strike / (payout * spot)
                wait = min(max(math.log(ratio) / (rate - payout), 0), length)
            gain = spot * math.exp(-payout * wait) - strike * math.exp(-rate * wait)
            best = max(best, discount * sign * gain, discount * sign * (spot - strike))
        before = spot * math.exp((rate - payout) * length)
        spot = after(period, before)
        discount = discount * math.exp(-rate * length)
        if period.exercisable:
            best = max(best, discount * sign * ((before if sign > 0 else spot) - strike))
    return max(best, discount * sign * (spot - strike)), spot, discount


@kernel
def without_risk(batch: Batch) -> Array:
    """The rows are: the value at volatility 0, the forward, and the discount factor."""
    result = np.empty((3, len(batch.options)))
    for n, option in enumerate(batch.options):
        value, forward, discount = riskless(option, life_of(batch, option), option.spot)
        result[:, n] = max(value, at_once(option, 1.0)), forward, discount
    return result


@kernel
def wait_to_the_end(batch: Batch) -> Mask:
    """Whether each option is sure to be held to its maturity, and past any dividend."""
    result = np.empty(len(batch.options), np.bool_)
    for n, option in enumerate(batch.options):
        life, gain = life_of(batch, option), option.sign * (option.spot - option.strike)
        pays_today = at_once(option, 1.0) > max(gain, 0)
        tempted = pays_today or exercises_early(option, life)
        for k, period in enumerate(life):
            is_chance = pays(period) or (not option.american and k + 1 < len(life))
            tempted = tempted or (period.exercisable > 0 and is_chance)
        result[n] = not tempted
    return result
