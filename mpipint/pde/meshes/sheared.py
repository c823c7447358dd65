"""A mesh for Heston's model whose axes are uncorrelated.

As ρ nears −1, ln S + v/ξ loses its noise. The value then bends sharply along oblique lines on which
that sum is constant, and upright axes need fine cells in both directions. Sheared axes follow those
lines, but cross the payoff's kink obliquely. Which is better depends on the contract.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.dynamics import Dynamics
from mpipint.pde.charts import Coefficients, Direct
from mpipint.pde.greeks import named
from mpipint.pde.life import Life
from mpipint.pde.mesh import Frame, Mesh
from mpipint.pde.meshes.heston import HestonSpread
from mpipint.pde.meshes.margins import Aim
from mpipint.space.axis import Axis
from mpipint.space.differences import drift_diffusion
from mpipint.space.interpolation import gradient_and_hessian

_LEAST_CORRELATION = 0.6
_LONGEST_TRAVEL = 1.0
"""In deviations of ln S: how far the shear may carry the frame away from the forward price."""
_STEEPEST = 20
"""The most that the shear may change ln S along the axis of the variance."""
_MOST_PECLET = 8
"""Over one deviation of ln S. More drift would need damping, whose error is of first order."""
_NO_COVARIANCE = 1e-12


@dataclass(frozen=True)
class Sheared(Direct):
    """The first axis is ln S − slope × (v − v0)."""

    slope: float
    v0: float
    shears: ClassVar[bool] = True

    def state(self, points: Sequence[Array]) -> list[Array]:
        return super().state(self._upright(points))

    def locate(self, state: Array) -> Array:
        x, v = super().locate(state)
        return np.array([x - self.slope * (v - self.v0), v])

    def coefficients(
        self, dynamics: Dynamics, time: Any, points: Sequence[Array], velocities: Array
    ) -> Coefficients:
        """The drift makes up for what the differences along v miss of S. So they are still exact
        for the straight parts of the payoff."""
        y, v, spot = np.exp(points[0]), points[1], self.scales[0].unit
        (growth, pull), (vol, noise) = dynamics.drift(time, spot, v), dynamics.vols(time, spot, v)
        vol, shear, (rho,) = vol / spot, self.slope * noise, dynamics.correlation
        along = rho * vol - shear
        along = np.where(abs(along) > _NO_COVARIANCE * vol, along, 0)
        weights = drift_diffusion(v.ravel(), pull, noise**2 / 2, monotone=True)
        rises = self.slope * np.diff(v.ravel())
        missed = weights[0] * np.expm1(np.append(0, -rises))
        missed += weights[2] * np.expm1(np.append(rises, 0))
        drift = growth / spot - velocities[0] - missed - along * shear
        variance = along**2 + (1 - rho**2) * vol**2
        covariances = {(0, 1, -1 if self.slope < 0 else 1): along * noise * y}
        return Coefficients(
            [drift * y, pull], [variance * y**2, noise**2], covariances, dynamics.rate
        )

    def greeks(self, derivatives: Array, state: Sequence[float]) -> dict[str, float]:
        gradient, hessian = gradient_and_hessian(derivatives)
        slope, (spot, v) = self.slope, state
        scale = math.exp(slope * (self.v0 - v))
        first = np.array([[scale, -slope * spot * scale], [0, 1]])
        second = scale * np.array([[0, -slope], [-slope, slope**2 * spot]])
        return named(first.T @ gradient, first.T @ hessian @ first + gradient[0] * second)

    def units(self, points: Sequence[Array]) -> list[Array]:
        return super().units(self._upright(points))

    def _upright(self, points: Sequence[Array]) -> list[Array]:
        z, v = points
        return [z + self.slope * (v - self.v0), v]


def mesh(life: Life, aim: Aim, upright: Mesh) -> Mesh | None:
    """From the `upright` one, unless shearing is impossible or has no hope of paying.

    The frame follows the drift that is left at v = 0, where nothing smooths the bend.
    """
    model: Any = life.model
    if model.name != "heston" or not HestonSpread.describes(model) or not life.contract.is_plain:
        return None
    if abs(model.rho) < _LEAST_CORRELATION or not model.xi or life.contract.strike <= 0:
        return None
    (axis, variances), chart = upright.axes, upright.chart
    slope, highest = model.rho / model.xi, variances.nodes(variances.base)[-1]
    pull = slope * model.kappa * model.eta
    is_steep = abs(slope) * highest > _STEEPEST
    is_far = abs(pull) * life.maturity > _LONGEST_TRAVEL * upright.deviation
    drift = (abs(slope) * model.kappa + 0.5) * upright.deviation
    is_damped = drift > _MOST_PECLET * (1 - model.rho**2)
    if is_steep or is_far or is_damped or any(date.pays_dividend for date in life.dates[1:]):
        return None
    assert isinstance(axis, Axis)
    assert isinstance(chart, Direct)
    spread = HestonSpread(life, aim)
    velocities = spread.carries - pull
    lags = np.append(0, np.cumsum((upright.frame.velocities[:, 0] - velocities) * life.lengths))
    shifts = slope * (model.v0 - np.array([0, highest]))
    low, high = axis.low + lags.min() + shifts.min(), axis.high + lags.max() + shifts.max()
    centre = math.log(life.contract.strike / model.spot) - velocities @ life.lengths + shifts[0]
    if not low < centre < high:
        return None
    width = spread.crowding * upright.deviation * (1 - model.rho**2) ** 0.25
    axis = Axis.covering_origin(low, high, centre, width, axis.base)
    return replace(
        upright,
        chart=Sheared(chart.scales, chart.maturity, slope, model.v0),
        axes=(axis, variances),
        frame=Frame.of(life, velocities[:, None]),
        monotone=True,
        is_rough=False,
    )
