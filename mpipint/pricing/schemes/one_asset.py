"""The asset's axis and frame, which the Black-Scholes and Heston models share.

The axis is x = ln(S / spot), but differences are taken in S. They are then exact for a value that
is linear in S, as it is in the exercise region and far from the strike.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from mpipint.arrays import AnyArray, Array
from mpipint.finance.curve import value_at
from mpipint.pricing.schemes.base import SomeModel, StencilScheme
from mpipint.space.axis import Axis
from mpipint.space.differences import drift_diffusion

_POWERS = 1 + np.append(0, np.geomspace(1e-2, 1e7, 120))


class OneAssetScheme(StencilScheme[SomeModel]):
    unknowns: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """The parameters that a calibration fits, with the ranges that it searches."""

    @classmethod
    def guesses(cls, short_vol: float, long_vol: float) -> list[dict[str, float]]:
        """Where a calibration starts, given the first and last volatility at the money."""
        raise NotImplementedError

    @classmethod
    def cumulants(cls, model: SomeModel, maturities: Array, powers: AnyArray) -> AnyArray:
        """ln E[(S_T / forward)^p], for complex powers whose real part is ½."""
        raise NotImplementedError

    @classmethod
    def european(
        cls, forwards: Array, strikes: Array, maturities: Array, deviations: Array
    ) -> Callable[[SomeModel], Array]:
        """A quick way from a model to these options' `black.time_value`, for a calibration.

        It need not be exact. A model without `cumulants` gives its own.
        """
        from mpipint.pricing.fourier import Fourier  # a price should not wait for SciPy

        fourier = Fourier(forwards, strikes, maturities, deviations)
        return lambda model: fourier.time_values(partial(cls.cumulants, model))

    @abstractmethod
    def log_moments(self, powers: Array) -> Array:
        """ln E[(S_T / forward)^p], or infinity."""

    def asset_axis(self, variance: float, crowding: float, base: int) -> Axis:
        """Choose the frame, and an axis dense within `crowding` deviations of the strike."""
        spot, contract = self.model.spot, self.contract
        carries = np.array([self.carry(period)[0] for period in range(len(self.lengths))])
        drift, deviation = carries @ self.lengths, max(math.sqrt(variance), self.narrowest)
        self.deviation = deviation
        dividends = np.array([date.dividend for date in self.dates[1:]]) / spot
        early = any(map(self.may_exercise, range(len(carries))))
        still = self.holds_still(drift, variance, early and contract.sign * drift <= 0)
        if dividends.any() and abs(drift) > 3 * deviation:
            still = False  # the kinks that dividends make would have far to travel
        self.velocities = (0 * carries if still else carries)[:, None]

        # Follow the spot and the two ends of its range through the dates, relative to the frame.
        down, up = self._reach()
        path, frame = np.exp([min(self.log_spots) - down, 0, max(self.log_spots) + up]), 1.0
        low, high, floor = path[0], path[2], math.exp(-self.rarity)
        follows = not still and dividends.sum() > deviation
        if self.edition > 1 and self.american and contract.sign > 0:
            follows = False  # each dividend makes a kink near the strike, wherever the spot goes
        scatter = 0.0  # the standard deviation of S / spot
        for period, dividend in enumerate(dividends):
            growth = math.exp(carries[period] * self.lengths[period])
            path, scatter = path * growth, scatter * growth
            if self.edition > 1:
                share = self.lengths[period] / contract.maturity
                scatter = math.hypot(scatter, path[1] * min(deviation * math.sqrt(share), 1))
            frame *= math.exp(self.velocities[period, 0] * self.lengths[period])
            low, high = min(low, path[0] / frame), max(high, path[2] / frame)
            if period + 1 < len(dividends):
                before, path = path[1], np.maximum(path - dividend, floor * frame)
                if follows:
                    # Once dividends have eaten up the mean, what is left of S is its scatter.
                    fall = max(before, scatter) / max(path[1], scatter)
                    self.drops[period + 1] = min(math.log(fall), 3)
                    frame *= math.exp(-self.drops[period + 1, 0])
                low, high = min(low, path[0] / frame), max(high, path[2] / frame)

        kink = contract.strike / spot + (
            0 if contract.sign > 0 and self.american else dividends[-1]
        )
        remote = follows and self.edition > 1 and kink - path[1] > 4 * scatter
        centre = math.log(kink / frame) if low < kink / frame < high and not remote else 0.0
        width = crowding * deviation
        if still and drift:
            width = min(width, variance / abs(drift))
        return Axis(math.log(low), math.log(high), centre, max(width, 0.4 * abs(centre)), base)

    def _reach(self) -> tuple[float, float]:
        """How far ln S may stray below and above its forward, by Doob's inequality.

        The edge condition is exact for a linear value, so it errs by at most the strike at the
        top and the asset's price at the bottom.
        """
        least = math.sqrt(2 * self.rarity) * self.narrowest
        down, up = (
            ((self.log_moments(p) + self.rarity) / _POWERS).min() for p in (1 - _POWERS, _POWERS)
        )
        return max(down, least), max(up, least)

    def may_exercise(self, period: int) -> bool:
        """Waiting earns a call's holder rK − qS, and a put's the opposite. Can that be negative?"""
        rate = self.rate(period)
        dividend_yield = value_at(self.model.yields[0], self.middles[period])
        is_call = self.contract.sign > 0
        given_up, earned = (dividend_yield, rate) if is_call else (rate, dividend_yield)
        return self.american and given_up > min(earned, 0)

    def along_asset(self, s: Array, diffusion: Array, period: int, *, monotone: bool) -> Array:
        """diffusion u_SS + b S u_S, where b is what the frame leaves of r − q.

        Where b points out of the top edge, S u_S is taken as u for a call and as 0 for a put.
        """
        drift = self.carry(period)[0] - self.velocities[period, 0]
        weights = drift_diffusion(s, drift * s, diffusion, monotone=monotone)
        weights[1, ..., -1] += max(drift, 0) * (self.contract.sign > 0)
        return weights

    def readable(self, coordinates: Sequence[Array]) -> Sequence[Array]:
        return self.model.spot * np.exp(coordinates[0]), *coordinates[1:]
