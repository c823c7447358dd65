"""Multigrid for one sequential time step, in single precision.

The cycle is that of `kernels.multigrid`, for one real shift and without the exercised nodes. Here
the SIMD lanes hold different rows, so arrays are indexed [..., column, place]. Level l keeps its
row 2c, and apart from it its row 2c + 1, at place starts[l] + c. It has whole pairs of vectors.
Unused places are 0, and so are the columns on either side of the fields that the longest hop
reaches.
"""

from typing import Any, NamedTuple

import numpy as np

from mpipint.kernels.jit import In2, Places1, Single2, Single3, helper, kernel
from mpipint.kernels.lanes import (
    REAL_LANES,
    evens,
    load,
    merged_high,
    merged_low,
    odds,
    plus_real,
    reciprocal,
    store,
)
from mpipint.kernels.lines import Lines
from mpipint.kernels.scalars import unsigned

_EVEN, _ODD, _SPARE, _COARSE = range(4)


class Levels(NamedTuple):
    starts: Places1
    sizes: Places1
    """The number of even rows on each level."""
    tables: Single3
    """(vector, entry, lane), with the entries of `Lines`. The vectors are in the order of their
    use: by level, even or odd, column and place."""
    first_vectors: Places1
    """Of each level in the tables."""
    restrictions: Single2
    """(3, place): the weights of the rows 2c − 1, 2c and 2c + 1 in the coarse row c."""
    held: Single3
    """(even or odd, column, place): 1 at a free node, and 0 at an exercised one."""
    fields: Single3
    """(4, column, place): the even and the odd rows, first of the right-hand side and then of the
    solution; the first solution on the odd rows; and the coarse solution on the even rows."""
    lines: Lines


@kernel
def tabulate(near: In2, level: int, levels: Levels) -> None:
    """Enter a level's table."""
    columns, tables = levels.held.shape[1], levels.tables
    for i in range(near.shape[1] // columns):
        first, count = _vectors(levels, level, i % 2)
        first, lane = first + i // 2 // REAL_LANES, unsigned(i // 2 % REAL_LANES)
        for j in range(columns):
            for k in range(len(near)):
                tables[unsigned(first + j * count), k, lane] = near[k, unsigned(i * columns + j)]


@helper
def _vectors(levels: Levels, level: int, rows: int) -> tuple[int, int]:
    """In the tables, the first vector of the even or odd `rows`, and how many a column has."""
    count = (levels.sizes[level] + REAL_LANES - 1) // REAL_LANES
    return levels.first_vectors[level] + rows * levels.held.shape[1] * count, count


@helper
def follow(levels: Levels) -> None:
    """Take up the finest level's policy. A coarse node is free if the fine node in its place is."""
    starts, held = levels.starts, levels.held
    for level in range(1, len(starts)):
        fine, coarse = starts[level - 1], starts[level]
        for j in range(held.shape[1]):
            for c in range(0, levels.sizes[level], REAL_LANES):
                low = load(held, (_EVEN, j, fine + 2 * c))
                high = load(held, (_EVEN, j, fine + 2 * c + REAL_LANES))
                store(held, (_EVEN, j, coarse + c), evens(low, high))
                store(held, (_ODD, j, coarse + c), odds(low, high))


@helper
def cycle(levels: Levels, shift: float) -> None:
    """Replace the right-hand side on the finest level by a solution."""
    starts, f = levels.starts, levels.fields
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


@helper
def _restrict(levels: Levels, level: int) -> None:
    f, w = levels.fields, levels.restrictions
    fine, coarse = levels.starts[level], levels.starts[level + 1]
    for j in range(1, f.shape[1] - 1):
        for c in range(0, levels.sizes[level + 1], REAL_LANES):
            low, high = _means(f, w, j, fine + 2 * c), _means(f, w, j, fine + 2 * c + REAL_LANES)
            store(f, (_EVEN, j, coarse + c), evens(low, high))
            store(f, (_ODD, j, coarse + c), odds(low, high))


@helper
def _means(f: Single3, w: Single2, j: int, c: int) -> Any:
    odd = load(w, (0, c)) * load(f, (_ODD, j, c - 1)) + load(w, (2, c)) * load(f, (_ODD, j, c))
    return odd + load(w, (1, c)) * load(f, (_EVEN, j, c))


@helper
def _interleave(levels: Levels, level: int) -> None:
    f, fine, coarse = levels.fields, levels.starts[level], levels.starts[level + 1]
    for j in range(1, f.shape[1] - 1):
        for c in range(0, levels.sizes[level + 1], REAL_LANES):
            even, odd = load(f, (_EVEN, j, coarse + c)), load(f, (_ODD, j, coarse + c))
            store(f, (_COARSE, j, fine + 2 * c), merged_low(even, odd))
            store(f, (_COARSE, j, fine + 2 * c + REAL_LANES), merged_high(even, odd))


@helper
def _solve_rows(
    levels: Levels, level: int, shift: float, rows: int, source: int, to: int, pivots: Single2
) -> None:
    """The Thomas algorithm on the even or odd `rows`, with their neighbours from `source`."""
    t, f, held = levels.tables, levels.fields, levels.held
    start, columns = levels.starts[level], held.shape[1]
    vector, _ = _vectors(levels, level, rows)
    stop = start + levels.sizes[level]
    for j in range(columns):
        for c in range(start, stop, REAL_LANES):
            up = c - 1 + rows
            total = load(f, (rows, j + 1, c))
            for k in range(3):
                above = load(t, (vector, k, 0)) * load(f, (source, j + k, up))
                below = load(t, (vector, 6 + k, 0)) * load(f, (source, j + k, up + 1))
                total = total + (above + below)
            left = load(t, (vector, 3, 0))
            pivot = plus_real(-1.0 * load(t, (vector, 4, 0)), shift)
            if j:
                pivot = pivot - left * load(pivots, (j - 1, c - start))
            pivot = load(held, (rows, j, c)) * reciprocal(pivot)
            store(pivots, (j, c - start), pivot * load(t, (vector, 5, 0)))
            store(f, (to, j + 1, c), pivot * (total + left * load(f, (to, j, c))))
            vector += 1
    for j in range(columns - 2, -1, -1):
        for c in range(start, stop, REAL_LANES):
            beyond = load(pivots, (j, c - start)) * load(f, (to, j + 2, c))
            store(f, (to, j + 1, c), load(f, (to, j + 1, c)) + beyond)


@helper
def _guess_odd_rows(levels: Levels, level: int) -> None:
    f, start, margin = levels.fields, levels.starts[level], levels.lines.hops[-1]
    for j in range(levels.held.shape[1]):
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
    t, f, held, lines = levels.tables, levels.fields, levels.held[rows], levels.lines
    hops, x, ratios = lines.hops, room[0], room[1]
    start, size = levels.starts[level], levels.sizes[level]
    margin, count = hops[-1], len(hops)
    first, vectors = _vectors(levels, level, rows)
    for j in range(len(held)):
        for c in range(start, start + size, REAL_LANES):
            up, vector = c - 1 + rows, first + j * vectors + (c - start) // REAL_LANES
            total = load(f, (rows, margin + j, c)) - shift * load(f, (guess, margin + j, c))
            for k in range(count):
                there = margin + j + hops[unsigned(k)]
                term = load(t, (vector, k, 0)) * load(f, (source, there, up))
                term = term + load(t, (vector, count + k, 0)) * load(f, (guess, there, c))
                term = term + load(t, (vector, 2 * count + k, 0)) * load(f, (source, there, up + 1))
                total = total + term
            store(x, (margin + j, c - start), total)
    for axis in range(len(lines.strides)):
        stride, order, sides = lines.strides[axis], lines.orders[axis], 3 * count + 1 + 2 * axis
        for j in order:
            for c in range(start, start + size, REAL_LANES):
                vector = first + j * vectors + (c - start) // REAL_LANES
                here, last = (margin + j, c - start), (margin + j - stride, c - start)
                left, right = load(t, (vector, sides, 0)), load(t, (vector, sides + 1, 0))
                d = plus_real(load(t, (vector, 3 * count, 0)), shift)
                pivot = d + left + right - left * load(ratios, last)
                inverse = load(held, (j, c)) * reciprocal(pivot)
                given = d * load(x, here) if axis else load(x, here)
                store(ratios, here, right * inverse)
                store(x, here, inverse * (given + left * load(x, last)))
        for j in order[::-1]:
            for c in range(0, size, REAL_LANES):
                beyond = load(ratios, (margin + j, c)) * load(x, (margin + j + stride, c))
                store(x, (margin + j, c), load(x, (margin + j, c)) + beyond)
    for j in range(margin, margin + len(held)):
        for c in range(start, start + size, REAL_LANES):
            store(f, (to, j, c), load(f, (guess, j, c)) + load(x, (j, c - start)))
