"""Bumps in a volatility that depends on the first variable.

One that is about as narrow as a cell makes an erratic error, which the differences between grids do
not show.
"""

import math

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.jit import shared

_SAMPLING_ERROR = 0.1
"""The part of a bump's effect that a grid gets wrong, if its cells are as wide as the bump."""
_LEAST_VOL = 0.05
"""As a part of the deviation. It keeps the effect of a volatility of 0 finite."""


@shared
def effects(x: Array, times: Array, vols: Array, deviation: float, travel: float) -> Array:
    """Roughly the part of its largest value by which an option's price would change if the
    volatility were straight at each of x[1:-1].

    `vols` is (times, x), along an axis on which the mean travels so far from 0.
    """
    below, above, floor = x[1:-1] - x[:-2], x[2:] - x[1:-1], _LEAST_VOL * deviation
    extra_time, weights = np.zeros(len(below)), 0.0
    for k in range(len(vols)):
        own = vols[k] + floor
        straight = (above * own[:-2] + below * own[2:]) / (below + above)
        weight = times[min(k + 1, len(times) - 1)] - times[max(k - 1, 0)] + 1e-300
        # Paths spend a time near a point that is in inverse proportion to the variance there.
        extra_time += weight * np.abs((straight / own[1:-1]) ** 2 - 1)
        weights += weight
    visits = np.exp(-0.5 * (np.maximum(np.abs(x[1:-1]) - travel, 0) / deviation) ** 2)
    return extra_time / weights * np.minimum(below, above) * visits / (4 * math.pi)


@shared
def missed(x: Array, effects: Array, cells: Array) -> float:
    """What a grid gets wrong of them, if its cells there are so wide."""
    widths = np.minimum(x[1:-1] - x[:-2], x[2:] - x[1:-1])
    errors = effects * np.minimum(_SAMPLING_ERROR * (cells / widths) ** 2, 1)
    return math.sqrt(np.sum(errors * errors))
