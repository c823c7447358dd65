"""European options from the characteristic function, by Lewis's formula."""

from collections.abc import Callable

import numpy as np

from mpipint.analytic import black
from mpipint.arrays import AnyArray, Array

Cumulants = Callable[[Array, AnyArray], AnyArray]
"""ln E[(S_T / forward)^p] for maturities and complex powers p that broadcast together."""

_STEP, _POINTS = 0.2, 400
"""The trapezoidal rule, in units of one over the standard deviation of ln S."""


class Fourier:
    """The time values of some options, for one model after another.

    `deviations` are rough guesses of each option's. Black's formula at such a deviation is taken
    out of the integral, which removes its poles.
    """

    def __init__(
        self, forwards: Array, strikes: Array, maturities: Array, deviations: Array
    ) -> None:
        self._maturities, expiry = np.unique(maturities, return_inverse=True)
        self._members = [np.flatnonzero(expiry == k) for k in range(len(self._maturities))]
        typical = np.array([np.median(deviations[some]) for some in self._members])
        u = _STEP * (np.arange(_POINTS) + 0.5) / typical[:, None]
        self._powers = 0.5 + 1j * u
        squares = u**2 + 0.25
        self._normal = np.exp(-0.5 * typical[:, None] ** 2 * squares)
        self._black = black.time_value(forwards, strikes, typical[expiry])
        waves = np.exp(1j * u[expiry] * np.log(forwards / strikes)[:, None]) / squares[expiry]
        waves *= (np.sqrt(forwards * strikes) * _STEP / typical[expiry] / np.pi)[:, None]
        self._waves = [waves[some] for some in self._members]

    def time_values(self, cumulants: Cumulants) -> Array:
        """Undiscounted, as in `black`."""
        differences = self._normal - np.exp(cumulants(self._maturities[:, None], self._powers))
        values = self._black.copy()
        for some, waves, difference in zip(self._members, self._waves, differences, strict=True):
            values[some] += (waves @ difference).real
        return values
