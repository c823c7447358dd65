"""The fewest lognormal quantities through which the assets drive a payoff.

A geometric mean is one such driver. An asset without weight is none. Twins, which are assets that
always move in proportion, together are one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.finance import correlation
from mpipint.finance.contract import Contract
from mpipint.finance.models import MultiAsset
from mpipint.finance.payoffs import weights
from mpipint.pde.charts import LogLinear
from mpipint.space.interpolation import gradient_and_hessian


class Drivers:
    def __init__(self, contract: Contract, model: MultiAsset) -> None:
        self.kind = contract.underlying
        spots = np.array(model.spots)
        self.summed = self.kind in ("basket", "spread")
        self._weights = np.array(weights(contract)) if self.summed else np.ones(len(spots))
        everything = [list(range(len(spots)))]
        self.groups = everything if self.kind == "geometric" else _twins(model, self._weights)
        """The assets of each driver."""
        self.members = np.array([np.isin(everything[0], group) for group in self.groups], float)

        sizes = np.exp(self.logs(spots[:, None])[:, 0])
        self.sizes = sizes / sizes.sum()
        self.shares = np.full(len(sizes), 1 / len(sizes))
        """The normal of the payoff's main kink, in the drivers' logarithms."""
        if self.summed:
            signs = np.sign([self._weights[group[0]] for group in self.groups])
            self.shares = kink_shares(signs * sizes, contract.strike)

        self.jacobian = self.members * abs(self._weights * spots if self.summed else 1.0)
        """(drivers, assets): the derivatives of the drivers' logarithms by those of the prices."""
        if self.kind in ("min", "max"):
            self.jacobian *= np.isclose(spots, sizes[:, None], rtol=1e-12, atol=0)
        self.jacobian /= self.jacobian.sum(axis=1, keepdims=True)

    def logs(self, prices: Array) -> Array:
        """(drivers, points): their logarithms at the prices (assets, points)."""
        if self.kind == "geometric":
            return np.log(prices).mean(axis=0, keepdims=True)
        combine: Any = {"min": np.minimum, "max": np.maximum}.get(self.kind, np.add)
        amounts = np.abs(self._weights)[:, None] * prices
        return np.log([combine.reduce(amounts[group]) for group in self.groups])

    def by_log_prices(self, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The chain rule, from the derivatives by the drivers' logarithms."""
        j = self.jacobian
        first = j.T @ gradient
        second = j.T @ hessian @ j
        if self.summed:
            second += np.diag(first) - j.T @ (gradient[:, None] * j)
        return first, second


@dataclass(frozen=True, eq=False)
class Driven(LogLinear):
    """A chart whose axes are directions in the logarithms of the `drivers`."""

    drivers: Drivers
    inverse: Array
    """From those logarithms to the axes, and then to the directions `off_grid`."""
    off_grid: Array
    """(assets, directions): moves of the log prices that no risk makes, but Greeks must."""
    smoothness: float
    """The distance in log prices over which today's value smooths the kink."""
    is_bounded: bool

    @property
    def holds_all_moves(self) -> bool:
        return not self.off_grid.size

    def locate(self, state: Array) -> Array:
        moves = self.drivers.logs(state) - self.drivers.logs(self.spots[:, None])
        return np.asarray(self.inverse[: self.matrix.shape[1]] @ moves)

    def units(self, points: Sequence[Array]) -> list[Array]:
        """One for each axis, which keeps L_h a Kronecker sum."""
        if self.is_bounded:
            return []
        along = zip(points, (self.drivers.jacobian @ self.matrix).T, strict=True)
        return [(1 + np.exp(z[..., None] * moves) @ self.drivers.sizes) / 2 for z, moves in along]

    def greeks(self, derivatives: Array, state: Sequence[float]) -> dict[str, float]:
        """As if the value did not change along `off_grid`."""
        gradient, hessian = gradient_and_hessian(derivatives)
        missing = 0, self.off_grid.shape[1]
        return self.greeks_from(np.pad(gradient, missing), np.pad(hessian, missing))

    def greeks_from(self, gradient: Array, hessian: Array) -> dict[str, float]:
        """From the derivatives along the axes, and then along `off_grid`."""
        by_drivers = self.inverse.T @ gradient, self.inverse.T @ hessian @ self.inverse
        return self.by_spots(*self.drivers.by_log_prices(*by_drivers))


def _twins(model: MultiAsset, weights: Array) -> list[list[int]]:
    rho = correlation.matrix(model.correlation, len(weights))
    groups: list[list[int]] = []

    def alike(a: int, b: int) -> bool:
        same = model.vols[a] == model.vols[b] and model.yields[a] == model.yields[b]
        return same and (rho[a][b] == 1 or model.vols[a] == 0) and weights[a] * weights[b] > 0

    for asset in map(int, np.flatnonzero(weights)):
        if group := next((group for group in groups if alike(group[0], asset)), None):
            group.append(asset)
        else:
            groups.append([asset])
    return groups


def kink_shares(amounts: Array, strike: float) -> Array:
    """The kink of Σ amounts − K is where its positive terms balance the negative ones. Each
    amount's share of its side, with its sign, makes the kink's normal in log prices."""
    terms = np.append(amounts, -strike)
    sides = np.where(terms > 0, terms[terms > 0].sum(), -terms[terms < 0].sum() or 1)
    return np.asarray((terms / sides)[:-1])
