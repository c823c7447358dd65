"""European options from the characteristic function, by Lewis's formula."""

from collections.abc import Callable

import numpy as np

from mpipint.analytic import black
from mpipint.arrays import AnyArray, Array

Cumulants = Callable[[Array, AnyArray], AnyArray]
"""ln E[(S_T / forward)^p] for maturities and complex powers p that broadcast together."""

_REACH = 80
"""Of the trapezoidal rule, in units of one over the standard deviation of ln S."""
_CLEARANCE, _LONGEST_PERIOD = 28, 400
"""The rule repeats the density. Its copies stay so many deviations from the strikes."""


class Fourier:
    """The time values of some options, for one model after another.

    `deviations` are rough guesses of each option's. Black's formula at such a deviation is taken
    out of the integral, which removes its poles. A `finer` rule has shorter steps and goes further.
    """

    def __init__(
        self, forwards: Array, strikes: Array, maturities: Array, deviations: Array, finer: int = 1
    ) -> None:
        expiries, expiry = np.unique(maturities, return_inverse=True)
        self._members = [np.flatnonzero(expiry == k) for k in range(len(expiries))]
        typical = np.array([np.median(deviations[some]) for some in self._members])
        self._black = black.time_value(forwards, strikes, typical[expiry])
        moneyness, nodes, self._waves = np.log(forwards / strikes), [], []
        for some, deviation in zip(self._members, typical, strict=True):
            period = min(_CLEARANCE + abs(moneyness[some]).max() / deviation, _LONGEST_PERIOD)
            step = 2 * np.pi / (finer * period)
            nodes.append(u := np.arange(step / 2, finer * _REACH, step) / deviation)
            sizes = np.sqrt(forwards[some] * strikes[some]) * step / deviation / np.pi
            self._waves.append(
                np.exp(1j * u * moneyness[some, None]) * (sizes[:, None] / (u**2 + 0.25))
            )
        counts, u = list(map(len, nodes)), np.concatenate(nodes)
        self._maturities, self._powers = np.repeat(expiries, counts), 0.5 + 1j * u
        self._normal = np.exp(-0.5 * np.repeat(typical, counts) ** 2 * (u**2 + 0.25))
        self._ends = np.cumsum(counts)[:-1]

    def time_values(self, cumulants: Cumulants) -> Array:
        """Undiscounted, as in `black`."""
        differences = self._normal - np.exp(cumulants(self._maturities, self._powers))
        differences = np.split(differences, self._ends)
        values = self._black.copy()
        for some, waves, difference in zip(self._members, self._waves, differences, strict=True):
            values[some] += (waves @ difference).real
        return values
