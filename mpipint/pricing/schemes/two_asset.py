"""Two Black-Scholes assets, in coordinates that turn the PDE into the heat equation.

ln(S / spot) = A (x, y). The x axis crosses the payoff's kink, and y runs along it and is
uncorrelated with x. No mixed derivative is left, whatever the correlation, and the value varies
little with y. For the minimum and the maximum the kink in question is the ridge S₁ = S₂.
"""

import math
from collections.abc import Sequence

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.models import TwoAsset
from mpipint.pricing.payoff import slopes, weights
from mpipint.pricing.schemes.base import StencilScheme
from mpipint.pricing.schemes.log_prices import (
    LEAST_SPAN,
    by_spots,
    crossing,
    kink_shares,
    log_linear,
)
from mpipint.space.axis import LOOSE_CROWDING, NORMAL_CROWDING, Axis
from mpipint.space.differences import central, crossed, drift_diffusion, plane
from mpipint.space.interpolation import gradient_and_hessian
from mpipint.space.stencil import Stencil

_BASE = 24
"""The intervals along x on the coarsest grid."""
_STRONG_BEND, _WEAK_BEND = 0.3, 0.05
"""By how many deviations of x the kink bends within one of y. The less it bends, the less the value
varies with y, which gets a half or a third of the intervals below these."""


class TwoAssetScheme(StencilScheme[TwoAsset]):
    vols = "vol", "vol2"

    def design(self) -> None:
        self.spots = np.array(self.model.spots)
        self.ridged = self.contract.underlying in ("min", "max")
        total = self._covariance() * self.contract.maturity
        widened = total + self.narrowest**2 * np.eye(2)
        normal, curvature = self._kink()
        across = widened @ normal / (normal @ widened @ normal)
        self.matrix = np.column_stack([across, [-normal[1], normal[0]]])
        self.inverse = np.linalg.inv(self.matrix)
        deviations = np.sqrt(np.diag(self.inverse @ widened @ self.inverse.T))
        deviations[1] = max(deviations[1], (LEAST_SPAN if self.ridged else 1.0) * deviations[0])

        self.deviation = deviations[0]

        drifts = np.array([self.inverse @ self._log_drift(p) for p in range(len(self.lengths))])
        moving = ~self._still(self.lengths @ drifts, np.diag(self.inverse @ total @ self.inverse.T))
        self.velocities = (drifts * moving) @ self.matrix.T

        # Under the measure that has an asset as numeraire, the mean shifts by the covariance.
        path = np.cumsum(np.vstack([[0, 0], drifts * ~moving * self.lengths[:, None]]), axis=0)
        shifts = self.inverse @ total
        reach = math.sqrt(2 * self.tail_exponent) * deviations
        low = path.min(axis=0) + shifts.min(axis=1, initial=0) - reach
        high = path.max(axis=0) + shifts.max(axis=1, initial=0) + reach

        centre = self._centre(low[0], high[0])
        width = NORMAL_CROWDING * deviations[0]
        if drift := abs(path[-1, 0]):
            width = min(width, deviations[0] ** 2 / drift)
        bend = curvature * deviations[1] ** 2 / deviations[0]
        crowding = NORMAL_CROWDING if self.ridged else LOOSE_CROWDING
        self.axes = [
            Axis.covering_origin(low[0], high[0], centre, width, _BASE),
            Axis(low[1], high[1], 0.0, crowding * deviations[1], self._base_along_kink(bend)),
        ]

    def _base_along_kink(self, bend: float) -> int:
        if self.ridged or bend > _STRONG_BEND:
            return _BASE
        return _BASE // 2 if bend > _WEAK_BEND else _BASE // 3

    def _covariance(self) -> Array:
        m = self.model
        return np.outer([m.vol, m.vol2], [m.vol, m.vol2]) * [[1, m.rho], [m.rho, 1]]

    def _log_drift(self, period: int) -> Array:
        return self.carry(period) - np.diag(self._covariance()) / 2

    def _kink(self) -> tuple[Array, float]:
        """The unit normal of the kink in log prices, near the spot, and its curvature."""
        if self.ridged:
            return np.array([1, -1]) / math.sqrt(2), 0.0
        shares = kink_shares(self.spots * weights(self.contract), self.contract.strike)
        return shares / np.hypot(*shares), float((abs(shares) * (1 - abs(shares))).sum())

    def _still(self, drifts: Array, variances: Array) -> Array:
        """For each axis, whether the frame is at rest along it."""
        adverse = (
            drifts * ((slopes(self.contract, self.model.spots) * self.spots) @ self.matrix) <= 0
        )
        if self.ridged:
            adverse[0] = True  # the ridge can be exercised, and then has to stay on the nodes
        else:
            adverse[1] = False
        return np.array(list(map(self.holds_still, drifts, variances, adverse)))

    def _centre(self, low: float, high: float) -> float:
        """Where the x axis meets the kink at maturity, or 0 if it does not."""
        final = np.log(self.spots) + self.lengths @ self.velocities
        if self.ridged:
            ridge = float(-self.inverse[0] @ final)
            return ridge if low < ridge < high else 0.0
        return crossing(self.contract, final, self.matrix[:, 0], low, high)

    def prices(self, points: Sequence[Array]) -> Array:
        return log_linear(self.spots, self.matrix, points)

    def locate(self, prices: Array) -> Array:
        return np.asarray(self.inverse @ np.log(prices / self.spots[:, None]))

    def stencil(self, axes: tuple[Array, ...], period: int) -> Stencil:
        covariance = self.inverse @ self._covariance() @ self.inverse.T
        drifts = self.inverse @ (self._log_drift(period) - self.velocities[period])
        along_x, along_y = (
            drift_diffusion(z, np.full_like(z, drifts[k]), covariance[k, k] / 2, monotone=True)
            for k, z in enumerate(axes)
        )
        along_y[1] -= self.rate(period)
        x, y = axes
        # The cross term is 0 unless a volatility is bumped.
        cross = crossed(covariance[0, 1] * central(x)[0], central(y)[0])
        return plane((x, y), along_x[:, :, None], along_y[:, None, :], cross)

    def greeks(self, derivatives: Array) -> dict[str, float]:
        gradient, hessian = gradient_and_hessian(derivatives)
        return by_spots(
            self.spots, self.inverse.T @ gradient, self.inverse.T @ hessian @ self.inverse
        )
