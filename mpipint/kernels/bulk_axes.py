"""The axis of each option in bulk, and whether it suits one at all."""

import math

import numpy as np

from mpipint.arrays import AnyArray, Array
from mpipint.kernels import bumps
from mpipint.kernels.bulk_tables import Table, extremes, integrate, smiles_at, table_of
from mpipint.kernels.bulk_terms import (
    Batch,
    Record,
    ends_before_dividend,
    fields,
    life_of,
    pays,
    spot_at,
)
from mpipint.kernels.jit import helper

AXIS = fields("first last centre width deviation travel")
"""ln(S / spot) = centre + width × sinh ξ, for evenly spaced ξ from `first` to `last`. `deviation`
is its standard deviation at maturity, and `travel` how far moves, drift and dividends take it."""
BASE_INTERVALS = 48

_CROWDING = 0.8
"""The nodes are dense within so many standard deviations of the strike."""
_LOWEST = 1e-3
"""Where a dividend may wipe the asset out, the grid goes down to this part of the dividend."""
_STRIDES = 8
"""In which the reach of a local volatility is walked."""
_DEVIATIONS = 1e-4, 3.0
_MOST_DRIFT, _MOST_BRIEF_DRIFT = 3.0, 30.0
"""Over the life; and in one period under a table, whose fitted yields may be erratic."""
_SLIGHT = 0.005
"""A period's drift of this part of the deviation is far less than a cell, however fast it is."""
_MOST_DIVIDENDS = 0.25
_SHORTEST_FIRST_PERIOD = 1e-3
_NEARBY, _LEAST_NEARBY = 2.0, 0.125
"""The limits of `_suits`. Within so many deviations, a local volatility must keep this part."""


@helper
def lay_out(batch: Batch, option: Record, tail_exponent: float, axis: Record) -> bool:
    """Fill in an axis whose ends are reached with a probability below e^(−tail_exponent).

    Returns whether the option suits it.
    """
    life, table = life_of(batch, option), table_of(batch, option)
    axis.deviation = math.sqrt(_variance(option, life, table, len(life)))
    least = spot_at(option, batch.moves.min()) / option.spot
    most = spot_at(option, batch.moves.max()) / option.spot
    if least <= 0:
        return False
    axis.travel = math.log(max(most, 1 / least))
    for period in life:
        axis.travel += abs(period.rate - period.payout) * period.length + _drop(option, period)
    if not _suits(option, life, table, axis):
        return False
    top = high = most * math.exp(_reach(option, table, axis, tail_exponent, 1.0))
    bottom = low = least * math.exp(-_reach(option, table, axis, tail_exponent, -1.0))
    for k, period in enumerate(life):
        growth = math.exp((period.rate - period.payout) * period.length)
        bottom, top = bottom * growth, top * growth
        if k + 1 < len(life):
            bottom *= period.kept
            if period.dividend:
                dividend = period.dividend / option.spot
                bottom = max(bottom - dividend, min(_LOWEST * dividend, bottom))
        low, high = min(low, bottom), max(high, top)
    last, kink = life[-1], option.strike / option.spot
    if not ends_before_dividend(option, last):
        kink = (kink + last.dividend / option.spot) / last.kept
    axis.centre = math.log(kink) if low < kink < high else 0.0
    axis.width = max(_CROWDING * axis.deviation, abs(axis.centre))

    # The centre is a node of every grid.
    down = math.asinh(max((axis.centre - math.log(low)) / axis.width, 0.5))
    up = math.asinh(max((math.log(high) - axis.centre) / axis.width, 0.5))
    below = round(BASE_INTERVALS * down / (down + up))
    step = max(down / below, up / (BASE_INTERVALS - below))
    axis.first, axis.last = -below * step, (BASE_INTERVALS - below) * step
    return True


@helper
def place_nodes(option: Record, axis: Record, y: Array) -> None:
    """y = S for a put and y = −S for a call, in increasing order."""
    power = math.exp(axis.last if option.sign > 0 else axis.first)
    factor = math.exp(-option.sign * (axis.last - axis.first) / (len(y) - 1))
    at_centre = -option.sign * option.spot * math.exp(axis.centre)
    inverse, inverse_factor = 1 / power, 1 / factor
    for i in range(len(y)):
        y[i] = axis.width * (power - inverse) / 2
        power, inverse = power * factor, inverse * inverse_factor
    for i in range(len(y)):
        y[i] = at_centre * _exp(y[i])


@helper
def _exp(x: float) -> float:
    """Close to eˣ for |x| < 50, and as smooth. Unlike the library's, it runs in SIMD lanes."""
    z = x / 128
    result = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720)))))
    for _ in range(7):
        result *= result
    return result


@helper
def missed_bumps(batch: Batch, option: Record, axis: Record, intervals: int) -> float:
    """The error that comes from the bumps of a table that so many intervals do not resolve."""
    table = table_of(batch, option)
    first = np.searchsorted(table.spots, 0.0, side="right")
    if len(table.spots) - first < 3:
        return 0.0
    x = np.log(table.spots[first:] / option.spot)
    vols = table.vols[:, first:] + table.shift
    times = np.minimum(np.maximum(table.times, 0.0), option.maturity)
    effects = bumps.effects(x, times, vols, axis.deviation, axis.travel)
    cells = (axis.last - axis.first) / intervals * np.hypot(axis.width, x[1:-1] - axis.centre)
    return max(option.spot, option.strike) * bumps.missed(x, effects, cells)


@helper
def _drop(option: Record, period: Record) -> float:
    """The part of today's spot that the dividends at a period's end take."""
    return period.dividend / option.spot + 1 - period.kept


@helper
def _variance(option: Record, life: AnyArray, table: Table, periods: int) -> float:
    """Of ln S at today's spot, in the first so many periods."""
    time, variance = 0.0, np.zeros(1)
    for period in life[:periods]:
        time += period.length
        variance[0] += period.vol**2 * period.length
    if option.times:
        integrate(table, smiles_at(np.full(1, option.spot)), 0.0, time, variance)
    return variance[0]


@helper
def _deviations(option: Record, table: Table, axis: Record, x: float) -> tuple[float, float, float]:
    """Those that the `extremes` of the volatility would give, from the spot to spot × eˣ."""
    if option.times:
        low, high = option.spot * math.exp(min(x, 0)), option.spot * math.exp(max(x, 0))
        lowest, least, most = extremes(table, low, high, option.maturity)
        root = math.sqrt(option.maturity)
        return lowest * root, least * root, most * root
    there = axis.deviation * math.exp(min((option.beta - 1) * x, 30))
    return min(there, axis.deviation), min(there, axis.deviation), max(there, axis.deviation)


@helper
def _reach(option: Record, table: Table, axis: Record, tail_exponent: float, side: float) -> float:
    """The distance in which ∫ dx / σ grows to what a Brownian motion can reach.

    σ is the largest volatility met on the way. No martingale gets further than the exponent.
    """
    deviations, distance, stride = math.sqrt(2 * tail_exponent), 0.0, axis.deviation
    for _ in range(_STRIDES):
        most = _deviations(option, table, axis, side * (axis.travel + distance + stride))[2]
        stride = (deviations * most + most**2 / 2) / _STRIDES
        distance += stride
        if distance > tail_exponent:
            return tail_exponent
    return distance


@helper
def _suits(option: Record, life: AnyArray, table: Table, axis: Record) -> bool:
    """Whether a grid at rest will do, and the exercise region lies at one end of it.

    So diffusion must outweigh the drift and the dividends, and must have smoothed by today the
    kink that the first date makes. The rate and the yield must not both go negative.
    """
    deviation = axis.deviation
    if not (_DEVIATIONS[0] <= deviation <= _DEVIATIONS[1] and option.strike > 0):
        return False
    lower = _deviations(option, table, axis, -_NEARBY * deviation - axis.travel)
    upper = _deviations(option, table, axis, _NEARBY * deviation + axis.travel)
    least = min(lower[0], upper[0])
    most_drift = _MOST_BRIEF_DRIFT if option.times else _MOST_DRIFT
    dividends = drift = lowest_rate = lowest_yield = 0.0
    for period in life:
        vol = least / math.sqrt(option.maturity) if option.times else period.vol * least / deviation
        carry = abs(period.rate - period.payout)
        is_slight = option.times > 0 and carry * period.length < _SLIGHT * deviation
        if carry * deviation > most_drift * vol**2 and not is_slight:
            return False
        drift += carry * period.length
        dividends += _drop(option, period)
        lowest_rate = min(lowest_rate, period.rate)
        lowest_yield = min(lowest_yield, period.payout)
    first = life[0]
    kinked = first.exercisable > 0 and (pays(first) or not option.american)
    is_sharp = _variance(option, life, table, 1) < _SHORTEST_FIRST_PERIOD * deviation**2
    return (
        least >= _LEAST_NEARBY * deviation
        and drift * deviation <= _MOST_DRIFT * min(lower[1], upper[1]) ** 2
        and dividends <= min(_MOST_DIVIDENDS, _MOST_DRIFT * deviation)
        and not (kinked and is_sharp)
        and not (option.american > 0 and lowest_rate < 0 and lowest_yield < 0)
        and max(-lowest_rate, -lowest_yield) * option.maturity < 1
    )
