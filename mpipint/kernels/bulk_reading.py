"""Reading one option's price and Greeks off its line of values, for `bulk_steps`."""

import math

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.bulk_terms import LENGTH, RATE, VOL, YIELD, Terms, exercises_early, periods_of
from mpipint.kernels.jit import helper
from mpipint.kernels.transfer import derivative_weights

PRICE, DELTA, GAMMA, THETA, PLACE, STAIRCASE = range(6)
"""The rows of a reading. The last is the error that `pricing/staircase.py` describes."""
HELD, NEAR_BOUNDARY, EXERCISED = range(3)
"""The places where the spot can be."""

_POINTS, _ONE_SIDED_POINTS = 6, 4
_NEAR = 2
"""A spot within so many cells of the boundary has all of the staircase's error."""


@helper
def read(
    terms: Terms,
    deviation: float,
    n: int,
    y: Array,
    now: Array,
    before: Array,
    step: float,
    reading: Array,
) -> None:
    """Fit a polynomial to the held nodes around the spot. `before` lies one `step` from `now`."""
    sign, today = terms.sign[n], periods_of(terms, n)[0]
    spot = -sign * terms.spot[n]
    strike = -sign * terms.strike[n]
    first_held = len(y) - _POINTS if exercises_early(terms, n) else 0
    while first_held and not 0 < now[first_held - 1] <= strike - y[first_held - 1]:
        first_held -= 1
    cell = min(max(np.searchsorted(y, spot) - 1, 2), len(y) - 4)
    near = cell - 2 < first_held
    first, points = (first_held, _ONE_SIDED_POINTS) if near else (cell - 2, _POINTS)
    weights = derivative_weights(y[first : first + points], spot)
    value = slope = bend = 0.0
    for m in range(points):
        value += weights[0, m] * now[first + m]
        slope += weights[1, m] * now[first + m]
        bend += weights[2, m] * now[first + m]

    # The premium touches 0 at the boundary, so its slope tells the side better than its size.
    if near and spot < strike and (cell < first_held - _NEAR or slope < -1):
        reading[:STAIRCASE] = strike - spot, sign, 0.0, 0.0, float(EXERCISED)
    else:
        diffusion = (today[VOL] + terms.vol[n]) ** 2 / 2 * spot**2 * bend
        theta = today[RATE] * value - (today[RATE] - today[YIELD]) * spot * slope - diffusion
        place = NEAR_BOUNDARY if near else HELD
        reading[:STAIRCASE] = value, -sign * slope, bend, theta, float(place)

    reading[STAIRCASE] = 0.0
    if first_held and cell >= first_held - 2 * _NEAR:
        premium = now[first_held : first_held + 3] + y[first_held : first_held + 3]
        missed = abs(premium[2] - 2 * premium[1] + premium[0]) + 1e-300
        growth = (now[first_held + 1] - before[first_held + 1]) - (
            now[first_held] - before[first_held]
        )
        cells_crossed = 1 + abs(growth) / step / missed * today[LENGTH] / 2
        distance = abs(math.log(y[first_held] / spot)) / deviation
        share = math.erfc(distance / math.sqrt(2)) / cells_crossed
        reading[STAIRCASE] = missed / 8 * max(share, min(_NEAR / max(cell - first_held, 1), 1) ** 2)
