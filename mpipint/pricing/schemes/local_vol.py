"""Local volatility: L u = ½σ(t, S)² S² u_SS + (r − q) S u_S − r u."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from mpipint.arrays import Array
from mpipint.finance import abrupt_changes
from mpipint.finance.models import CEV, LocalVol
from mpipint.pricing.schemes.base import UNSEEN_SHARE, SomeModel, Varying
from mpipint.pricing.schemes.one_asset import BASE_IN_1D, OneAssetScheme
from mpipint.pricing.timeline import Span
from mpipint.space.axis import NORMAL_CROWDING
from mpipint.space.operator import Operator
from mpipint.space.stencil import Stencil

_DISTANCES = np.sinh(np.linspace(0, 9, 91)) / math.sinh(9)
"""Where the volatility is looked at to lay out the axis, as parts of the furthest reach."""
_SURVEYED_TIMES, _SAMPLES_IN_A_WINDOW = 33, 9
_LARGEST_VARIANCE = 1e6
"""σ²T is cut off here. Paths spend next to no time where it is larger, as it is near S = 0."""
_SAMPLING_ERROR = 0.1
"""The part of a bump's effect that a grid gets wrong, if its cells are as wide as the bump."""
_LEAST_VOL = 0.05
"""As a part of the deviation of ln S. It keeps the effect of a volatility of 0 finite."""
_MARGIN = 1e-6
"""The part of a window's length that keeps a time on its own side of an abrupt change."""


class _LocalScheme(OneAssetScheme[SomeModel]):
    vols = ("vol",)
    at_rest = True

    @abstractmethod
    def local_vols(self, times: Array, x: Array, *, strict: bool = True) -> Array:
        """(times, points), or (1, points) if it does not depend on time."""

    @cached_property
    def _times(self) -> Array:
        """Times that show how the volatility goes, with one in each period."""
        evenly = np.linspace(0, self.contract.maturity, _SURVEYED_TIMES)
        return np.unique([*evenly, *self.middles, *(date.time for date in self.dates)])

    @cached_property
    def _typical_vol(self) -> float:
        """The root mean square over the option's life, at today's spot."""
        squares = np.broadcast_to(self.local_vols(self._times, np.zeros(1))[:, 0], len(self._times))
        return math.sqrt(np.average(squares**2, weights=np.gradient(self._times)))

    def typical_vol(self, period: int) -> float:
        return self._typical_vol

    def design(self) -> None:
        variance = self._typical_vol**2 * self.contract.maturity
        self.axes = [self.asset_axis(variance, NORMAL_CROWDING, BASE_IN_1D)]

    def reach(self, to_barriers: bool) -> tuple[float, float]:
        """The distance in which ∫ dx / σ grows to what a Brownian motion can reach.

        σ is the largest volatility met on the way out, from as far as drift and dividends lead.
        """
        maturity, spot = self.contract.maturity, self.model.spot
        distances = self.tail_exponent * _DISTANCES
        drift = sum(abs(self.carry(p)[0]) * length for p, length in enumerate(self.lengths))
        left = min(math.prod(max(d.after(spot), 1e-9 * spot) / spot for d in self.dates[1:]), 1)
        start = drift - math.log(max(left, 1e-300)) + max(map(abs, self.log_spots))
        both = self.local_vols(self._times, np.append(-distances, distances), strict=False)
        both = np.maximum.accumulate(np.minimum(both.max(axis=0), self._cap).reshape(2, -1), axis=1)
        inner = max(float(np.interp(start, distances, vols)) for vols in both)
        reaches = []
        for outwards in both:
            vols = np.interp(distances + start, distances, outwards)
            vols = np.maximum(vols, max(inner, self.narrowest / math.sqrt(maturity)))
            travelled = np.cumsum(np.diff(distances, prepend=0) / vols)
            enough = travelled >= math.sqrt(2 * self.tail_exponent * maturity) + vols * maturity / 2
            reaches.append(
                float(distances[enough.argmax()]) if enough.any() else self.tail_exponent
            )
        return reaches[0], reaches[1]

    @property
    def _cap(self) -> float:
        return math.sqrt(_LARGEST_VARIANCE / self.contract.maturity)

    def _weights(self, x: Array, variances: Array, period: int) -> Array:
        """(3, ..., nodes): L_h for the value, at these local variances."""
        s = np.exp(x)
        diffusion = np.minimum(variances, self._cap**2) * (0.5 * s**2)
        near = self.along_asset(s, diffusion, period, monotone=True)
        near[1] -= self.rate(period)
        return near

    def stencil(self, axes: tuple[Array, ...], period: int) -> Stencil:
        (vols,) = self.local_vols(np.array([self.middles[period]]), axes[0])
        return Stencil(axes, self._weights(axes[0], vols**2, period))


class CEVScheme(_LocalScheme[CEV]):
    unknowns: ClassVar = {"vol": (0.01, 5.0), "beta": (-8.0, 2.0)}

    @classmethod
    def guesses(cls, short_vol: float, long_vol: float) -> list[dict[str, float]]:
        return [{"vol": long_vol, "beta": 0.5}]

    @classmethod
    def european(
        cls, forwards: Array, strikes: Array, maturities: Array, deviations: Array
    ) -> Callable[[CEV], Array]:
        """The leading terms of the implied volatility, from Hagan and Woodward (1999)."""
        from mpipint.analytic import black  # a price should not wait for SciPy

        def time_values(model: CEV) -> Array:
            power = 1 - model.beta
            moneyness = np.log(forwards / strikes)
            # The path runs from the spot to the strike.
            middle = model.vol * (np.sqrt(model.spot * strikes) / model.spot) ** -power
            half = np.maximum(abs(power * moneyness / 2), 1e-8)
            vols = middle * half / np.sinh(half)
            vols *= 1 + np.minimum((power * vols) ** 2 * maturities, 1) / 24
            return black.time_value(forwards, strikes, vols * np.sqrt(maturities))

        return time_values

    def local_vols(self, times: Array, x: Array, *, strict: bool = True) -> Array:
        return np.asarray(self.model.vol * np.exp((self.model.beta - 1) * x[None]))


class LocalVolScheme(_LocalScheme[LocalVol]):
    def local_vols(self, times: Array, x: Array, *, strict: bool = True) -> Array:
        return np.asarray(self.model.vol_surface(times, self.model.spot * np.exp(x), strict=strict))

    @property
    def is_hard_to_precondition(self) -> bool:
        return bool(self.model.vol_surface.varies) or super().is_hard_to_precondition

    def resolves(self, x: Array) -> bool:
        """A bump in the volatility that is about as narrow as a cell makes an erratic error, which
        the differences between grids do not show."""
        knots, widths, effects = self._bumps
        cells = np.interp(knots, x, np.gradient(x))
        errors = effects * np.minimum(_SAMPLING_ERROR * (cells / widths) ** 2, 1)
        return bool(np.linalg.norm(errors) <= UNSEEN_SHARE * self.tol)

    @cached_property
    def _bumps(self) -> tuple[Array, Array, Array]:
        """For each inner spot of the surface's table: its x, the distance to the nearer neighbour,
        and roughly what the price would change if the table were straight there."""
        spots = self.model.vol_surface.spots
        x = np.log(spots[spots > 0] / self.model.spot)
        if len(x) < 3:
            return np.empty(0), np.empty(0), np.empty(0)
        vols = self.local_vols(self._times, x, strict=False) + _LEAST_VOL * self.deviation
        below, above = np.diff(x)[:-1], np.diff(x)[1:]
        straight = (above * vols[:, :-2] + below * vols[:, 2:]) / (below + above)
        # Paths spend a time near a point that is in inverse proportion to the variance there.
        extra_time = abs((straight / vols[:, 1:-1]) ** 2 - 1)
        mean_extra = np.average(extra_time, axis=0, weights=np.gradient(self._times))
        widths = np.minimum(below, above)
        distances = np.maximum(abs(x[1:-1]) - abs(self.carry(0)[0]) * self.contract.maturity, 0)
        visits = np.exp(-0.5 * (distances / self.deviation) ** 2)
        return x[1:-1], widths, self.scale / (4 * math.pi) * mean_extra * widths * visits

    def further_dates(self) -> Sequence[float]:
        return abrupt_changes.times(self.model.vol_surface, self.model.spot, self.contract.maturity)

    def varying(
        self, axes: tuple[Array, ...], span: Span, step: float, step_before: float
    ) -> Varying | None:
        """The typical operator lies halfway between the window's extremes at each node."""
        if not self.model.vol_surface.varies:
            return None
        (x,), period = axes, span.period
        factors = self.finished(Stencil(axes, np.ones((3, len(x))))).near

        def stencils(to_maturity: Array) -> Array:
            times = self.contract.maturity - to_maturity
            begins_window = times[0] > span.end - 1.5 * step
            before = step_before if begins_window else step
            weights = self._weights(x, self._slice_variances(times, x, step, before), period)
            return np.multiply(weights.swapaxes(0, 1), factors, order="C")

        margin = _MARGIN * (span.end - span.start)
        times = np.linspace(span.start + margin, span.end - margin, _SAMPLES_IN_A_WINDOW)
        sampled = self.local_vols(times, x) ** 2
        middle = (sampled.min(axis=0) + sampled.max(axis=0)) / 2
        return Operator.stored(Stencil(axes, factors * self._weights(x, middle, period))), stencils

    def _slice_variances(self, times: Array, x: Array, step: float, step_before: float) -> Array:
        """σ² for slices whose `times` fall by `step`, as BDF2's derivative of ∫ σ² dt.

        The steps then add up the variance exactly. Values of σ² at the slices' own times would make
        an erratic error wherever σ has a kink in time, which extrapolation cannot remove.
        """
        edges = np.append(times[::-1], times[0] + step)
        if step_before:
            edges = np.append(edges, edges[-1] + step_before)
        spots = self.model.spot * np.exp(x)
        means = self.model.vol_surface.mean_variances(edges.clip(0), spots)[::-1]
        # Each step's mean is extrapolated from the middle of the step to its slice.
        variances = 1.5 * means[1:] - 0.5 * means[:-1]
        if step_before:
            variances[0] = means[1] + (means[1] - means[0]) * step / (step + step_before)
        else:
            variances = np.vstack([means[:1], variances])
        return np.maximum(variances, 0, out=variances)
