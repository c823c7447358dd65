"""The tuned mesh of Heston's model.

The variance nodes are evenly spaced in √v near 0. The first cell is then of second order in size,
and so is the error of the one-sided u_v there, whether or not the Feller condition holds.
"""

import math

import numpy as np

from mpipint.analytic import cumulants
from mpipint.arrays import Array
from mpipint.pde.meshes import kinks
from mpipint.pde.meshes.spread import Spread
from mpipint.space.axis import AnyAxis, SquaredAxis

_ASSET_BASE, _VARIANCE_BASE, _DISPERSED_VARIANCE_BASE = 24, 12, 20
"""The intervals of the coarsest grid."""
_LEAST_XI = 1e-3
"""The formulas for the moments divide by ξ²."""
_NEARLY_ONE = 0.9
"""From this size of ρ on, the usual error estimate can be too low."""
_DISPERSED = 1.5
"""If the standard deviation of √v is over so many times its mean, the variance needs about as many
nodes as the asset."""
_HEADROOM = 1.2
"""The variance axis covers so many times the larger of √v0 and √η, even if ξ is 0. The drift then
points inwards at its top, so that no boundary data is needed there."""
_WIDTH_IN_DEVIATIONS, _WIDTH_IN_MEANS, _WIDTH_IN_HEIGHTS = 0.7, 0.4, 0.02
"""The nodes in √v are dense within the largest of these widths. The first follows the spread of the
paths. The second keeps nodes near the mean if ξ is small. The third limits the stretching."""
_LOOSEST_CROWDING, _TIGHTEST_CROWDING = 0.6, 0.2
"""The deviations of ln S within which the asset's nodes are dense. The more dispersed the variance,
the more sharply the density of S peaks, because of the paths with low variance."""


class HestonSpread(Spread):
    base = _ASSET_BASE

    @property
    def _memory(self) -> float:
        """The time for which today's variance counts."""
        kappa, maturity = self.model.kappa, self.life.maturity
        return -math.expm1(-kappa * maturity) / kappa if kappa else maturity

    @property
    def _deviation(self) -> float:
        """√v is close to a Gaussian process with this standard deviation."""
        return float(0.5 * self.model.xi * math.sqrt(self._memory))

    def typical_vol(self, period: int) -> float:
        """The root of the mean of v."""
        m, maturity = self.model, self.life.maturity
        return math.sqrt(max(m.eta * (maturity - self._memory) + m.v0 * self._memory, 0) / maturity)

    @property
    def crowding(self) -> float:
        dispersion = self._deviation / max(self.vols[0], self.margins.narrowest)
        return float(max(_LOOSEST_CROWDING / (1 + dispersion), _TIGHTEST_CROWDING))

    @property
    def is_rough(self) -> bool:
        """If ρ is −1 or 1, ln S has a bound at maturity. Is the strike close to that?"""
        m, life = self.model, self.life
        if abs(m.rho) < _NEARLY_ONE or not m.xi or life.contract.strike <= 0:
            return False
        forwards = math.log(m.spot) + np.array(self.log_spots) + self.carries @ life.lengths
        bounds = forwards - m.rho / m.xi * (m.v0 + m.kappa * m.eta * life.maturity)
        paid = sum(1 - date.after(m.spot) / m.spot for date in life.dates[1:])
        distance = abs(bounds - math.log(life.contract.strike)).min()
        return bool(distance < math.sqrt(self.variance) + paid)

    def other_axes(self) -> list[AnyAxis]:
        m, margins = self.model, self.margins
        reach = margins.deviations * self._deviation
        high = _HEADROOM * math.sqrt(max(m.v0, m.eta)) + reach + margins.narrowest
        axis = variance_axis(math.sqrt(m.v0), float(self.vols[0]), self._deviation, high)
        return [kinks.followed(self.life, 1, axis)]

    def smoothing(self, wavenumber: float) -> float:
        """Paths of low variance leave far more of a wave than the mean variance would."""
        if self.model.xi < _LEAST_XI:
            return super().smoothing(wavenumber)
        power, maturity = np.array([0.5 + 1j * wavenumber]), np.array([self.life.maturity])
        return math.exp(cumulants.heston(self.model, maturity, power)[0].real)

    def log_moments(self, powers: Array) -> Array:
        """The solution of the model's Riccati equations, until it explodes."""
        m = self.model
        maturity = self.life.maturity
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


def variance_axis(today: float, mean: float, deviation: float, high: float) -> SquaredAxis:
    """The arguments are those of the variable's square root."""
    width = max(
        _WIDTH_IN_DEVIATIONS * deviation,
        _WIDTH_IN_MEANS * mean,
        abs(today - mean),
        _WIDTH_IN_HEIGHTS * high,
    )
    base = _DISPERSED_VARIANCE_BASE if deviation > _DISPERSED * mean else _VARIANCE_BASE
    return SquaredAxis(high, min(mean, today), width, base)
