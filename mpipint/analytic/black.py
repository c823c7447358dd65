"""Black's formula on arrays, for the time value of an option, undiscounted.

That is the value of whichever of the put and the call is out of the money. A `deviation` is the
standard deviation of ln S at maturity.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from mpipint.arrays import Array, Mask

INVERSE_ERROR = 1e-6
"""The relative error of `implied_deviation`."""
_DEVIATIONS = 1e-6, 20.0
_FURTHEST = 1e3
"""The largest factor between a forward and a strike that is looked for."""
_BISECTIONS = 24


def time_value(forward: Array, strike: Array, deviation: Array) -> Array:
    low = np.minimum(forward, strike)
    high = np.maximum(forward, strike)
    d = np.log(low / high) / deviation + deviation / 2
    return np.asarray(low * ndtr(d) - high * ndtr(d - deviation))


def slope(forward: Array, strike: Array, deviation: Array) -> Array:
    """The derivative of the value by the deviation."""
    d = np.log(forward / strike) / deviation + deviation / 2
    return np.asarray(forward * np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi))


def implied_deviation(forward: Array, strike: Array, value: Array) -> Array:
    """The inverse of `time_value`, or the nearer end of `_DEVIATIONS`."""
    ends = (np.full(len(value), end) for end in _DEVIATIONS)
    return _bisected(lambda deviation: time_value(forward, strike, deviation) > value, *ends)


def is_inside(deviation: Array) -> Mask:
    """Whether an `implied_deviation` is clear of the ends of its range."""
    return (deviation > 2 * _DEVIATIONS[0]) & (deviation < _DEVIATIONS[1] / 2)


def implied_forward(sign: Array, strike: Array, deviation: Array, price: Array) -> Array:
    """The forward at which a call (`sign` 1) or a put (−1) is worth this price, undiscounted."""

    def is_above(forward: Array) -> Mask:
        value = time_value(forward, strike, deviation) + np.maximum(sign * (forward - strike), 0)
        return np.asarray(sign * (value - price) > 0)

    return _bisected(is_above, strike / _FURTHEST, strike * _FURTHEST)


def _bisected(is_above: Callable[[Array], Mask], low: Array, high: Array) -> Array:
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        above = is_above(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.sqrt(low * high)
