"""The fewest lognormal quantities through which the assets drive a payoff.

A geometric mean is one such driver. An asset without weight is none. Twins, which are assets that
always move in proportion, together are one.
"""

from typing import Any

import numpy as np

from mpipint.arrays import Array
from mpipint.finance import correlation
from mpipint.finance.contract import Contract
from mpipint.finance.models import MultiAsset
from mpipint.pricing.payoff import weights
from mpipint.pricing.schemes.log_prices import kink_shares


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
