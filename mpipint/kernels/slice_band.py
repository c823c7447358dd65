"""Relaxation in the band of a single slice. Here the SIMD lanes hold consecutive nodes."""

import numpy as np

from mpipint.arrays import AnyArray
from mpipint.kernels.band import OVER_RELAXATION
from mpipint.kernels.jit import In2, Index1, Out2, kernel
from mpipint.kernels.lanes import REAL_LANES, load, maximum, plus_real, reciprocal, store
from mpipint.kernels.scalars import unsigned
from mpipint.kernels.spacetime import Matrix, straddles


@kernel
def cover(matrix: Matrix, nodes: Index1, size: int) -> AnyArray:
    """The first nodes of vectors that cover the `nodes`, but for a few at the ends of the slice.

    `size` counts the slice's ghosts too.
    """
    starts = np.empty(len(nodes), np.int64)
    count = 0
    end = 0
    hops = matrix.hops
    last = matrix.stencil.shape[1] - REAL_LANES
    for i in nodes:
        if end <= i <= last:
            j = matrix.offset + i
            if hops[-1] <= j <= size - hops[-1] - REAL_LANES or not straddles(hops, j, size):
                starts[count] = i
                count = count + 1
                end = i + REAL_LANES
    return starts[:count].copy()


@kernel
def relax(
    matrix: Matrix, starts: Index1, past: In2, source: In2, obstacle: In2, sweeps: int, x: Out2
) -> None:
    """Projected over-relaxation of x, which has ghosts, forwards and backwards in turn.

    A vector's nodes move together, so their coupling to each other is not over-relaxed. Drift damps
    the steps as in `band.relax`.
    """
    s, hops, _, far, far_values, weights, offset, _, _ = matrix
    w0, w1, w2 = weights[0]
    middle = len(s) // 2
    size = x.shape[1]
    given = source[0]
    if len(far_values):
        added = source[0].copy()
        for entry in range(len(far_values)):
            added[far[0, entry]] += far_values[entry] * x[0, offset + far[1, entry]]
        given = added

    # Each vector's weights, right-hand side and floor, side by side and scaled by its step.
    rows = np.empty((len(starts), len(s) + 2, REAL_LANES))
    for q, i in enumerate(starts):
        centre = load(s, (middle, i))
        zero = 0.0 * centre
        sides = maximum(load(s, (middle - 1, i)) + load(s, (middle + 1, i)), zero)
        damping = sides + (1 / OVER_RELAXATION) * maximum(zero - centre - sides, zero)
        for k in range(middle):
            drift = load(s, (k, i)) - load(s, (2 * middle - k, i))
            damping = damping + 0.5 * maximum(drift, zero - drift)
        step = reciprocal(plus_real(damping, w0))
        for k in range(len(s)):
            store(rows, (q, k, 0), step * load(s, (k, i)))
        store(rows, (q, middle, 0), step * (centre + damping))
        rhs = load(given, (i,)) - (w1 * load(past, (1, i)) + w2 * load(past, (0, i)))
        store(rows, (q, len(s), 0), step * rhs)
        store(rows, (q, len(s) + 1, 0), load(obstacle, (0, i)))

    for sweep in range(sweeps):
        for n in range(len(starts)):
            q = len(starts) - 1 - n if sweep % 2 else n
            j = offset + starts[unsigned(q)]
            total = load(rows, (q, len(s), 0))
            for k in range(len(s)):
                there = j + hops[unsigned(k)]
                total = total + load(rows, (q, k, 0)) * load(
                    x, (0, there if 0 <= there < size else j)
                )
            store(x, (0, j), maximum(total, load(rows, (q, len(s) + 1, 0))))
