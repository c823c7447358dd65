"""What all models of one asset share: the asset's axis, its drift, its jumps and its barriers.

The axis is x = ln(S / spot), but differences are taken in S. They are then exact for a value that
is linear in S, as it is in the exercise region and far from the strike.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from mpipint.arrays import AnyArray, Array, Mask
from mpipint.errors import InputError
from mpipint.finance.curve import value_at
from mpipint.pricing import jump_integral
from mpipint.pricing.jump_laws import Jumps, jumps_of
from mpipint.pricing.schemes.asset_axis import NO_BARRIERS, AssetAxis
from mpipint.pricing.schemes.base import UNSEEN_SHARE, SomeModel, StencilScheme
from mpipint.solver.problem import Integral
from mpipint.space.axis import AnyAxis
from mpipint.space.differences import damping, drift_diffusion
from mpipint.space.stencil import Stencil

BASE_IN_1D = 48
"""The intervals of the coarsest grid of a model with one variable."""
_POWERS = 1 + np.append(0, np.geomspace(1e-2, 1e7, 120))
"""The moments of S that are tried in Doob's inequality."""
_FURTHEST = 300.0
"""No exponential of a reach may overflow."""
_LONGEST_JUMP_DRIFT = 100.0
"""In ln S. The drift that makes up for the jumps must stay well within the furthest reach."""
_CELLS_IN_A_WAVE, _STEPS_IN_A_WAVE = 32, 64
"""With fewer, the differences would damp a ripple away while it travels over the grid."""


class OneAssetScheme(StencilScheme[SomeModel]):
    unknowns: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """The parameters that a calibration fits, with the ranges that it searches."""
    at_rest: ClassVar[bool] = False
    """Whether the frame must not move, since the operator depends on the asset's price."""
    constant_vol: ClassVar[bool] = False
    """Whether the volatility is `typical_vol` in every state."""
    log_barriers = NO_BARRIERS
    """Where the axis ends in a barrier. One that is out of reach is left out."""
    _as_diffusion = False

    @classmethod
    def guesses(cls, short_vol: float, long_vol: float) -> list[dict[str, float]]:
        """Where a calibration starts, given the first and last volatility at the money."""
        raise NotImplementedError

    @classmethod
    def cumulants(cls, model: SomeModel, maturities: Array, powers: AnyArray) -> AnyArray:
        """ln E[(S_T / forward)^p], without any jumps, for complex powers whose real part is ½."""
        raise NotImplementedError

    @classmethod
    def european(
        cls, forwards: Array, strikes: Array, maturities: Array, deviations: Array
    ) -> Callable[[SomeModel], Array]:
        """A quick way from a model to these options' `black.time_value`, for a calibration.

        It need not be exact. A model without `cumulants` gives its own.
        """
        from mpipint.analytic.fourier import Fourier  # a price should not wait for SciPy

        fourier = Fourier(forwards, strikes, maturities, deviations)

        def cumulants(model: SomeModel, maturities: Array, powers: AnyArray) -> AnyArray:
            jumps = jumps_of(model)
            diffusive = cls.cumulants(model, maturities, powers)
            return diffusive + maturities * jumps.cumulants(powers) if jumps else diffusive

        return lambda model: fourier.time_values(partial(cumulants, model))

    @cached_property
    def jumps(self) -> Jumps | None:
        jumps = jumps_of(self.model)
        if jumps and (drift := abs(jumps.drift) * self.contract.maturity) > _LONGEST_JUMP_DRIFT:
            raise InputError(
                f"is too high for jumps of this size: over the option's life their mean takes a "
                f"drift of {drift:.3g} in ln S, and a grid can follow {_LONGEST_JUMP_DRIFT:g}",
                "jump_rate",
            )
        return jumps

    @abstractmethod
    def typical_vol(self, period: int) -> float:
        """Of the diffusion. It must be known before `design`."""

    def smoothing(self, wavenumber: float) -> float:
        """The part of a wave in ln S that the diffusion leaves by maturity."""
        vols = np.array([self.typical_vol(period) for period in range(len(self.lengths))])
        return math.exp(-0.5 * (self.lengths @ vols**2) * wavenumber**2)

    @cached_property
    def wavelength(self) -> float:
        """Of the ripple that jumps leave in the value. Infinite if it is too faint to matter."""
        if not self.jumps:
            return math.inf
        maturity = self.contract.maturity
        wavelength, amplitude = self.jumps.ripple(maturity)
        if not amplitude:
            return math.inf
        # The value's second derivative is the density, so its ripple is that over k².
        k = 2 * math.pi / wavelength
        variance = max(self.jumps.rate * maturity, 1) * self.jumps.mean_square
        size = self.scale * amplitude * self.smoothing(k) / math.sqrt(2 * math.pi * variance) / k**2
        return wavelength if size > UNSEEN_SHARE * self.tol else math.inf

    def resolves(self, x: Array) -> bool:
        if self.wavelength == math.inf:
            return True
        # Today's spot is at 0, and the forward moves away from it if the frame does not follow.
        travel = self.lengths @ [self.carry(p)[0] - v for p, (v,) in enumerate(self.velocities)]
        ends = min(travel, 0) - self.deviation, max(travel, 0) + self.deviation
        return bool(np.interp(ends, x, np.gradient(x)).max() <= self.wavelength / _CELLS_IN_A_WAVE)

    @property
    def least_steps(self) -> float:
        if self.wavelength == math.inf:
            return 0.0
        speeds = [abs(self._between_jumps(period)) for period in range(len(self.lengths))]
        return float(_STEPS_IN_A_WAVE * (self.lengths @ speeds) / self.wavelength)

    def log_moments(self, powers: Array) -> Array:
        """ln E[(S_T / forward)^p] without any jumps, or infinity. Or give `reach` instead."""
        raise NotImplementedError

    def reach(self, to_barriers: bool) -> tuple[float, float]:
        """How far ln S may stray below and above its forward, by Doob's inequality.

        The edge condition is exact for a linear value, so it errs by at most the strike at the
        top and the asset's price at the bottom. Leaving out a barrier may cost the larger of them.
        """
        powers = _POWERS[1:] if to_barriers else _POWERS
        distances = []
        for signed in (1 - powers, powers):
            moments = self.log_moments(signed)
            if self.jumps:
                moments = moments + self.contract.maturity * self.jumps.cumulants(signed)
            decays = powers - 1 if to_barriers else powers
            distances.append(((moments + self.tail_exponent) / decays).min())
        down, up = np.clip(distances, math.sqrt(2 * self.tail_exponent) * self.narrowest, _FURTHEST)
        return down, up

    def asset_axis(self, variance: float, crowding: float, base: int) -> AnyAxis:
        """Choose the frame and the axis. The arguments are those of `AssetAxis`."""
        design = AssetAxis(self, variance, crowding, base).design()
        self.velocities = design.velocities[:, None]
        self.frame_drops = design.drops[:, None]
        self.deviation, self.log_barriers = design.deviation, design.log_barriers
        return design.axis

    def prices(self, points: Sequence[Array]) -> Array:
        return self.model.spot * np.exp(points[0][None])

    def locate(self, prices: Array) -> Array:
        return np.log(prices / self.model.spot)

    def greeks(self, derivatives: Array) -> dict[str, float]:
        return {"delta": derivatives[1], "gamma": derivatives[2]}

    def yields(self, period: int) -> list[float]:
        """A quanto's asset grows at the foreign rate, less its covariance with the currency."""
        (own,) = super().yields(period)
        if not self.model.is_quanto:
            return [own]
        foreign = value_at(self.model.growth_rate, self.middles[period])
        return [own + self.rate(period) - foreign + self._fx_covariance * self.typical_vol(period)]

    @property
    def _fx_covariance(self) -> float:
        """The covariance of the asset with a quanto's exchange rate, per unit of volatility."""
        model: Any = self.model
        return float(model.fx_rho * model.fx_vol) if model.is_quanto else 0.0

    @property
    def exercise_follows_carry(self) -> bool:
        return self.log_barriers == NO_BARRIERS and (self.constant_vol or not self._fx_covariance)

    @property
    def is_hard_to_precondition(self) -> bool:
        return bool(self.jumps) or self.log_barriers != NO_BARRIERS

    def may_exercise(self, period: int) -> bool:
        """Waiting earns a call's holder rK − qS, and a put's the opposite. Can that be negative?"""
        rate = self.rate(period)
        (dividend_yield,) = self.yields(period)
        is_call = self.contract.sign > 0
        given_up, earned = (dividend_yield, rate) if is_call else (rate, dividend_yield)
        pays = given_up > min(earned, 0) or not self.exercise_follows_carry
        return super().may_exercise(period) and pays

    def along_asset(self, s: Array, diffusion: Array, period: int, *, monotone: bool) -> Array:
        """diffusion u_SS + b S u_S − λu, where b is what the frame leaves of the asset's drift, and
        λ is the rate of any jumps.

        Where b points out of the top edge, S u_S is taken as u for a call and as 0 for a put.
        """
        drift = (self.carry(period)[0] - self.velocities[period, 0]) * s
        leaving = 0.0
        if self._fx_covariance and not self.constant_vol:
            drift = drift - self._fx_covariance * (
                np.sqrt(2 * diffusion) - self.typical_vol(period) * s
            )
        if self.jumps and self._as_diffusion:
            diffusion = diffusion + 0.5 * self.jumps.rate * self.jumps.mean_square * s**2
        elif self.jumps:
            drift = drift - self.jumps.drift * s
            leaving = self.jumps.rate
            diffusion = diffusion + damping(s, self._between_jumps(period) * s)
        weights = drift_diffusion(s, drift, diffusion, monotone=monotone)
        if leaving:
            weights[1] -= leaving
        if self.contract.sign > 0:
            weights[1, ..., -1] += np.maximum(drift[..., -1], 0) / s[-1]
        return weights

    def _between_jumps(self, period: int) -> float:
        """What the frame leaves of the asset's drift between jumps."""
        assert self.jumps
        return float(self.carry(period)[0] - self.velocities[period, 0] - self.jumps.drift)

    def between_barriers(self, x: Array) -> Mask:
        return (self.log_barriers[0] < x) & (x < self.log_barriers[1])

    def finished(self, stencil: Stencil) -> Stencil:
        """On a barrier L_h is 0, so the value there changes only by the source."""
        if self.log_barriers != NO_BARRIERS:
            inside = np.repeat(self.between_barriers(stencil.axes[0]), stencil.columns)
            stencil = replace(stencil, near=stencil.near * inside)
        return super().finished(stencil)

    def integral(self, axes: tuple[Array, ...], period: int) -> Integral | None:
        if not self.jumps:
            return None
        diffusive, x = copy(self), axes[0]
        diffusive._as_diffusion = True
        rows = self.between_barriers(x)
        drift = self._between_jumps(period)
        many = len(axes) > 1
        apply = jump_integral.integral(self.jumps, x, self.bounded, rows, drift, many_lines=many)
        return Integral(apply, self.jumps.rate, diffusive.operator(axes, period))

    def readable(self, coordinates: Sequence[Array]) -> Sequence[Array]:
        return self.model.spot * np.exp(coordinates[0]), *coordinates[1:]
