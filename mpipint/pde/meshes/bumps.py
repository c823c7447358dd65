"""Whether a grid is fine enough for the bumps in a volatility."""

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels import bumps
from mpipint.pde.meshes.margins import UNSEEN_SHARE, Margins


class Bumps:
    """The arguments are those of `bumps.effects`."""

    def __init__(
        self, x: Array, times: Array, vols: Array, deviation: float, travel: float, margins: Margins
    ) -> None:
        self._x, self._allowed = x, UNSEEN_SHARE * margins.tol / margins.scale
        self._effects = bumps.effects(x, times, vols, deviation, travel)

    def are_resolved(self, x: Array) -> bool:
        cells = np.interp(self._x[1:-1], x, np.gradient(x))
        return bumps.missed(self._x, self._effects, cells) <= self._allowed
