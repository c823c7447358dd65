"""Multigrid for one sequential time step in 2D, in single precision.

The cycle is that of `kernels.multigrid`, for one real shift and without the exercised nodes. Here
the SIMD lanes hold different rows, so arrays are indexed [..., column, place]. Level l keeps its
row 2c, and apart from it its row 2c + 1, at place starts[l] + c. Unused places are 0, and so is a
column on either side of the fields.
"""

from typing import NamedTuple

import numpy as np

from mpipint.kernels.jit import In2, Mask2, Out2, Places1, Single2, Single3, Single4, helper, kernel
from mpipint.kernels.lanes import REAL_LANES, load, plus_real, reciprocal, store
from mpipint.kernels.scalars import AGAINST_SUBNORMALS, unsigned

_EVEN, _ODD, _SPARE, _COARSE = range(4)


class Levels(NamedTuple):
    starts: Places1
    sizes: Places1
    """The number of even rows on each level."""
    tables: Single4
    """(even or odd, column, 9, place): the stencils."""
    restrictions: Single2
    """(3, place): the weights of the rows 2c − 1, 2c and 2c + 1 in the coarse row c."""
    held: Single3
    """(even or odd, column, place): 1 at a free node, and 0 at an exercised one."""
    fields: Single3
    """(4, column, place): the even and the odd rows, first of the right-hand side and then of the
    solution; the first solution on the odd rows; and the coarse solution on the even rows."""


@kernel
def tabulate(near: In2, start: int, tables: Single4) -> None:
    """Enter a level's stencil."""
    columns = tables.shape[1]
    for k in range(9):
        for i in range(near.shape[1] // columns):
            for j in range(columns):
                tables[i % 2, j, k, unsigned(start + i // 2)] = near[k, unsigned(i * columns + j)]


@helper
def follow(free: Mask2, levels: Levels) -> None:
    """Take up the policy. A coarse node is free if the fine node in its place is."""
    starts = levels.starts
    held = levels.held
    columns = levels.tables.shape[1]
    for i in range(free.shape[1] // columns):
        for j in range(columns):
            held[i % 2, j, unsigned(starts[0] + i // 2)] = free[0, unsigned(i * columns + j)]
    for level in range(1, len(starts)):
        for j in range(columns):
            for c in range(levels.sizes[level - 1]):
                fine = held[_EVEN, j, unsigned(starts[level - 1] + c)]
                held[unsigned(c & 1), j, unsigned(starts[level] + (c >> 1))] = fine


@helper
def correct(levels: Levels, shift: float, rhs: In2, size: float, x: Out2) -> None:
    """x from a right-hand side of about this size, by one cycle. Both are one slice."""
    starts = levels.starts
    f = levels.fields
    columns = levels.tables.shape[1]
    rows, scale = rhs.shape[1] // columns, 1 / size
    for i in range(rows):
        for j in range(columns):
            value = scale * rhs[0, unsigned(i * columns + j)] + AGAINST_SUBNORMALS
            f[unsigned(i & 1), j + 1, unsigned(starts[0] + (i >> 1))] = value
    for level in range(len(starts) - 1):
        _restrict(levels, level)
    pivots = np.empty((columns, levels.sizes[0] + REAL_LANES), np.float32)
    for level in range(len(starts) - 1, -1, -1):
        if level + 1 < len(starts):
            _interleave(levels, level)
        _solve_rows(levels, level, shift, _ODD, _COARSE, _SPARE, pivots)
        _solve_rows(levels, level, shift, _EVEN, _SPARE, _EVEN, pivots)
        _solve_rows(levels, level, shift, _ODD, _EVEN, _ODD, pivots)
    for i in range(rows):
        for j in range(columns):
            x[0, unsigned(i * columns + j)] = (
                size * f[unsigned(i & 1), j + 1, unsigned(starts[0] + (i >> 1))]
            )


@helper
def _restrict(levels: Levels, level: int) -> None:
    f = levels.fields
    w = levels.restrictions
    size = levels.sizes[level]
    start, coarse = levels.starts[level], levels.starts[level + 1]
    means = np.empty(size + REAL_LANES, np.float32)
    for j in range(1, f.shape[1] - 1):
        for c in range(start, start + size, REAL_LANES):
            odd = load(w, (0, c)) * load(f, (_ODD, j, c - 1))
            odd = odd + load(w, (2, c)) * load(f, (_ODD, j, c))
            store(means, (c - start,), odd + load(w, (1, c)) * load(f, (_EVEN, j, c)))
        for c in range(size):
            f[unsigned(c & 1), j, unsigned(coarse + (c >> 1))] = means[c]


@helper
def _interleave(levels: Levels, level: int) -> None:
    f = levels.fields
    start = levels.starts[level]
    coarse = levels.starts[level + 1]
    for j in range(1, f.shape[1] - 1):
        for c in range(levels.sizes[level]):
            f[_COARSE, j, unsigned(start + c)] = f[unsigned(c & 1), j, unsigned(coarse + (c >> 1))]


@helper
def _solve_rows(
    levels: Levels, level: int, shift: float, rows: int, source: int, to: int, pivots: Single2
) -> None:
    """The Thomas algorithm on the even or odd `rows`, with their neighbours from `source`."""
    t, f, held = levels.tables, levels.fields, levels.held
    start, columns = levels.starts[level], t.shape[1]
    stop = start + levels.sizes[level]
    for j in range(columns):
        for c in range(start, stop, REAL_LANES):
            up = c - 1 + rows
            total = load(f, (rows, j + 1, c))
            for k in range(3):
                above = load(t, (rows, j, k, c)) * load(f, (source, j + k, up))
                below = load(t, (rows, j, 6 + k, c)) * load(f, (source, j + k, up + 1))
                total = total + (above + below)
            left = load(t, (rows, j, 3, c))
            pivot = plus_real(-1.0 * load(t, (rows, j, 4, c)), shift)
            if j:
                pivot = pivot - left * load(pivots, (j - 1, c - start))
            pivot = load(held, (rows, j, c)) * reciprocal(pivot)
            store(pivots, (j, c - start), pivot * load(t, (rows, j, 5, c)))
            store(f, (to, j + 1, c), pivot * (total + left * load(f, (to, j, c))))
    for j in range(columns - 2, -1, -1):
        for c in range(start, stop, REAL_LANES):
            beyond = load(pivots, (j, c - start)) * load(f, (to, j + 2, c))
            store(f, (to, j + 1, c), load(f, (to, j + 1, c)) + beyond)
