"""The local volatilities that a fit chooses from.

There is a row halfway to each expiry from the one before. Its logarithm is a cubic spline in
z = asinh(ln(S / forward) / deviation), and constant beyond the quotes. A smile keeps its shape in z
as it widens with time, so rows that are alike make a surface that is smooth.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import BSpline

from mpipint.arrays import Array
from mpipint.finance.surface import VolSurface

_SPACINGS, _COEFFICIENTS = (0.25, 0.4), 400
"""The knots' spacing stays within these, and aims at so many coefficients in all."""
_LEAST_Z, _MOST_Z = 1.8, 5.0
"""The splines reach at least and at most so far, on either side."""
_MOST_ROWS = 60
_TABLE_SPACING = 0.1
"""Of the table's spots, in asinh(ln(S / spot) / the narrowest deviation)."""
_TABLE_REACH = 4.0
"""In deviations at the last expiry."""
_BEND, _TILT, _DRIFT, _TWIST = 0.3, 0.02, 0.05, 0.2
"""The weights of roughness, against squared misses in spreads: second and first differences along
a row, the change from row to row, and the change of the first differences."""
_CLOSEST = 0.02
"""Rows count as no closer than this in the logarithm of time."""


class Splines:
    """`coefficients` are flat arrays of (rows, width). `moneyness` is ln(K / F) of the quotes that
    the splines should cover, whose maturities are `theirs`."""

    def __init__(self, expiries: Array, vol: float, moneyness: Array, theirs: Array) -> None:
        chosen = np.linspace(0, len(expiries) - 1, min(len(expiries), _MOST_ROWS))
        ends = expiries[chosen.round().astype(int)]
        self.times = (np.append(0, ends[:-1]) + ends) / 2
        self.ends, self.deviations = ends, vol * np.sqrt(ends)
        z = np.arcsinh(moneyness / (vol * np.sqrt(theirs)))
        reaches = np.clip([-z.min(), z.max()], _LEAST_Z, _MOST_Z)
        spacing = np.clip(reaches.sum() * len(ends) / _COEFFICIENTS, *_SPACINGS)
        below, above = np.ceil(reaches / spacing)
        self._knots = spacing * np.arange(-below - 3, above + 4)
        self.width = len(self._knots) - 4
        self._each = BSpline(self._knots, np.eye(self.width), 3)
        reach, last = _TABLE_REACH * self.deviations[-1], self.deviations[-1]
        self.span = min(moneyness.min() - last, -reach), max(moneyness.max() + last, reach)
        """Of ln(S / F). Beyond it every row is constant."""

    def basis(self, row: int, moneyness: Array) -> Array:
        """(width, points), for values of ln(S / F) with the forward at the row's time."""
        z = np.arcsinh(np.clip(moneyness, *self.span) / self.deviations[row])
        return np.ascontiguousarray(self._each(np.clip(z, self._knots[3], self._knots[-4])).T)

    def table(self, coefficients: Array, spot: float, forwards: Array) -> VolSurface:
        """With the forwards at the rows' times."""
        shifts, narrowest = np.log(forwards / spot), self.deviations[0]
        ends = np.arcsinh(
            np.add(self.span, [min(shifts.min(), 0), max(shifts.max(), 0)]) / narrowest
        )
        places = np.arange(
            math.floor(ends[0] / _TABLE_SPACING), math.ceil(ends[1] / _TABLE_SPACING) + 1
        )
        x = narrowest * np.sinh(_TABLE_SPACING * places)
        rows = enumerate(coefficients.reshape(-1, self.width))
        vols = np.exp([own @ self.basis(k, x - shifts[k]) for k, own in rows])
        return VolSurface(self.times, spot * np.exp(x), vols)

    def like(self, vols: Callable[[float, Array], Array], forwards: Array) -> Array:
        """The coefficients of about these volatilities, given by time and spot."""
        x = np.clip(self.deviations[:, None] * np.sinh(self._knots[2:-2]), *self.span)
        rows = zip(self.times, forwards[:, None] * np.exp(x), strict=True)
        return np.log(np.maximum([vols(time, spots) for time, spots in rows], 1e-300)).ravel()

    def roughness(self) -> Array:
        """The matrix of the penalty, which is a quadratic form in the coefficients."""
        rows, along = np.eye(len(self.times)), np.eye(self.width)
        gaps = np.maximum(np.diff(np.log(self.ends)), _CLOSEST)
        in_time = np.diff(rows, axis=0) / np.sqrt(gaps)[:, None]
        first, second = np.diff(along, axis=0), np.diff(along, 2, axis=0)
        within = _BEND * second.T @ second + _TILT * first.T @ first
        between = _DRIFT * along + _TWIST * first.T @ first
        return np.asarray(np.kron(rows, within) + np.kron(in_time.T @ in_time, between))
