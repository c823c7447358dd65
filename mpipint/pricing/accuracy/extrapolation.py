"""Richardson extrapolation from grids that double, and how far to trust it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mpipint.finance.contract import Contract
from mpipint.kernels.estimates import richardson
from mpipint.pricing.readout.reading import Reading


class Weights(NamedTuple):
    """Those in `estimate_of`. They were chosen on the tuning seeds of the seeded sets."""

    change: float
    irregularity: float
    unextrapolated: float


PLAIN = Weights(0.38, 3.5, 0.02)
RIDGED = Weights(0.3, 3.0, 0.07)
"""For a put on the maximum or a call on the minimum, whose errors are erratic."""
ROUGH = Weights(0.8, 3.5, 0.1)
"""For where extrapolation may leave an error of first order."""


def weights_for(contract: Contract) -> Weights:
    """Early exercise next to a step in the value, or a payoff's own shape, can lower the order."""
    is_european = contract.exercise == "european"
    if contract.payoff in ("max-put", "min-call") and not is_european:
        return RIDGED
    is_smooth = is_european and isinstance(contract.payoff, str) and not contract.barrier_times
    return PLAIN if contract.is_plain or is_smooth else ROUGH


def extrapolate(readings: Sequence[Reading]) -> Reading:
    """The last reading, improved by the one before. Greeks next to the boundary are left alone."""
    coarse, fine = readings[-2:] if len(readings) > 1 else (readings[0], readings[0])
    if fine.exercised:
        return fine
    greeks = {name: richardson(coarse.greeks[name], value) for name, value in fine.greeks.items()}
    greeks = fine.greeks if coarse.near_boundary or fine.near_boundary else greeks
    return replace(fine, price=richardson(coarse.price, fine.price), greeks=greeks)


def estimate_of(prices: Sequence[float], last_step: float, weights: Weights) -> float:
    """Of the error of `extrapolate`, from the prices on five grids that double in two steps. The
    last grid is `last_step` times as fine as the one before.

    They give three extrapolated prices. If all is smooth, those converge to fourth order, and the
    change from the first to the last says where the second must lie. By how much it does not is a
    sign of a lower order or of erratic errors. Some of the error before extrapolation counts too,
    since all three may agree by luck.
    """
    first, second, last = map(richardson, prices, prices[2:])
    expected = (last - first) * (last_step**4 - 1) / (2**4 - 1)
    return math.hypot(
        weights.change * (last - first),
        weights.irregularity * (last - second - expected),
        weights.unextrapolated * (prices[-1] - prices[-3]),
    )
