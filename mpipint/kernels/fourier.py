"""The two stages of a split transform along time, as products with small matrices.

Series are (slices, nodes), with the nodes padded to a multiple of `WIDTH`. A BLAS spends most of
its time on such small matrices in repacking them, and takes three times as long.
"""

import numpy as np

from mpipint.arrays import AnyArray
from mpipint.kernels.jit import Real2, Real3, helper, kernel
from mpipint.kernels.lanes import REAL_LANES, load_wide, prefetch, store
from mpipint.kernels.scalars import unsigned

WIDTH = 2 * REAL_LANES
_TILE = 4 * WIDTH
"""The nodes that go through both stages together, so that they stay in the cache."""


@kernel
def transform(strands: Real3, groups: Real3, forward: bool, series: Real2) -> None:
    """In place. Each of the matrices `groups` mixes consecutive slices, and each of `strands` mixes
    evenly spaced ones. The strands come first if the direction is `forward`."""
    steps, nodes = len(strands) * strands.shape[1], series.shape[1]
    middle = np.empty((steps, _TILE), series.dtype)
    for first in range(0, nodes, _TILE):
        width = min(_TILE, nodes - first)
        for n in range(steps):
            for i in range(first + _TILE, first + 2 * _TILE, WIDTH):
                prefetch(series, (n, i))
        _stage(strands if forward else groups, forward, series, first, middle, 0, width)
        _stage(groups if forward else strands, not forward, middle, 0, series, first, width)


@helper
def _stage(
    matrices: AnyArray, spaced: bool, x: AnyArray, start: int, y: AnyArray, to: int, width: int
) -> None:
    """From `width` columns of x at `start`, to those of y at `to`. Four rows are made at a time,
    and the last row is made again where fewer are left."""
    count, order = matrices.shape[:2]
    step = count if spaced else 1
    for number in range(count):
        m, base = matrices[number], number if spaced else number * order
        for i in range(0, width, WIDTH):
            for a in range(0, order, 4):
                b, c, d = a + 1, min(a + 2, order - 1), min(a + 3, order - 1)
                term = load_wide(x, (base, start + i))
                ya, yb, yc, yd = m[a, 0] * term, m[b, 0] * term, m[c, 0] * term, m[d, 0] * term
                for k in range(1, order):
                    term = load_wide(x, (base + k * step, start + i))
                    ya = ya + m[unsigned(a), unsigned(k)] * term
                    yb = yb + m[unsigned(b), unsigned(k)] * term
                    yc = yc + m[unsigned(c), unsigned(k)] * term
                    yd = yd + m[unsigned(d), unsigned(k)] * term
                store(y, (base + a * step, to + i), ya)
                store(y, (base + b * step, to + i), yb)
                store(y, (base + c * step, to + i), yc)
                store(y, (base + d * step, to + i), yd)
