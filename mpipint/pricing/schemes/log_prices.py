"""What grids have in common whose axes are directions in the logarithms of several prices."""

from collections.abc import Sequence

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.contract import Contract
from mpipint.pricing.payoff import exercise_value
from mpipint.pricing.readout.greeks import named

LEAST_SPAN = 0.2
"""An axis with little diffusion must still be wide enough to take Greeks along. It is laid out for
at least this part of the deviation across the kink."""


def log_linear(spots: Array, matrix: Array, points: Sequence[Array]) -> Array:
    """(assets, ...): the prices with ln(S / spot) = matrix @ point."""
    prices = spots.reshape(-1, *(1,) * points[0].ndim)
    for direction, z in zip(matrix.T, points, strict=True):
        prices = prices * np.exp(np.multiply.outer(direction, z))
    return prices


def kink_shares(amounts: Array, strike: float) -> Array:
    """The kink of Σ amounts − K is where its positive terms balance the negative ones. Each
    amount's share of its side, with its sign, makes the kink's normal in log prices."""
    terms = np.append(amounts, -strike)
    sides = np.where(terms > 0, terms[terms > 0].sum(), -terms[terms < 0].sum() or 1)
    return np.asarray((terms / sides)[:-1])


def crossing(contract: Contract, origin: Array, direction: Array, low: float, high: float) -> float:
    """The x nearest to 0 at which ln S = origin + x direction is at the money; 0 if none is."""
    x = np.linspace(low, high, 2001)
    gain = exercise_value(contract, np.exp(origin[:, None] + np.outer(direction, x)))
    (cells,) = np.nonzero((gain[:-1] > 0) != (gain[1:] > 0))
    roots = x[cells] + (x[1] - x[0]) * gain[cells] / (gain[cells] - gain[cells + 1])
    return float(min(roots, key=abs, default=0.0))


def by_spots(spots: Array, gradient: Array, hessian: Array) -> dict[str, float]:
    """Deltas and gammas, from the derivatives by the log prices."""
    return named(gradient / spots, (hessian - np.diag(gradient)) / np.outer(spots, spots))
