"""Payoffs on arrays of asset prices, whose first axis counts the assets."""

from collections.abc import Callable, Sequence

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.contract import Contract

Maximum = Callable[[Array, Array | float], Array]


def moneyness(contract: Contract, prices: Array, maximum: Maximum = np.maximum) -> Array:
    """U − K for a call and K − U for a put."""
    match contract.underlying:
        case "":
            level = prices[0]
        case "max":
            level = maximum(prices[0], prices[1])
        case "min":
            level = -maximum(-prices[0], -prices[1])
        case _:
            first, second = contract.weights or (1, -1)
            level = first * prices[0] + second * prices[1]
    result: Array = level - contract.strike if contract.sign > 0 else contract.strike - level
    return result


def payoff(contract: Contract, prices: Array, maximum: Maximum = np.maximum) -> Array:
    return maximum(moneyness(contract, prices, maximum), 0.0)


def slopes(contract: Contract, spots: Sequence[float]) -> Array:
    """The derivative of `moneyness` by each asset."""
    if contract.underlying in ("min", "max"):
        first = 0.5 + 0.5 * np.sign(spots[0] - spots[1]) * (
            1 if contract.underlying == "max" else -1
        )
        return contract.sign * np.array([first, 1 - first])
    return contract.sign * np.array(contract.weights or (1.0, -1.0)[: len(spots)])
