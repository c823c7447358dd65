"""The times at which a local volatility changes faster than time steps would notice."""

import math
from itertools import groupby

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.surface import VolSurface

_SAMPLES = 1025
_STEEP, _LARGE = 5.0, 0.1
"""A change in the logarithm of the variance is abrupt if it is above `_LARGE`, and so fast that it
would add up to `_STEEP` over the option's life."""
_QUIET = 0.05
"""Variances below this part of the mean one count as equal."""
_MOST = 100
_BISECTIONS = 36


def times(surface: VolSurface, spot: float, maturity: float) -> list[float]:
    """The beginning and the end of each abrupt change, near the spot."""
    if not surface.varies:
        return []
    knots = surface.times[(surface.times > 0) & (surface.times < maturity)]
    samples = np.linspace(0, maturity, _SAMPLES) if surface.function else np.r_[0, knots, maturity]
    mean = np.average(surface(samples, np.array([spot]))[:, 0] ** 2, weights=np.gradient(samples))
    spots = spot * np.exp(math.sqrt(mean * maturity) * np.array([-1.0, 0.0, 1.0]))

    def levels(when: Array) -> Array:
        return np.log(surface(when, spots, strict=False) ** 2 + _QUIET * mean + 1e-300)

    def pinpointed(early: float, late: float) -> float:
        for _ in range(_BISECTIONS):
            middle = (early + late) / 2
            halves = np.diff(levels(np.array([early, middle, late])), axis=0)
            first, second = abs(halves).max(axis=1)
            early, late = (early, middle) if first > second else (middle, late)
        return early

    changes = np.diff(levels(samples), axis=0)
    changes = changes[np.arange(len(changes)), abs(changes).argmax(axis=1)]
    ways = np.sign(changes) * (abs(changes) * maturity > _STEEP * np.diff(samples))
    found = []
    for way, members in groupby(range(len(ways)), key=ways.__getitem__):
        run = list(members)
        if way and (size := abs(changes[run].sum())) > _LARGE:
            found.append((size, samples[run[0]], samples[run[-1] + 1], len(run)))
    result = []
    for _, early, late, count in sorted(found, reverse=True)[:_MOST]:
        is_step = surface.function and count == 1
        result += [pinpointed(early, late)] if is_step else [early, late]
    return result
