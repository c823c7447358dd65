"""The tuned mesh of a local volatility, of which CEV's is one."""

import math
from functools import cached_property

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.models import LocalVol
from mpipint.pde.charts import LARGEST_VARIANCE
from mpipint.pde.meshes.bumps import Bumps
from mpipint.pde.meshes.spread import Spread

_DISTANCES = np.sinh(np.linspace(0, 9, 91)) / math.sinh(9)
"""Where the volatility is looked at to lay out the axis, as parts of the furthest reach."""
_SURVEYED_TIMES = 33


class LocalSpread(Spread):
    at_rest = True

    def _local_vols(self, x: Array, *, strict: bool = True) -> Array:
        """(times, points), or (1, points) if it does not depend on time."""
        m = self.model
        if isinstance(m, LocalVol):
            return np.asarray(m.vol_surface(self._times, m.spot * np.exp(x), strict=strict))
        return np.asarray(m.vol * np.exp((m.beta - 1) * x[None]))

    @cached_property
    def _times(self) -> Array:
        """Times that show how the volatility goes, with one in each period."""
        life = self.life
        evenly = np.linspace(0, life.maturity, _SURVEYED_TIMES)
        return np.unique([*evenly, *life.middles, *(date.time for date in life.dates)])

    @cached_property
    def _typical_vol(self) -> float:
        """The root mean square over the option's life, at today's spot."""
        squares = np.broadcast_to(self._local_vols(np.zeros(1))[:, 0], len(self._times))
        return math.sqrt(np.average(squares**2, weights=np.gradient(self._times)))

    def typical_vol(self, period: int) -> float:
        return self._typical_vol

    def reach(self, to_barriers: bool) -> tuple[float, float]:
        """The distance in which ∫ dx / σ grows to what a Brownian motion can reach.

        σ is the largest volatility met on the way out, from as far as drift and dividends lead.
        """
        life, margins, maturity, spot = self.life, self.margins, self.life.maturity, self.model.spot
        distances = margins.tail_exponent * _DISTANCES
        left = min(math.prod(max(d.after(spot), 1e-9 * spot) / spot for d in life.dates[1:]), 1)
        start = abs(self.carries) @ life.lengths - math.log(max(left, 1e-300))
        start += max(map(abs, self.log_spots))
        both = self._local_vols(np.append(-distances, distances), strict=False).max(axis=0)
        both = np.minimum(both, math.sqrt(LARGEST_VARIANCE / maturity))
        both = np.maximum.accumulate(both.reshape(2, -1), axis=1)
        inner = max(float(np.interp(start, distances, vols)) for vols in both)
        reaches = []
        for outwards in both:
            vols = np.interp(distances + start, distances, outwards)
            vols = np.maximum(vols, max(inner, margins.narrowest / math.sqrt(maturity)))
            travelled = np.cumsum(np.diff(distances, prepend=0) / vols)
            enough = travelled >= margins.deviations * math.sqrt(maturity) + vols * maturity / 2
            reaches.append(float(distances[enough.argmax() if enough.any() else -1]))
        return reaches[0], reaches[1]

    def resolves(self, x: Array) -> bool:
        return not self._bumps or self._bumps.are_resolved(x)

    @cached_property
    def _bumps(self) -> Bumps | None:
        """At the spots of the surface's table."""
        if not isinstance(self.model, LocalVol):
            return None
        spots = self.model.vol_surface.spots
        x = np.log(spots[spots > 0] / self.model.spot)
        if len(x) < 3:
            return None
        deviation = max(math.sqrt(self.variance), self.margins.narrowest)
        travel = abs(self.carries[0]) * self.life.maturity
        vols = self._local_vols(x, strict=False)
        return Bumps(x, self._times, vols, deviation, travel, self.margins)
