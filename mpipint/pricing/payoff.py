"""Payoffs on arrays of asset prices, whose first axis counts the assets."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.contract import Contract

Maximum = Callable[[Array, Array | float], Array]


def exercise_value(contract: Contract, prices: Array, maximum: Maximum = np.maximum) -> Array:
    """U − K for a call and K − U for a put."""
    match contract.underlying:
        case "":
            underlying = prices[0]
        case "max":
            underlying = reduce(maximum, prices)
        case "min":
            underlying = -reduce(maximum, -prices)
        case "geometric":
            underlying = np.prod(prices ** (1 / len(prices)), axis=0)
        case _:
            underlying = reduce(np.add, map(np.multiply, weights(contract), prices))
    result: Array = (
        underlying - contract.strike if contract.sign > 0 else contract.strike - underlying
    )
    return result


def payoff(contract: Contract, prices: Array, maximum: Maximum = np.maximum) -> Array:
    return maximum(exercise_value(contract, prices, maximum), 0.0)


def weights(contract: Contract) -> Sequence[float]:
    """Those of a basket or a spread."""
    return contract.weights or (1.0, -1.0)


def slopes(contract: Contract, spots: Sequence[float]) -> Array:
    """The derivative of `exercise_value` by each asset. Assets that tie for an extreme share it."""
    prices = np.array(spots)
    match contract.underlying:
        case "min" | "max":
            extreme = prices == (min if contract.underlying == "min" else max)(spots)
            by_level = extreme / extreme.sum()
        case "geometric":
            by_level = np.prod(prices ** (1 / len(spots))) / (len(spots) * prices)
        case _:
            by_level = np.array(weights(contract)[: len(spots)])
    return np.asarray(contract.sign * by_level)


def bends(contract: Contract, spots: Sequence[float]) -> Array:
    """The second derivatives of `exercise_value`, away from its kinks."""
    if contract.underlying != "geometric":
        return np.zeros((len(spots), len(spots)))
    first = slopes(contract, spots)
    return np.outer(first, 1 / np.array(spots)) / len(spots) - np.diag(first / spots)
