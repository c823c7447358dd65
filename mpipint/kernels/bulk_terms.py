"""Many Black-Scholes options as arrays, and what can be said of each without solving for it."""

import math
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.kernels.jit import Out1, Out2, Places1, helper, kernel

LENGTH, RATE, YIELD, VOL, DIVIDEND, EXERCISABLE = range(6)
"""The columns of `periods`. The last two say what happens at the period's end."""

_CROWDING = 0.8
"""The nodes are dense within so many standard deviations of the strike."""
_LOWEST = 1e-3
"""Where a dividend may wipe the asset out, the grid goes down to this part of the dividend."""
_DEVIATIONS = 1e-4, 3.0
_MOST_DRIFT = 3.0
_MOST_DIVIDENDS = 0.25
_SHORTEST_FIRST_PERIOD = 1e-3
"""The limits of `_suits`."""


class Terms(NamedTuple):
    """An entry for each option. Its life is the rows `first` to `end` of `periods`, from today."""

    sign: Out1
    spot: Out1
    strike: Out1
    american: Out1
    vol: Out1
    """What is added to the volatility of each period."""
    first: Places1
    end: Places1
    periods: Out2


class Axes(NamedTuple):
    """For each option, the fields of a `space.axis.Axis` in ln(S / spot), and the standard
    deviation of that at maturity."""

    low: Out1
    high: Out1
    centre: Out1
    width: Out1
    deviation: Out1


@helper
def periods_of(terms: Terms, option: int) -> Array:
    return terms.periods[terms.first[option] : terms.end[option]]


@helper
def last_dividend(terms: Terms, option: int) -> float:
    """A dividend at maturity, unless the holder can exercise a call just before it."""
    last = periods_of(terms, option)[-1]
    return 0.0 if last[EXERCISABLE] and terms.sign[option] > 0 else last[DIVIDEND]


@helper
def exercises_early(terms: Terms, option: int) -> bool:
    """Whether exercise between the dates can pay. Waiting earns a call's holder rK − qS."""
    given_up, earned = (YIELD, RATE) if terms.sign[option] > 0 else (RATE, YIELD)
    for period in periods_of(terms, option):
        if terms.american[option] and period[given_up] > min(period[earned], 0):
            return True
    return False


@kernel
def lay_out(terms: Terms, reach: Out1, axes: Axes) -> Mask:
    """Fill in axes that go `reach` deviations beyond the forward at all times.

    Returns whether each option suits such a grid.
    """
    suits = np.empty(len(reach), np.bool_)
    for n in range(len(reach)):
        periods, variance = periods_of(terms, n), 0.0
        for period in periods:
            variance += (period[VOL] + terms.vol[n]) ** 2 * period[LENGTH]
        deviation = math.sqrt(variance)
        suits[n] = _suits(terms, n, deviation)
        if not suits[n]:
            continue
        top = high = math.exp(reach[n] * deviation + variance / 2)
        bottom = low = 1 / top
        for k, period in enumerate(periods):
            growth = math.exp((period[RATE] - period[YIELD]) * period[LENGTH])
            bottom, top = bottom * growth, top * growth
            if k + 1 < len(periods) and period[DIVIDEND]:
                dividend = period[DIVIDEND] / terms.spot[n]
                bottom = max(bottom - dividend, min(_LOWEST * dividend, bottom))
            low, high = min(low, bottom), max(high, top)
        kink = (terms.strike[n] + last_dividend(terms, n)) / terms.spot[n]
        centre = math.log(kink) if low < kink < high else 0.0
        axes.low[n] = math.log(low)
        axes.high[n] = math.log(high)
        axes.centre[n] = centre
        axes.width[n] = max(_CROWDING * deviation, abs(centre))
        axes.deviation[n] = deviation
    return suits


@helper
def _suits(terms: Terms, n: int, deviation: float) -> bool:
    """Whether a grid at rest will do, and the exercise region lies at one end of it.

    So diffusion must outweigh the drift and the dividends, and must have smoothed by today the
    kink that the first date makes. The rate and the yield must not both go negative.
    """
    periods = periods_of(terms, n)
    maturity = dividends = lowest_rate = lowest_yield = 0.0
    for period in periods:
        drift = abs(period[RATE] - period[YIELD])
        if drift * deviation > _MOST_DRIFT * (period[VOL] + terms.vol[n]) ** 2:
            return False
        maturity += period[LENGTH]
        dividends += period[DIVIDEND] / terms.spot[n]
        lowest_rate = min(lowest_rate, period[RATE])
        lowest_yield = min(lowest_yield, period[YIELD])
    first = periods[0]
    first_variance = (first[VOL] + terms.vol[n]) ** 2 * first[LENGTH]
    kinked = first[EXERCISABLE] and (first[DIVIDEND] or not terms.american[n])
    return (
        _DEVIATIONS[0] <= deviation <= _DEVIATIONS[1]
        and dividends <= min(_MOST_DIVIDENDS, _MOST_DRIFT * deviation)
        and not (kinked and first_variance < _SHORTEST_FIRST_PERIOD * deviation**2)
        and not (terms.american[n] and lowest_rate < 0 and lowest_yield < 0)
        and max(-lowest_rate, -lowest_yield) * maturity < 1
    )


@kernel
def without_risk(terms: Terms) -> Array:
    """The rows are: the value at volatility 0, the forward, the discount factor, the maturity."""
    result = np.empty((4, len(terms.spot)))
    for n in range(len(terms.spot)):
        sign = terms.sign[n]
        spot = terms.spot[n]
        strike = terms.strike[n]
        best, discount, maturity = 0.0, 1.0, 0.0
        for length, rate, dividend_yield, _, dividend, exercisable in periods_of(terms, n):
            if terms.american[n]:
                # The discounted payoff is stationary where q S = r K.
                wait = 0.0
                if rate * dividend_yield * spot * strike > 0 and rate != dividend_yield:
                    ratio = rate * strike / (dividend_yield * spot)
                    wait = min(max(math.log(ratio) / (rate - dividend_yield), 0), length)
                gain = spot * math.exp(-dividend_yield * wait) - strike * math.exp(-rate * wait)
                best = max(best, discount * sign * gain, discount * sign * (spot - strike))
            before = spot * math.exp((rate - dividend_yield) * length)
            spot = max(before - dividend, 0)
            discount = discount * math.exp(-rate * length)
            maturity += length
            if exercisable:
                best = max(best, discount * sign * ((before if sign > 0 else spot) - strike))
        result[:, n] = max(best, discount * sign * (spot - strike)), spot, discount, maturity
    return result
