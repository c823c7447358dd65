"""Multigrid for (λ_k − L_h) x_k = b_k, on all frequencies at once, in single precision.

Fields are (row, column, frequency), with the frequencies padded to a multiple of `LANES`. Tables
are (nodes, entries), as in `Lines`. Neighbours beyond an edge are clamped to it: their weight is 0.

The smoother, which is for 2D, solves whole rows exactly, with each frequency's own shift. It is
thus an analytic function of λ, and that keeps Step (c) from magnifying its error by 1/α.
"""

from typing import Any, NamedTuple

import numpy as np

from mpipint.arrays import AnyArray
from mpipint.kernels.jit import (
    In2,
    Index1,
    Out2,
    Single2,
    SingleComplex1,
    SingleComplex3,
    helper,
    kernel,
)
from mpipint.kernels.lanes import (
    LANES,
    length,
    load,
    load_like,
    load_wide,
    plus_real,
    reciprocal,
    store,
)
from mpipint.kernels.scalars import AGAINST_SUBNORMALS, unsigned

OVERLAP = 2
"""The rows that `smooth` needs on either side of those it makes."""
_TILE = 512
"""The nodes that change their layout at a time."""
_CHAINS = 8
"""Recurrences that must run side by side to keep the processor busy."""


class Strip(NamedTuple):
    """Some rows of a level's field, beginning with row `first`."""

    field: SingleComplex3
    first: int


@kernel
def interleave(parts: In2, lanes: Single2) -> None:
    """From (parts, nodes) to (nodes, lanes), with next to 0 in the lanes that are left over."""
    for first in range(0, len(lanes), _TILE):
        tile = lanes[first : first + _TILE]
        if len(parts) < lanes.shape[1]:
            tile[:] = AGAINST_SUBNORMALS
        for k in range(0, len(parts) - 1, 2):
            re, im = parts[k, first:], parts[k + 1, first:]
            for i in range(len(tile)):
                tile[unsigned(i), unsigned(k)] = re[unsigned(i)]
                tile[unsigned(i), unsigned(k + 1)] = im[unsigned(i)]
        if len(parts) == 1:
            tile[:, 0] = parts[0, first : first + _TILE]


@kernel
def separate(lanes: Single2, parts: Out2) -> None:
    """The inverse of `interleave`."""
    for first in range(0, len(lanes), _TILE):
        tile = lanes[first : first + _TILE]
        for k in range(len(parts)):
            out = parts[k, first:]
            for i in range(len(tile)):
                out[unsigned(i)] = tile[unsigned(i), unsigned(k)]


@kernel
def restrict(weights: In2, fine: Strip, coarse: Strip) -> None:
    """Make each coarse row a weighted mean of three fine ones. Those beyond the strip are 0."""
    source, target = fine.field, coarse.field
    last = len(source) - 1
    for c in range(len(target)):
        i = 2 * (coarse.first + c) - fine.first
        w0 = np.float32(weights[c, 0] * (0 <= i - 1 <= last))
        w1 = np.float32(weights[c, 1] * (0 <= i <= last))
        w2 = np.float32(weights[c, 2] * (0 <= i + 1 <= last))
        up, middle, down = min(max(i - 1, 0), last), min(max(i, 0), last), min(max(i + 1, 0), last)
        for k in range(0, source.shape[1] * source.shape[2], LANES):
            ends = w0 * load(source, (up, 0, k)) + w2 * load(source, (down, 0, k))
            store(target, (c, 0, k), ends + w1 * load(source, (middle, 0, k)))


@kernel
def add_rows(parts: SingleComplex3, rows: Index1, field: SingleComplex3) -> None:
    for n, row in enumerate(rows):
        for k in range(0, field.shape[1] * field.shape[2], LANES):
            store(field, (row, 0, k), load(field, (row, 0, k)) + load(parts, (n, 0, k)))


@kernel
def smooth(table: Single2, shifts: SingleComplex1, coarse: Strip, fine: Strip) -> None:
    """Replace the right-hand side in `fine` by a solution, starting from the `coarse` one.

    The odd rows are solved between the coarse rows, which also interpolates those. Then come the
    even rows, and the odd ones again. The three stages follow each other down the grid, a few rows
    at a time, so that the field passes through the cache only once.
    """
    if len(shifts) % (2 * LANES):
        _smooth(table, shifts, coarse, fine, load(shifts, (0,)))
    else:
        _smooth(table, shifts, coarse, fine, load_wide(shifts, (0,)))


@helper
def _smooth(table: AnyArray, shifts: AnyArray, coarse: Strip, fine: Strip, vector: Any) -> None:
    rows, columns, width = fine.field.shape
    size = columns * width
    top = len(coarse.field) - 1
    batch = max(_CHAINS * length(vector) // width, 1)
    ring = batch + 1
    b = fine.field.reshape(-1)
    odd = np.zeros(ring * size, np.complex64)
    guess = coarse.field.reshape(-1)
    ratios = np.empty(batch * size, np.complex64)
    lines = np.empty((batch, 5), np.int64)
    for begin in range(fine.first // 2, (fine.first + rows) // 2 + 1, batch):
        for stage in range(3):
            count = 0
            for c in range(begin, begin + batch):
                i = 2 * c + 1 - stage - fine.first
                if not 0 <= i < rows:
                    continue
                if stage == 0:
                    up = c - coarse.first
                    down = c + 1 - coarse.first
                    to = c % ring
                    up, down = min(max(up, 0), top), min(max(down, 0), top)
                elif stage == 1:
                    up, down, to = (c - 1) % ring, c % ring, i
                else:
                    up = max(i - 1, 0)
                    down = min(i + 1, rows - 1)
                    to = i
                lines[count, 0] = i * columns
                lines[count, 1] = i * size
                lines[count, 2] = up * size
                lines[count, 3] = down * size
                lines[count, 4] = to * size
                count += 1
            source = guess if stage == 0 else odd if stage == 1 else b
            x = odd if stage == 0 else b
            _solve_rows(table, shifts, b, lines[:count], source, x, ratios, columns, vector)


@helper
def _solve_rows(
    table: AnyArray,
    shifts: AnyArray,
    b: AnyArray,
    lines: AnyArray,
    source: AnyArray,
    x: AnyArray,
    ratios: AnyArray,
    columns: int,
    v: Any,
) -> None:
    """The Thomas algorithm on some rows, given their neighbours, on vectors like `v`.

    The fields are flat. Each of `lines` says where a row begins in the table, in b, in `source`
    for the rows above and below, and in x.
    """
    width, t = len(shifts), table
    for j in range(columns):
        left = -width if j else 0
        right = width if j < columns - 1 else 0
        for m in range(len(lines)):
            n = lines[m, 0]
            rhs = lines[m, 1]
            up = lines[m, 2]
            down = lines[m, 3]
            to = lines[m, 4]
            n, own = unsigned(n + j), m * columns * width
            s0 = t[n, 0]
            s1 = t[n, 1]
            s2 = t[n, 2]
            s3 = t[n, 3]
            s4 = t[n, 4]
            s5 = t[n, 5]
            s6 = t[n, 6]
            s7 = t[n, 7]
            s8 = t[n, 8]
            for frequency in range(0, width, length(v)):
                k = j * width + frequency
                above = load_like(b, (rhs + k,), v) + s0 * load_like(source, (up + k + left,), v)
                above = above + s1 * load_like(source, (up + k,), v)
                above = above + s2 * load_like(source, (up + k + right,), v)
                below = s6 * load_like(source, (down + k + left,), v)
                below = below + s7 * load_like(source, (down + k,), v)
                below = below + s8 * load_like(source, (down + k + right,), v)
                total = above + below
                pivot = plus_real(load_like(shifts, (frequency,), v), -s4)
                if j:
                    total = total + s3 * load_like(x, (to + k + left,), v)
                    pivot = pivot - s3 * load_like(ratios, (own + k + left,), v)
                inverse = reciprocal(pivot)
                store(ratios, (own + k,), s5 * inverse)
                store(x, (to + k,), inverse * total)
    for here in range((columns - 1) * width - length(v), -1, -length(v)):
        for m in range(len(lines)):
            to = lines[m, 4] + here
            ratio = load_like(ratios, (m * columns * width + here,), v)
            store(x, (to,), load_like(x, (to,), v) + ratio * load_like(x, (to + width,), v))
