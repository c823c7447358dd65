"""Heston: L u = ½vS² u_SS + ρξvS u_Sv + ½ξ²v u_vv + (r − q) S u_S + κ(η − v) u_v − r u.

The variance nodes are evenly spaced in √v near 0. The first cell is then of second order in size,
and so is the error of the one-sided u_v there, whether or not the Feller condition holds.
Differences stay central where drift dominates, since the value is smooth in v.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from mpipint.arrays import AnyArray, Array
from mpipint.finance.models import Heston
from mpipint.pricing.readout.greeks import named
from mpipint.pricing.schemes.one_asset import OneAssetScheme
from mpipint.space.axis import SquaredAxis
from mpipint.space.differences import central, crossed, drift_diffusion, mixed, plane
from mpipint.space.interpolation import gradient_and_hessian
from mpipint.space.stencil import Stencil

_ASSET_BASE, _VARIANCE_BASE, _DISPERSED_VARIANCE_BASE = 24, 12, 20
"""The intervals of the coarsest grid."""
_LEAST_XI = 1e-3
"""The formulas for the moments divide by ξ²."""
_DISPERSED = 1.5
"""If the standard deviation of √v is over so many times its mean, the variance needs about as many
nodes as the asset."""
_HEADROOM = 1.2
"""The variance axis covers so many times the larger of √v0 and √η, even if ξ is 0. The drift then
points inwards at its top, so that no boundary data is needed there."""
_WIDTH_IN_DEVIATIONS, _WIDTH_IN_MEANS, _WIDTH_IN_HEIGHTS = 0.7, 0.4, 0.02
"""The nodes in √v are dense within the largest of these widths. The first follows the spread of the
paths. The second keeps nodes near the mean if ξ is small. The third limits the stretching."""
_LOOSEST_CROWDING, _TIGHTEST_CROWDING, _CROWDING_OF_EDITION_1 = 0.6, 0.2, 0.5
"""The deviations of ln S within which the asset's nodes are dense. The more dispersed the variance,
the more sharply the density of S peaks, because of the paths with low variance."""


class HestonScheme(OneAssetScheme[Heston]):
    unknowns: ClassVar = {
        "v0": (1e-4, 4.0),
        "kappa": (0.01, 50.0),
        "eta": (1e-4, 4.0),
        "xi": (0.01, 5.0),
        "rho": (-0.99, 0.99),
    }

    @classmethod
    def guesses(cls, short_vol: float, long_vol: float) -> list[dict[str, float]]:
        """Like a single stock, like an index, and with a smile that rises."""
        return [
            {"v0": short_vol**2, "eta": long_vol**2, "kappa": kappa, "xi": xi, "rho": rho}
            for kappa, xi, rho in ((1.5, 0.5, -0.5), (6.0, 1.5, -0.7), (2.0, 0.7, 0.3))
        ]

    @classmethod
    def cumulants(cls, model: Heston, maturities: Array, powers: AnyArray) -> AnyArray:
        m, source = model, powers * (powers - 1)
        b = m.kappa - m.rho * m.xi * powers
        d = np.sqrt(b**2 - m.xi**2 * source)
        sinh = -np.expm1(-d * maturities) / (2 * d)
        denominator = 1 + (b - d) * sinh
        mean = m.kappa * m.eta / m.xi**2 * ((b - d) * maturities - 2 * np.log(denominator))
        return mean + m.v0 * source * sinh / denominator

    @property
    def _memory(self) -> float:
        """The time for which today's variance counts."""
        kappa, maturity = self.model.kappa, self.contract.maturity
        return -math.expm1(-kappa * maturity) / kappa if kappa else maturity

    @property
    def _variance(self) -> float:
        """The mean of the integral of v."""
        m = self.model
        return max(m.eta * (self.contract.maturity - self._memory) + m.v0 * self._memory, 0)

    def typical_vol(self, period: int) -> float:
        return math.sqrt(self._variance / self.contract.maturity)

    def smoothing(self, wavenumber: float) -> float:
        """Paths of low variance leave far more of a wave than the mean variance would."""
        if self.model.xi < _LEAST_XI:
            return super().smoothing(wavenumber)
        power = np.array([0.5 + 1j * wavenumber])
        return math.exp(
            self.cumulants(self.model, np.array([self.contract.maturity]), power)[0].real
        )

    def design(self) -> None:
        m = self.model
        # √v is close to a Gaussian process with this mean and standard deviation.
        mean = self.typical_vol(0)
        deviation = 0.5 * m.xi * math.sqrt(self._memory)
        today = math.sqrt(m.v0)

        reach = math.sqrt(2 * self.tail_exponent) * deviation
        high = _HEADROOM * math.sqrt(max(m.v0, m.eta)) + reach + self.narrowest
        width = max(
            _WIDTH_IN_DEVIATIONS * deviation,
            _WIDTH_IN_MEANS * mean,
            abs(today - mean),
            _WIDTH_IN_HEIGHTS * high,
        )
        is_dispersed = deviation > _DISPERSED * mean
        base = _DISPERSED_VARIANCE_BASE if is_dispersed else _VARIANCE_BASE
        crowding = self._asset_crowding(deviation / max(mean, self.narrowest))
        self.axes = [
            self.asset_axis(self._variance, crowding, _ASSET_BASE),
            SquaredAxis(high, min(mean, today), width, base),
        ]

    def _asset_crowding(self, dispersion: float) -> float:
        """`dispersion` is the standard deviation of √v over its mean."""
        if self.edition == 1:
            return _CROWDING_OF_EDITION_1
        return max(_LOOSEST_CROWDING / (1 + dispersion), _TIGHTEST_CROWDING)

    def log_moments(self, powers: Array) -> Array:
        """The solution of the model's Riccati equations, until it explodes."""
        m = self.model
        maturity = self.contract.maturity
        xi = max(self.model.xi, _LEAST_XI)
        b = m.kappa - m.rho * xi * powers
        source = powers * (powers - 1)
        d = np.sqrt(b**2 - xi**2 * source + 0j) + 1e-12
        with np.errstate(all="ignore"):
            sinh = -np.expm1(-d * maturity) / (2 * d)  # sinh(dT/2)/d, over e^(dT/2)
            denominator = 1 + (b - d) * sinh
            turned = (denominator * np.exp(0.5j * d.imag * maturity)).real
            mean = m.kappa * m.eta / xi**2 * ((b - d.real) * maturity - 2 * np.log(turned))
            moments = mean + m.v0 * source * (sinh / denominator).real
        finite = (turned > 0) & (d.imag * maturity < 2 * np.pi) & np.isfinite(moments)
        return np.where(source == 0, 0, np.where(finite, np.maximum(moments, 0), np.inf))

    def prices(self, points: Sequence[Array]) -> Array:
        return self.model.spot * (np.exp(points[0]) * np.ones_like(points[1]))[None]

    def second_variable(self, prices: Array, axes: tuple[Array, ...]) -> Array:
        return np.outer(np.ones_like(axes[0]), axes[1])

    def locate(self, prices: Array) -> Array:
        return np.array(
            [np.log(prices[0] / self.model.spot), np.full(prices.shape[1], self.model.v0)]
        )

    def stencil(self, axes: tuple[Array, ...], period: int) -> Stencil:
        m, s, v = self.model, np.exp(axes[0]), axes[1]
        along_s = self.along_asset(s, np.outer(v, 0.5 * s**2), period, monotone=False)
        along_v = drift_diffusion(v, m.kappa * (m.eta - v), 0.5 * m.xi**2 * v, monotone=False)
        along_v[1] -= self.rate(period)
        if self.edition == 1:
            cross = crossed(m.rho * m.xi * s * central(s)[0], v * central(v)[0])
        else:
            cross = mixed(s, v, (m.xi * s, v), m.rho)
        return plane((axes[0], v), along_s.swapaxes(1, 2), along_v[:, None, :], cross)

    def greeks(self, derivatives: Array) -> dict[str, float]:
        return named(*gradient_and_hessian(derivatives))

    def vega_from(self, greeks: dict[str, float]) -> dict[str, float]:
        """By √v0."""
        return {"vega": 2 * math.sqrt(self.model.v0) * greeks["delta2"]}
