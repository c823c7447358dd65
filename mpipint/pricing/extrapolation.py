"""Richardson extrapolation over grids that double, and how far to trust it."""

from collections.abc import Sequence
from dataclasses import replace

from mpipint.pricing.reading import Reading


def richardson(coarse: float, fine: float) -> float:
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


def discretisation_error(readings: Sequence[Reading]) -> float:
    """An estimate of the error of `extrapolate`, from at least three grids.

    The last change in the extrapolated price bounds the error at any order from 1 up. But the free
    boundary makes errors erratic, so that change can be small by luck. It is therefore held up by
    an eighth of the change before it, and by an eighth of the last change in the raw price.
    """
    prices = [reading.price for reading in readings]
    limits = list(map(richardson, prices, prices[1:]))
    before = limits[-2] - limits[-3] if len(limits) > 2 else (prices[1] - prices[0]) / 4
    change = max(abs(limits[-1] - limits[-2]), abs(before) / 8, abs(prices[-1] - prices[-2]) / 8)
    return change + readings[-1].doubt
