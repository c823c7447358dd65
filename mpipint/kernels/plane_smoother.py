"""The smoother of `kernels.multigrid` for three or four axes, where a row is a plane or a box.

It has the same three stages. A row cannot be solved exactly here, so each stage corrects it by the
product of line solves that `Lines` describes.
"""

import numpy as np

from mpipint.arrays import AnyArray
from mpipint.kernels.jit import Single2, SingleComplex1, helper, kernel
from mpipint.kernels.lanes import LANES, load, plus_real, reciprocal, store
from mpipint.kernels.lines import Lines
from mpipint.kernels.multigrid import Strip
from mpipint.kernels.scalars import unsigned

_RING = 4
"""The rows of the solution that the stages need at a time."""


@kernel
def smooth(
    lines: Lines, table: Single2, shifts: SingleComplex1, coarse: Strip, fine: Strip
) -> None:
    """Replace the right-hand side in `fine` by a solution, starting from the `coarse` one."""
    rows, columns, _ = fine.field.shape
    margin, top = lines.hops[-1], len(coarse.field) - 1
    x = np.zeros((_RING, columns + 2 * margin, LANES), np.complex64)
    change, ratios = np.zeros((2, columns + 2 * margin, LANES), np.complex64)
    half = np.float32(0.5)
    for lane in range(0, len(shifts), LANES):
        for c in range(fine.first // 2, (fine.first + rows) // 2 + 1):
            up = min(max(c - coarse.first, 0), top)
            down = min(max(c + 1 - coarse.first, 0), top)
            for j in range(columns):
                above, below = (
                    load(coarse.field, (up, j, lane)),
                    load(coarse.field, (down, j, lane)),
                )
                store(x, (2 * c % _RING, margin + j, 0), above)
                store(x, ((2 * c + 1) % _RING, margin + j, 0), half * (above + below))
            for stage in range(3):
                row = 2 * c + 1 - stage
                i = row - fine.first
                if not 0 <= i < rows:
                    continue
                own, b = x[row % _RING], fine.field[i]
                t = table[i * columns : (i + 1) * columns]
                before = x[(row - 1) % _RING]
                if stage == 0:  # the row after is not in the ring yet
                    for j in range(columns):
                        store(ratios, (margin + j, 0), load(coarse.field, (down, j, lane)))
                after = ratios if stage == 0 else x[(row + 1) % _RING]
                _residual(lines.hops, t, shifts, lane, b, before, own, after, change)
                _solve_lines(lines, t, shifts, lane, change, ratios)
                for j in range(columns):
                    value = load(own, (margin + j, 0)) + load(change, (margin + j, 0))
                    store(own, (margin + j, 0), value)
                    if stage:
                        store(b, (j, lane), value)


@helper
def _residual(
    hops: AnyArray,
    t: AnyArray,
    shifts: AnyArray,
    lane: int,
    b: AnyArray,
    before: AnyArray,
    own: AnyArray,
    after: AnyArray,
    out: AnyArray,
) -> None:
    """b − (λ − L_h) x on one row, given the row and its two neighbours."""
    margin, count = hops[-1], len(hops)
    shift = load(shifts, (lane,))
    for j in range(len(t)):
        n = unsigned(j)
        total = load(b, (j, lane)) - shift * load(own, (margin + j, 0))
        for k in range(count):
            there = margin + j + hops[unsigned(k)], 0
            term = t[n, unsigned(k)] * load(before, there)
            term = term + t[n, unsigned(count + k)] * load(own, there)
            total = total + (term + t[n, unsigned(2 * count + k)] * load(after, there))
        store(out, (margin + j, 0), total)


@helper
def _solve_lines(
    lines: Lines, t: AnyArray, shifts: AnyArray, lane: int, x: AnyArray, ratios: AnyArray
) -> None:
    """The Thomas algorithm along each axis of a row in turn, in place."""
    margin, first = lines.hops[-1], 3 * len(lines.hops)
    shift = load(shifts, (lane,))
    for axis in range(len(lines.strides)):
        stride, order = lines.strides[axis], lines.orders[axis]
        sides = unsigned(first + 1 + 2 * axis)
        for q in range(len(order)):
            j = order[unsigned(q)]
            n, here, last = unsigned(j), (margin + j, 0), (margin + j - stride, 0)
            left, right = t[n, sides], t[n, sides + unsigned(1)]
            d = plus_real(shift, t[n, unsigned(first)])
            inverse = reciprocal(plus_real(d, left + right) - left * load(ratios, last))
            given = d * load(x, here) if axis else load(x, here)
            store(ratios, here, right * inverse)
            store(x, here, inverse * (given + left * load(x, last)))
        for q in range(len(order) - 1, -1, -1):
            j = margin + order[unsigned(q)]
            store(x, (j, 0), load(x, (j, 0)) + load(ratios, (j, 0)) * load(x, (j + stride, 0)))
