"""Vega and rho of options in bulk, as differences of prices.

The functions get the `size` of the finest grid that gave the prices, in space and in time, and the
`finest` readings of all options.
"""

import math

import numpy as np

from mpipint.arrays import AnyArray, Array, Indices
from mpipint.kernels.bulk_reading import is_clear
from mpipint.kernels.bulk_steps import solve
from mpipint.kernels.bulk_terms import Batch, Record
from mpipint.kernels.estimates import richardson
from mpipint.kernels.jit import helper

_LEAST_SPACE, _LEAST_TIME = 16, 8
_TINY = 1e-6
"""No iteration leaves an error here, so a bump can be too small to reach another regime."""
_NOISY, _CLOSE = 2e-7, 0.4
"""A tiny bump also gives the slope of the staircase's error, which averages out over a wide one.
That is taken where the error is above, or the free boundary is within, these parts of the spot's
standard deviation."""
_CELLS = 1.0, 3.0
"""By how many cells a wide bump moves the free boundary. Within that, it stops at the spot."""
_WIDEST_VOL, _WIDEST_RATE = 0.02, 1e-3
"""The first is a part of the volatility."""


@helper
def add_rough_vegas(
    batch: Batch, axes: AnyArray, some: Indices, size: Indices, finest: AnyArray, answers: AnyArray
) -> None:
    tiny = np.full(len(some), _TINY)
    moved = solve(_bumped(batch, some, True, tiny), axes, some, size[0], size[1])
    for k, n in enumerate(some):
        answers[n].vega = (moved[k].price - finest[n].price) / _TINY


@helper
def add_vegas_and_rhos(
    batch: Batch, axes: AnyArray, some: Indices, size: Indices, finest: AnyArray, answers: AnyArray
) -> None:
    space, time = max(size[0], _LEAST_SPACE), max(size[1], _LEAST_TIME)
    noisy = np.array([_is_noisy(batch.options[n], axes[n], finest[n]) for n in some])
    for is_noisy in (False, True):
        own = some[noisy == is_noisy]
        base, tiny = _pair(batch, axes, own, space, time), np.full(len(own), _TINY)
        for by_vol in (True, False):
            low, high = base, _pair(_bumped(batch, own, by_vol, tiny), axes, own, space, time)
            widths = tiny
            if is_noisy:
                wide = _wide_bumps(batch, axes, own, by_vol, base[1], high[1])
                low = _pair(_bumped(batch, own, by_vol, -wide), axes, own, space, time)
                high = _pair(_bumped(batch, own, by_vol, wide), axes, own, space, time)
                widths = 2 * wide
            for k, n in enumerate(own):
                rise = high[1][k].price - low[1][k].price
                if is_clear(base[0][k], base[1][k]):
                    rise = richardson(high[0][k].price - low[0][k].price, rise)
                if by_vol:
                    answers[n].vega = rise / widths[k]
                else:
                    answers[n].rho = rise / widths[k] * _towards_waiting(batch.options[n])


@helper
def _is_noisy(option: Record, axis: Record, reading: Record) -> bool:
    spread = option.spot * axis.deviation
    is_close = abs(reading.delta - option.sign) < _CLOSE * spread * reading.gamma
    return reading.staircase > (0.0 if is_close else _NOISY * spread)


@helper
def _pair(
    batch: Batch, axes: AnyArray, some: Indices, space: int, time: int
) -> tuple[AnyArray, AnyArray]:
    """The readings of a grid's half, and its own."""
    coarse = solve(batch, axes, some, space // 2, time // 2)
    return coarse, solve(batch, axes, some, space, time)


@helper
def _wide_bumps(
    batch: Batch, axes: AnyArray, some: Indices, by_vol: bool, base: AnyArray, moved: AnyArray
) -> Array:
    """From the readings before and after a tiny one.

    Near the boundary, the premium is a parabola that moves with it. So delta and gamma tell how
    far away the boundary is, and how fast it moves.
    """
    bumps = np.empty(len(some))
    for k, n in enumerate(some):
        option, axis, gamma = batch.options[n], axes[n], max(base[k].gamma, 1e-100)
        rise = (moved[k].price - base[k].price) / (option.spot * axis.deviation)
        speed = math.hypot(rise, moved[k].delta - base[k].delta) / _TINY / gamma
        stretch = option.spot * math.hypot(axis.width, axis.centre)
        cell = stretch * (axis.last - axis.first) / base[k].intervals
        distance = abs(base[k].delta - option.sign) / gamma
        move = min(max(distance, _CELLS[0] * cell), _CELLS[1] * cell)
        vol = axis.deviation / math.sqrt(option.maturity)
        widest = _WIDEST_VOL * vol if by_vol else _WIDEST_RATE
        bumps[k] = max(min(move / (speed + 1e-100), widest), _TINY)
    return bumps


@helper
def _bumped(batch: Batch, some: Indices, by_vol: bool, bumps: Array) -> Batch:
    """The rate moves the way that makes the holder wait, where the price is smooth."""
    options = batch.options.copy()
    for k, n in enumerate(some):
        option = options[n]
        if by_vol:
            option.vol += bumps[k]
        else:
            option.rate += bumps[k] * _towards_waiting(option)
            option.payout += bumps[k] * _towards_waiting(option) * option.futures
    return Batch(options, batch.periods, batch.tables)


@helper
def _towards_waiting(option: Record) -> float:
    return -1.0 if option.futures else option.sign
