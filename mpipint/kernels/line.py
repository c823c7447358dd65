"""Sequential time steps in 1D."""

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.jit import In2, In3, Out2, helper, kernel
from mpipint.kernels.scalars import fused, larger
from mpipint.kernels.spacetime import SLACK, beyond_round_off


@kernel
def advance(
    stencils: In3,
    weights: In2,
    source: In2,
    obstacle: In2,
    tolerance: float,
    first: int,
    values: Out2,
) -> tuple[int, int, float]:
    """Fill values[n + 2] from the two rows before it, for each row n ≥ `first` of `weights`.

    There is one stencil for all steps, or one for each.

    A Brennan-Schwartz sweep from the side where φ is higher solves a step whose exercise region
    is at that end. If the residual shows otherwise, policy iteration goes on from there.
    Returns the step at which it stopped, the solves made and the largest residual.
    """
    size = values.shape[1]
    pivots = np.empty(size)
    b = np.empty(size)
    r = np.empty(size)
    work = np.empty(size)
    from_left = obstacle[0, min(1, size - 1)] >= obstacle[0, max(size - 2, 0)]
    factored, solves, largest = 0.0, 0, 0.0
    for n in range(first, len(weights)):
        w0, w1, w2 = weights[n]
        g = source[min(n, len(source) - 1)]
        phi = obstacle[min(n, len(obstacle) - 1)]
        stencil = stencils[min(n, len(stencils) - 1)]
        factor = w0 != factored or len(stencils) > 1
        earlier = values[n]
        before = values[n + 1]
        u = values[n + 2]
        for i in range(size):
            b[i] = g[i] - w1 * before[i] - w2 * earlier[i]
        if from_left:
            _sweep(stencil[0], stencil[1], stencil[2], w0, factor, pivots, b, phi, u)
        else:
            _sweep(
                stencil[2, ::-1], stencil[1, ::-1], stencil[0, ::-1], w0, factor,
                pivots, b[::-1], phi[::-1], u[::-1],
            )  # fmt: skip
        factored = w0
        for attempt in range(size + 1):
            solves += 1
            residual, defect = _residual(stencil, w0, b, phi, u, r)
            if defect <= tolerance:
                break
            if attempt == size:
                return n, solves, largest
            _improve(stencil, w0, b, phi, r, SLACK * tolerance, work, u)
        largest = max(largest, residual)
    return len(weights), solves, largest


@helper
def _sweep(
    lower: Array,
    centre: Array,
    upper: Array,
    w0: float,
    factor: bool,
    pivots: Array,
    b: Array,
    phi: Array,
    u: Array,
) -> None:
    last = len(u) - 1
    if factor:
        pivots[last] = 1 / (w0 - centre[last])
        for i in range(last - 1, -1, -1):
            pivots[i] = 1 / (w0 - centre[i] - upper[i] * lower[i + 1] * pivots[i + 1])
    carried = 0.0
    for i in range(last, -1, -1):
        carried = fused(upper[i] * pivots[i], carried, b[i] * pivots[i])
        u[i] = carried
    carried = 0.0
    for i in range(last + 1):
        carried = max(fused(lower[i] * pivots[i], carried, u[i]), phi[i])
        u[i] = carried


@helper
def _residual(
    stencil: Array, w0: float, b: Array, phi: Array, u: Array, r: Array
) -> tuple[float, float]:
    """Set r = (w0 − L_h) u − b. Returns the residual and defect of `spacetime.assess`."""
    lower = stencil[0, 1:]
    centre = stencil[1]
    upper = stencil[2]
    r[0], above, after = 0.0, u[1:], r[1:]
    for i in range(len(after)):
        after[i] = lower[i] * u[i]
    for i in range(len(above)):
        r[i] += upper[i] * above[i]
    residual = defect = 0.0
    for i in range(len(u)):
        r[i] = (w0 - centre[i]) * u[i] - r[i] - b[i]
        gap = u[i] - phi[i]
        diagonal = max(w0 - centre[i], 1.0)
        residual = larger(residual, abs(min(r[i], gap)))
        defect = larger(defect, beyond_round_off(min(r[i], diagonal * gap), diagonal * u[i]))
    return residual, defect


@helper
def _improve(
    stencil: Array, w0: float, b: Array, phi: Array, r: Array, slack: float, ratios: Array, u: Array
) -> None:
    """One policy iteration, by the Thomas algorithm."""
    ratio = carried = 0.0
    for i in range(len(u)):
        diagonal = w0 - stencil[1, i]
        if r[i] - slack <= max(diagonal, 1.0) * (u[i] - phi[i]):
            pivot = 1 / (diagonal - stencil[0, i] * ratio)
            ratio = stencil[2, i] * pivot
            carried = (b[i] + stencil[0, i] * carried) * pivot
        else:
            ratio, carried = 0.0, phi[i]
        ratios[i], u[i] = ratio, carried
    for i in range(len(u) - 2, -1, -1):
        u[i] += ratios[i] * u[i + 1]
