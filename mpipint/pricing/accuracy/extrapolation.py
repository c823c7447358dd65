"""Richardson extrapolation over grids that double, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.contract import Contract
from mpipint.pde.mesh import Mesh
from mpipint.pricing.readout.reading import Reading

Values = TypeVar("Values", float, Array)

_INTERACTION = 4
"""The axes' errors add up once the grids are fine enough to extrapolate, so it counts heavily."""


class EstimateWeights(NamedTuple):
    """The weights in the error estimate. They were chosen on the tuning seeds of the market sets
    and of random one-asset contracts, so that the worst error there is 0.8 of its estimate."""

    change: float
    share: float

    @classmethod
    def of(cls, mesh: Mesh, contract: Contract, fine_steps: bool) -> "EstimateWeights":
        """On coarse grids extrapolation leaves an error of order 1.5 or more, which is at most
        0.55 of its last change. With `fine_steps` the start of the free boundary makes it order 1.

        In 1D no second axis averages erratic errors out. A separable problem without a free
        boundary has none at all. On a mesh that is not tuned, order 1.6 is expected of a smooth
        value, and no more than order 1 with a barrier or with the exercise of any payoff.
        """
        is_smooth = contract.exercise == "european" and not contract.barrier
        if not mesh.is_tuned and is_smooth and isinstance(contract.payoff, str):
            return cls(change=0.5, share=1 / 200)
        if not (mesh.is_tuned or contract.is_plain):
            return cls(change=1.0, share=1 / 70 if contract.is_vanilla else 1 / 40)
        share = 1 / 70 if len(mesh.axes) == 1 else 1 / 100
        if mesh.chart.is_separable and is_smooth:
            share = 1 / 200
        return cls(change=1.0 if fine_steps else 0.7, share=share)


def richardson(coarse: Values, fine: Values) -> Values:
    """The limit of a second-order sequence."""
    return fine + (fine - coarse) / 3


def extrapolate(readings: Sequence[Reading]) -> Reading:
    """The last reading, improved by the one before. Greeks next to the boundary are left alone."""
    coarse, fine = readings[-2:] if len(readings) > 1 else (readings[0], readings[0])
    if fine.exercised:
        return fine
    greeks = {name: richardson(coarse.greeks[name], value) for name, value in fine.greeks.items()}
    greeks = fine.greeks if coarse.near_boundary or fine.near_boundary else greeks
    return replace(fine, price=richardson(coarse.price, fine.price), greeks=greeks)


def estimate_of(
    prices: Sequence[Any], parts: Sequence[Any], weights: EstimateWeights, doubt: float = 0.0
) -> Any:
    """An estimate of the error of `extrapolate`, from the prices on three grids that double along
    every axis. They may be arrays.

    `parts` are the changes in the first grid's price when one axis at a time is doubled. `doubt`
    is added to their sizes.

    The change in the extrapolated price measures the error, but can be small by luck: the errors
    of the axes differ in sign, and the free boundary makes them erratic. So it is combined with a
    share of what cannot cancel: the sizes of the parts, and of their interaction.
    """
    first, second, third = prices
    change = richardson(second, third) - richardson(first, second)
    interaction = second - first - sum(parts)
    sizes = sum(map(abs, parts)) + _INTERACTION * abs(interaction) + doubt
    return np.hypot(weights.change * change, weights.share * sizes)
