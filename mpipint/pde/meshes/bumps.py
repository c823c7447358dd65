"""Bumps in a volatility that depends on the first variable.

One that is about as narrow as a cell makes an erratic error, which the differences between grids do
not show.
"""

import math

import numpy as np

from mpipint.arrays import Array
from mpipint.pde.meshes.margins import UNSEEN_SHARE, Margins

_SAMPLING_ERROR = 0.1
"""The part of a bump's effect that a grid gets wrong, if its cells are as wide as the bump."""
_LEAST_VOL = 0.05
"""As a part of the deviation. It keeps the effect of a volatility of 0 finite."""


class Bumps:
    """`vols` is (times, x), along a first axis on which the mean travels so far from 0."""

    def __init__(
        self, x: Array, times: Array, vols: Array, deviation: float, travel: float, margins: Margins
    ) -> None:
        vols = vols + _LEAST_VOL * deviation
        below, above = np.diff(x)[:-1], np.diff(x)[1:]
        straight = (above * vols[:, :-2] + below * vols[:, 2:]) / (below + above)
        # Paths spend a time near a point that is in inverse proportion to the variance there.
        extra_time = abs((straight / vols[:, 1:-1]) ** 2 - 1)
        mean_extra = np.average(extra_time, axis=0, weights=np.gradient(times))
        self._places, self._widths = x[1:-1], np.minimum(below, above)
        visits = np.exp(-0.5 * (np.maximum(abs(self._places) - travel, 0) / deviation) ** 2)
        self._effects = margins.scale / (4 * math.pi) * mean_extra * self._widths * visits
        """Roughly what the price would change if the volatility were straight at each place."""
        self._allowed = UNSEEN_SHARE * margins.tol

    def are_resolved(self, x: Array) -> bool:
        cells = np.interp(self._places, x, np.gradient(x))
        errors = self._effects * np.minimum(_SAMPLING_ERROR * (cells / self._widths) ** 2, 1)
        return bool(np.linalg.norm(errors) <= self._allowed)
