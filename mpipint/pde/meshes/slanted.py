"""A chart whose first axis crosses an oblique kink, such as a spread's, with others along it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from mpipint.arrays import Array
from mpipint.finance import correlation
from mpipint.finance.dynamics import Dynamics
from mpipint.pde.charts import Coefficients, Direct, by_sign
from mpipint.pde.greeks import named
from mpipint.pde.life import Life
from mpipint.space.interpolation import gradient_and_hessian

_LEAST_VARIANCE = 1e-3
"""As a part of the total. It keeps the axes apart where the variables move as one."""


def uncorrelated(life: Life, normal: Array) -> Array:
    """The normal, and then each further variable less what the rows before explain of it today."""
    dynamics, start, count = life.dynamics[0], life.state(), len(normal)
    vols = np.divide(dynamics.vols(life.middles[0], *start)[:count], start[:count])
    rho = np.array(correlation.matrix(dynamics.correlation, len(start)))[:count, :count]
    covariance = rho * np.outer(vols, vols)
    covariance += (_LEAST_VARIANCE * covariance.trace() or 1) * np.eye(count)
    rows = [normal]
    for row in np.eye(count)[1:]:
        rows.append(row - sum(x * (x @ covariance @ row) / (x @ covariance @ x) for x in rows))
    return np.array(rows)


@dataclass(frozen=True, eq=False)
class Slanted(Direct):
    """The first axes are `projection` @ the logarithms of the first variables, over today's."""

    projection: Array
    mixes: ClassVar[bool] = True

    def state(self, points: Sequence[Array]) -> list[Array]:
        count = len(self.projection)
        logs = [_combined(row, points) for row in np.linalg.inv(self.projection)]
        return super().state([*logs, *points[count:]])

    def locate(self, state: Array) -> Array:
        return np.asarray(self._whole @ super().locate(state))

    def coefficients(
        self, dynamics: Dynamics, time: Any, points: Sequence[Array], velocities: Array
    ) -> Coefficients:
        state, count, axes = self.state(points), len(self.projection), range(len(points))
        units: list[Any] = [*state[:count], *(scale.unit for scale in self.scales[count:])]
        drifts, vols = (
            [x / unit for x, unit in zip(function(time, *state), units, strict=True)]
            for function in (dynamics.drift, dynamics.vols)
        )
        drifts[:count] = [drifts[k] - vols[k] ** 2 / 2 for k in range(count)]
        rho = correlation.matrix(dynamics.correlation_at(time, *state), len(state))
        whole = [[rho[i][j] * vols[i] * vols[j] for j in axes] for i in axes]
        half = [[_combined(row, each) for each in whole] for row in self._whole]
        slanted = [[_combined(row, each) for each in half] for row in self._whole]
        variances = [np.maximum(slanted[k][k], 0) for k in axes]
        covariances = {(a, b): slanted[a][b] for a, b in combinations(axes, 2)}
        return Coefficients(
            [_combined(row, drifts) for row in self._whole],
            variances,
            by_sign(covariances, len(state)),
            dynamics.rate_at(time, *state),
        )

    def greeks(self, derivatives: Array, state: Sequence[float]) -> dict[str, float]:
        gradient, hessian = gradient_and_hessian(derivatives)
        gradient, hessian = self._whole.T @ gradient, self._whole.T @ hessian @ self._whole
        is_log = np.arange(len(gradient)) < len(self.projection)
        units = np.where(is_log, [scale.unit for scale in self.scales], 1)
        hessian = hessian - np.diag(gradient * is_log)
        return named(gradient / units, hessian / np.outer(units, units))

    def units(self, points: Sequence[Array]) -> list[Array]:
        pairs = zip(self.state(points), self.scales, strict=True)
        growing = [x / scale.unit for x, scale in pairs if scale.grows]
        return [(1 + np.mean(np.broadcast_arrays(*growing), axis=0)) / 2] if growing else []

    def differenced(self, axis: int, z: Array) -> Array:
        return z if axis < len(self.projection) else super().differenced(axis, z)

    def readable(self, axis: int, z: Array) -> Array:
        return z if axis < len(self.projection) else super().readable(axis, z)

    def grows(self, axis: int) -> bool:
        return axis >= len(self.projection) and super().grows(axis)

    @property
    def _whole(self) -> Array:
        """`projection`, leaving the other variables as they are."""
        whole, count = np.eye(len(self.scales)), len(self.projection)
        whole[:count, :count] = self.projection
        return whole


def _combined(weights: Array, values: Sequence[Any]) -> Any:
    return sum(weight * x for weight, x in zip(weights, values, strict=False) if weight)
