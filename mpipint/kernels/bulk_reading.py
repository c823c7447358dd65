"""Reading one option's price and Greeks off its line of values, for `bulk_steps`."""

import math

import numpy as np

from mpipint.arrays import AnyArray, Array
from mpipint.kernels.bulk_terms import Record, exercises_early, fields
from mpipint.kernels.jit import helper
from mpipint.kernels.transfer import derivative_weights

READING = fields("price delta gamma theta staircase", "place intervals steps")
"""`staircase` is the error that `accuracy/staircase.py` describes. The last two are the grid's."""
HELD, NEAR_BOUNDARY, EXERCISED = range(3)
"""The places where the spot can be."""

_POINTS, _ONE_SIDED_POINTS = 6, 4
_NEAR = 2
"""A spot within so many cells of the boundary has all of the staircase's error."""


@helper
def read(
    option: Record,
    life: AnyArray,
    price: float,
    deviation: float,
    variance: float,
    y: Array,
    now: Array,
    before: Array,
    step: float,
    reading: Record,
) -> None:
    """Fit a polynomial to the held nodes around a `price`, whose `variance` is that of today.

    `before` lies one `step` from `now`.
    """
    sign, today = option.sign, life[0]
    spot, strike = -sign * price, -sign * option.strike
    held = first_held(option, life, y, now)
    cell, first, points = fitted_nodes(y, spot, held)
    near = points == _ONE_SIDED_POINTS
    weights = derivative_weights(y[first : first + points], spot)
    value = slope = bend = 0.0
    for m in range(points):
        value += weights[0, m] * now[first + m]
        slope += weights[1, m] * now[first + m]
        bend += weights[2, m] * now[first + m]

    # The premium touches 0 at the boundary, so its slope tells the side better than its size.
    if near and spot < strike and (cell < held - _NEAR or slope < -1):
        reading.price, reading.delta, reading.place = strike - spot, sign, EXERCISED
        reading.gamma = reading.theta = 0.0
    else:
        reading.price, reading.delta, reading.gamma = value, -sign * slope, bend
        drift = (today.rate - today.payout) * spot * slope
        reading.theta = today.rate * value - drift - variance / 2 * spot**2 * bend
        reading.place = NEAR_BOUNDARY if near else HELD

    reading.staircase = 0.0
    if held and cell >= held - 2 * _NEAR:
        premium = now[held : held + 3] + y[held : held + 3]
        missed = abs(premium[2] - 2 * premium[1] + premium[0]) + 1e-300
        growth = (now[held + 1] - before[held + 1]) - (now[held] - before[held])
        cells_crossed = 1 + abs(growth) / step / missed * today.length / 2
        distance = abs(math.log(y[held] / spot)) / deviation
        share = math.erfc(distance / math.sqrt(2)) / cells_crossed
        reading.staircase = missed / 8 * max(share, min(_NEAR / max(cell - held, 1), 1) ** 2)


@helper
def first_held(option: Record, life: AnyArray, y: Array, u: Array) -> int:
    strike = -option.sign * option.strike
    held = len(y) - _POINTS if exercises_early(option, life) else 0
    while held and not 0 < u[held - 1] <= strike - y[held - 1]:
        held -= 1
    return held


@helper
def fitted_nodes(y: Array, spot: float, held: int) -> tuple[int, int, int]:
    """The spot's cell, and the first and the number of the nodes that it is read from."""
    cell = min(max(int(np.searchsorted(y, spot)) - 1, 2), len(y) - 4)
    return (cell, held, _ONE_SIDED_POINTS) if cell - 2 < held else (cell, cell - 2, _POINTS)


@helper
def is_clear(coarse: Record, fine: Record) -> bool:
    """Whether the spot is so far from the exercise boundary that Greeks can be extrapolated."""
    return coarse.place == HELD and fine.place == HELD
