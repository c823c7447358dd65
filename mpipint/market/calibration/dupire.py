"""Dupire's forward equation, which gives the European options of all strikes and expiries at once.

With k = K/F, and u the time value in units of the forward F, it is u_t = ½σ²k² (u_kk + δ(k − 1)).
Rates, yields and proportional dividends do not enter. A cash dividend stretches u about k = 1.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dpttrf, dpttrs

from mpipint.arrays import Array

_SPACING = 0.04
"""Of the nodes, in asinh(ln k / the narrowest deviation)."""
_FIRST_STEPS, _IMPLICIT_STEPS = 16, 3
"""Up to the first date. The first few are implicit, and all others are Crank and Nicolson's."""
_STEPS_PER_E = 6
"""After that, in the time that makes t grow by the factor e."""


class _Step(NamedTuple):
    """The volatility is a mix of one or two rows, with these `weights`."""

    length: float
    implicitness: float
    weights: dict[int, float]
    end: float


class Slice(NamedTuple):
    """At one expiry: u at the nodes, and its derivatives by the unknowns of the rows so far."""

    values: Array
    slopes: Array


class Dupire:
    """The volatility is linear in time between rows at the `times`, and constant outside them.

    `stretches` has (F + D) / F for the time of each cash dividend D, with the forward after it.
    The nodes reach over the `span` of ln k, and resolve the deviation `narrowest`.
    """

    def __init__(
        self,
        expiries: Array,
        times: Array,
        stretches: Mapping[float, float],
        span: tuple[float, float],
        narrowest: float,
    ) -> None:
        first, last = (math.asinh(end / narrowest) / _SPACING for end in span)
        places = np.arange(math.floor(first), math.ceil(last) + 1)
        self.nodes = k = np.exp(narrowest * np.sinh(_SPACING * places))
        self._money = int(np.flatnonzero(places == 0)[0])
        self._couplings = 1 / np.diff(k)
        self._cells = np.gradient(k) * 2 / k**2
        self._expiries, self._stretches = set(expiries.tolist()), stretches
        self._steps = list(_steps(sorted({*self._expiries, *stretches, *times.tolist()}), times))
        self.middles = np.array([step.end - step.length / 2 for step in self._steps])
        self._bases: list[dict[int, Array]] = []

    def take(self, basis: Callable[[int, int], Array]) -> None:
        """The logarithm of a row's volatilities is its coefficients times a matrix, of the shape
        (coefficients, nodes). `basis` gives that for the numbers of a row and of a step."""
        self._bases = [{k: basis(k, n) for k in step.weights} for n, step in enumerate(self._steps)]

    def march(self, coefficients: Array, *, with_slopes: bool) -> Iterator[Slice]:
        """`coefficients` has a row for each of the times."""
        width, used = coefficients.shape[1], 0
        values = np.zeros(len(self.nodes))
        slopes = np.zeros((coefficients.size if with_slopes else 0, len(self.nodes)))
        for (length, implicitness, weights, end), bases in zip(
            self._steps, self._bases, strict=True
        ):
            shares = {
                k: weight * np.exp(coefficients[k] @ bases[k]) for k, weight in weights.items()
            }
            vol = sum(shares.values())
            masses = self._cells / (vol**2 * implicitness * length)
            diagonal = masses + np.append(self._couplings, 0) + np.append(0, self._couplings)
            diagonal[[0, -1]] *= 1e9  # u stays 0 at the ends
            factors = dpttrf(diagonal, -self._couplings)[:2]
            known = masses * values
            known[self._money] += 1
            middle = dpttrs(*factors, known)[0]
            if with_slopes:
                used = max(used, (max(shares) + 1) * width)
                sources = slopes[:used] * masses
                pull = 2 * masses * (middle - values) / vol
                for k, share in shares.items():
                    sources[k * width : (k + 1) * width] += bases[k] * (share * pull)
                change = dpttrs(*factors, sources.T, overwrite_b=True)[0].T
                change -= slopes[:used]
                change /= implicitness
                slopes[:used] += change
            values = values + (middle - values) / implicitness
            if stretch := self._stretches.get(end):
                before = 1 + (self.nodes - 1) / stretch
                values = stretch * self.read(values, before)[0]
                slopes[:used] = stretch * self.read_slopes(slopes[:used], before)
            if end in self._expiries:
                yield Slice(values, slopes[:used])

    def read(self, values: Array, k: Array) -> tuple[Array, Array]:
        """u at any k, and the derivative of the put, which is u + max(k − 1, 0)."""
        put = CubicSpline(self.nodes, values + np.maximum(self.nodes - 1, 0))
        k = np.clip(k, self.nodes[0], self.nodes[-1])
        return put(k) - np.maximum(k - 1, 0), put(k, 1)

    def read_slopes(self, slopes: Array, k: Array) -> Array:
        """(unknowns, k), roughly."""
        places = np.interp(k, self.nodes, np.arange(len(self.nodes)))
        cells = np.minimum(places.astype(np.int64), len(self.nodes) - 2)
        return np.asarray(
            slopes[:, cells] * (cells + 1 - places) + slopes[:, cells + 1] * (places - cells)
        )


def _steps(dates: list[float], times: Array) -> Iterator[_Step]:
    edges = list(dates[0] * np.linspace(0, 1, _FIRST_STEPS + 1) ** 2)
    for early, late in pairwise(dates):
        count = math.ceil(_STEPS_PER_E * math.log(late / early))
        edges += [*np.geomspace(early, late, count + 1)[1:-1], late]
    for k, (start, end) in enumerate(pairwise(edges)):
        place = float(np.interp((start + end) / 2, times, np.arange(len(times))))
        row, later = int(place), place % 1
        weights = {row: 1 - later, row + 1: later} if later else {row: 1.0}
        if end > start:
            yield _Step(end - start, 1.0 if k < _IMPLICIT_STEPS else 0.5, weights, end)
