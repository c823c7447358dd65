"""Derivatives of options in bulk as differences of prices, where an adjoint solve will not do.

A `size` is that of a grid in space and in time. Readings are those of `bulk_steps.solve`.
"""

import math

import numpy as np

from mpipint.arrays import AnyArray, Array, Indices
from mpipint.kernels.bulk_reading import EXERCISED, is_clear
from mpipint.kernels.bulk_steps import solve
from mpipint.kernels.bulk_terms import Batch
from mpipint.kernels.estimates import RATE_BUMP, VOL_BUMP, richardson
from mpipint.kernels.jit import helper

_TINY = 1e-6


@helper
def add_rough_vegas(
    batch: Batch, axes: AnyArray, some: Indices, size: Indices, unmoved: AnyArray, answers: AnyArray
) -> None:
    """For Newton's method. One more solve fills the SIMD lanes, and costs less than an adjoint."""
    moved = solve(
        _bumped(batch, some, np.full(len(some), _TINY), 0.0), axes, some, size[0], size[1]
    )
    for k, n in enumerate(some):
        answers[n, 0].vega = (moved[k, 0].price - unmoved[n, 0].price) / _TINY


@helper
def add_at_all_moves(
    batch: Batch, axes: AnyArray, some: Indices, size: Indices, grids: AnyArray, answers: AnyArray
) -> None:
    """Vega, rho, vanna and volga. `grids` begin with the readings of this size, doubled twice.

    An adjoint would serve only one spot. Volga is the finer grid's: extrapolation adds noise.
    """
    bumps = np.array([axes[n].deviation / math.sqrt(batch.options[n].maturity) for n in some])
    bumps *= VOL_BUMP
    for level, extrapolating in enumerate((richardson(1.0, 0.0), richardson(0.0, 1.0))):
        space, time = size[0] << level, size[1] << level
        up = solve(_bumped(batch, some, bumps, 0.0), axes, some, space, time)
        down = solve(_bumped(batch, some, -bumps, 0.0), axes, some, space, time)
        waiting = solve(_bumped(batch, some, 0 * bumps, RATE_BUMP), axes, some, space, time)
        for k, n in enumerate(some):
            side = -1.0 if batch.options[n].futures else batch.options[n].sign
            for m in range(len(batch.moves)):
                if grids[n, 2, m].place == EXERCISED:
                    continue
                weight = extrapolating if is_clear(grids[n, 0, m], grids[n, 1, m]) else level
                answer, price, bump = answers[n, m], grids[n, level, m].price, bumps[k]
                answer.vega += weight * (up[k, m].price - down[k, m].price) / (2 * bump)
                answer.vanna += weight * (up[k, m].delta - down[k, m].delta) / (2 * bump)
                answer.volga = (up[k, m].price - 2 * price + down[k, m].price) / bump**2
                answer.rho += weight * (waiting[k, m].price - price) / (side * RATE_BUMP)


@helper
def _bumped(batch: Batch, some: Indices, vols: Array, rate: float) -> Batch:
    """The rate moves the way that makes the holder wait, where the price is smooth."""
    options = batch.options.copy()
    for k, n in enumerate(some):
        option = options[n]
        option.vol += vols[k]
        option.rate += -rate if option.futures else rate * option.sign
        option.payout -= rate * option.futures
    return Batch(options, batch.periods, batch.tables, batch.moves)
