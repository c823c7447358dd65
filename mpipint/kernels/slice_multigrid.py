"""Multigrid for one sequential time step, in single precision.

The cycle is that of `kernels.multigrid`, for one real shift and without the exercised nodes. Here
the SIMD lanes hold different rows, so arrays are indexed [..., column, place]. Level l keeps its
row 2c, and apart from it its row 2c + 1, at place starts[l] + c. Unused places are 0, and so are
the columns on either side of the fields that the longest hop reaches.
"""

from typing import NamedTuple

import numpy as np

from mpipint.kernels.jit import In2, Mask2, Out2, Places1, Single2, Single3, Single4, helper, kernel
from mpipint.kernels.lanes import REAL_LANES, load, plus_real, reciprocal, store
from mpipint.kernels.lines import Lines
from mpipint.kernels.scalars import AGAINST_SUBNORMALS, unsigned

_EVEN, _ODD, _SPARE, _COARSE = range(4)


class Levels(NamedTuple):
    starts: Places1
    sizes: Places1
    """The number of even rows on each level."""
    tables: Single4
    """(even or odd, column, entry, place), with the entries of `Lines`."""
    restrictions: Single2
    """(3, place): the weights of the rows 2c − 1, 2c and 2c + 1 in the coarse row c."""
    held: Single3
    """(even or odd, column, place): 1 at a free node, and 0 at an exercised one."""
    fields: Single3
    """(4, column, place): the even and the odd rows, first of the right-hand side and then of the
    solution; the first solution on the odd rows; and the coarse solution on the even rows."""
    lines: Lines


@kernel
def tabulate(near: In2, start: int, tables: Single4) -> None:
    """Enter a level's table."""
    columns = tables.shape[1]
    for k in range(len(near)):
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
    margin = levels.lines.hops[-1]
    rows, scale = rhs.shape[1] // columns, 1 / size
    for i in range(rows):
        for j in range(columns):
            value = scale * rhs[0, unsigned(i * columns + j)] + AGAINST_SUBNORMALS
            f[unsigned(i & 1), margin + j, unsigned(starts[0] + (i >> 1))] = value
    for level in range(len(starts) - 1):
        _restrict(levels, level)
    room = np.zeros((2, f.shape[1], levels.sizes[0] + REAL_LANES), np.float32)
    for level in range(len(starts) - 1, -1, -1):
        if level + 1 < len(starts):
            _interleave(levels, level)
        if len(levels.lines.shape) == 1:
            _solve_rows(levels, level, shift, _ODD, _COARSE, _SPARE, room[0])
            _solve_rows(levels, level, shift, _EVEN, _SPARE, _EVEN, room[0])
            _solve_rows(levels, level, shift, _ODD, _EVEN, _ODD, room[0])
        else:
            _guess_odd_rows(levels, level)
            _correct_planes(levels, level, shift, _ODD, _COARSE, _SPARE, _SPARE, room)
            _correct_planes(levels, level, shift, _EVEN, _SPARE, _COARSE, _EVEN, room)
            _correct_planes(levels, level, shift, _ODD, _EVEN, _SPARE, _ODD, room)
    for i in range(rows):
        for j in range(columns):
            x[0, unsigned(i * columns + j)] = (
                size * f[unsigned(i & 1), margin + j, unsigned(starts[0] + (i >> 1))]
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


@helper
def _guess_odd_rows(levels: Levels, level: int) -> None:
    f, start, margin = levels.fields, levels.starts[level], levels.lines.hops[-1]
    for j in range(levels.tables.shape[1]):
        for c in range(start, start + levels.sizes[level], REAL_LANES):
            both = load(f, (_COARSE, margin + j, c)) + load(f, (_COARSE, margin + j, c + 1))
            store(f, (_SPARE, margin + j, c), 0.5 * load(levels.held, (_ODD, j, c)) * both)


@helper
def _correct_planes(
    levels: Levels,
    level: int,
    shift: float,
    rows: int,
    source: int,
    guess: int,
    to: int,
    room: Single3,
) -> None:
    """`_solve_rows` for rows of several axes: a `guess`, corrected as in `plane_smoother`."""
    t, f, held, lines = levels.tables[rows], levels.fields, levels.held[rows], levels.lines
    hops, x, ratios = lines.hops, room[0], room[1]
    start, size = levels.starts[level], levels.sizes[level]
    margin, count = hops[-1], len(hops)
    for j in range(len(t)):
        for c in range(start, start + size, REAL_LANES):
            up = c - 1 + rows
            total = load(f, (rows, margin + j, c)) - shift * load(f, (guess, margin + j, c))
            for k in range(count):
                there = margin + j + hops[unsigned(k)]
                term = load(t, (j, k, c)) * load(f, (source, there, up))
                term = term + load(t, (j, count + k, c)) * load(f, (guess, there, c))
                term = term + load(t, (j, 2 * count + k, c)) * load(f, (source, there, up + 1))
                total = total + term
            store(x, (margin + j, c - start), total)
    for axis in range(len(lines.strides)):
        stride, order, sides = lines.strides[axis], lines.orders[axis], 3 * count + 1 + 2 * axis
        for j in order:
            for c in range(start, start + size, REAL_LANES):
                here, last = (margin + j, c - start), (margin + j - stride, c - start)
                left, right = load(t, (j, sides, c)), load(t, (j, sides + 1, c))
                d = plus_real(load(t, (j, 3 * count, c)), shift)
                pivot = d + left + right - left * load(ratios, last)
                inverse = load(held, (j, c)) * reciprocal(pivot)
                given = d * load(x, here) if axis else load(x, here)
                store(ratios, here, right * inverse)
                store(x, here, inverse * (given + left * load(x, last)))
        for j in order[::-1]:
            for c in range(0, size, REAL_LANES):
                beyond = load(ratios, (margin + j, c)) * load(x, (margin + j + stride, c))
                store(x, (margin + j, c), load(x, (margin + j, c)) + beyond)
    for j in range(margin, margin + len(t)):
        for c in range(start, start + size, REAL_LANES):
            store(f, (to, j, c), load(f, (guess, j, c)) + load(x, (j, c - start)))
