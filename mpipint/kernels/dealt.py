"""One time step's obstacle problem, with the nodes dealt out in the order of `slice_multigrid`.

The even rows come before the odd ones. Within each half the columns follow each other, and a
column's rows lie side by side, filled up to whole vectors. Unused places have no weights.
"""

from typing import Any, NamedTuple

import numpy as np

from mpipint.kernels.band import OVER_RELAXATION
from mpipint.kernels.jit import In1, In2, Out1, Out2, Out3, Places1, Places2, helper, kernel
from mpipint.kernels.lanes import (
    REAL_LANES,
    absolute,
    double,
    exceeds,
    load,
    maximum,
    minimum,
    plus_real,
    reciprocal,
    single,
    store,
)
from mpipint.kernels.scalars import AGAINST_SUBNORMALS, ROUND_OFF, unsigned
from mpipint.kernels.slice_multigrid import Levels

NOW, SOURCE, OBSTACLE, KNOWN, GIVEN, LAST, OUTCOME, FIELDS = range(3, 11)
"""The three slices before `NOW` come first. `KNOWN` is the source less their part in the time
derivative, and `GIVEN` has the far entries too. The next two are for Anderson's acceleration."""
_SWEEPS, _BAND = 2, 2
"""The band has the vectors that come within so many places of a change of policy."""


class Dealt(NamedTuple):
    places: Places1
    """Of the nodes. There is a margin at either end, which the hops stay within."""
    columns: int
    width: int
    """The places of a column's even rows."""
    entries: Places1
    """The neighbours of the grid's own stencil that are in use. They are symmetric."""
    hops: Places2
    """(even or odd, entries): from a node's place to its neighbours'."""
    stencil: Out3
    """(vectors, entries, lanes)."""
    far: Places2
    far_values: Out1
    """As in `Matrix`, but by places."""
    fields: Out2


@kernel
def take_stencil(grid: Dealt, near: In2) -> None:
    for i, place in enumerate(grid.places):
        vector, lane = unsigned(place // REAL_LANES), unsigned(place % REAL_LANES)
        for k, entry in enumerate(grid.entries):
            grid.stencil[vector, k, lane] = near[unsigned(entry), i]


@helper
def take(grid: Dealt, values: In1, field: int) -> None:
    out = grid.fields[field]
    for i, place in enumerate(grid.places):
        out[unsigned(place)] = values[i]


@helper
def give(grid: Dealt, values: Out1) -> None:
    now = grid.fields[NOW]
    for i, place in enumerate(grid.places):
        values[i] = now[unsigned(place)]


@helper
def first_of(grid: Dealt, parity: int, column: int) -> int:
    return grid.places[0] + (parity * grid.columns + column) * grid.width


@helper
def add_far(grid: Dealt) -> None:
    """Count the far entries as given."""
    x, rows = grid.fields, grid.far[0]
    for row in rows:
        x[GIVEN, row] = x[KNOWN, row]
    for entry, value in enumerate(grid.far_values):
        x[GIVEN, rows[entry]] += value * x[NOW, grid.far[1, entry]]


@helper
def assess(
    grid: Dealt, levels: Levels, shift: float, slack: float, scale: float
) -> tuple[float, float, float, float, float]:
    """As `spacetime.assess` with the scaled rule and contact, for an iterate that is not below φ.

    The multigrid's finest level gets the policy, and `scale` times the right-hand side.
    """
    x, s, held, f = grid.fields, grid.stencil, levels.held, levels.fields
    start, margin = levels.starts[0], levels.lines.hops[-1]
    zero = load(x, (NOW, 0))
    one, most_slack = plus_real(zero, 1.0), plus_real(zero, slack)
    residual = defect = changes = free = squares = zero
    for parity in range(2):
        hops = grid.hops[parity]
        for j in range(grid.columns):
            first = first_of(grid, parity, j)
            for c in range(0, grid.width, REAL_LANES):
                i = first + c
                u, vector = load(x, (NOW, i)), i // REAL_LANES
                r = shift * u - _total(x, s, hops, i)
                gap = u - load(x, (OBSTACLE, i))
                diagonal = maximum(
                    plus_real(zero - load(s, (vector, len(hops) // 2, 0)), shift), one
                )
                noise = ROUND_OFF * (diagonal * absolute(u))
                residual = maximum(residual, absolute(minimum(r, gap)))
                size = absolute(minimum(r, diagonal * gap))
                defect = maximum(defect, exceeds(size, noise) * size)
                is_free = maximum(exceeds(gap, zero), one - exceeds(r, minimum(most_slack, noise)))
                changes = changes + absolute(is_free - double(load(held, (parity, j, start + c))))
                free = free + is_free
                r = is_free * r  # a NaN or an overflow still shows
                squares = squares + r * r
                store(held, (parity, j, start + c), single(is_free))
                rhs = single(plus_real(-scale * r, AGAINST_SUBNORMALS))
                store(f, (parity, margin + j, start + c), rhs)
    sums = lanes(changes).sum(), lanes(free).sum(), lanes(squares).sum()
    return lanes(residual).max(), lanes(defect).max(), *sums


@helper
def lanes(vector: Any) -> Out1:
    out = np.empty(REAL_LANES)
    store(out, (0,), vector)
    return out


@helper
def _total(x: Out2, s: Out3, hops: Places1, i: int) -> Any:
    """What is given, plus L_h u, for the vector at place i."""
    vector, middle = i // REAL_LANES, len(hops) // 2
    low, high = load(x, (GIVEN, i)), load(s, (vector, middle, 0)) * load(x, (NOW, i))
    for k in range(middle):
        opposite = 2 * middle - k
        low = low + load(s, (vector, k, 0)) * load(x, (NOW, i + hops[k]))
        high = high + load(s, (vector, opposite, 0)) * load(x, (NOW, i + hops[unsigned(opposite)]))
    return low + high


@helper
def _band(grid: Dealt, levels: Levels) -> tuple[Places2, int]:
    """The parity and the place of each of its vectors, and their number."""
    held, start, last = levels.held, levels.starts[0], levels.sizes[0] - 1
    band, count = np.empty((2, len(grid.stencil)), np.int64), 0
    for j in range(grid.columns):
        vector = 0
        for c in range(last):
            if held[0, j, unsigned(start + c)] != held[0, j, unsigned(start + c + 1)]:
                vector = max(vector, (c + 1 - _BAND) // REAL_LANES)
                while vector * REAL_LANES <= min(c + _BAND, last):
                    for parity in range(2):
                        band[0, count] = parity
                        band[1, count] = first_of(grid, parity, j) + vector * REAL_LANES
                        count += 1
                    vector += 1
    return band, count


@helper
def relax(grid: Dealt, levels: Levels, shift: float) -> None:
    """Projected over-relaxation where the latest policy changes within a column, forwards and
    backwards in turn. Drift damps the steps as in `band.relax`."""
    x, s = grid.fields, grid.stencil
    band, count = _band(grid, levels)
    steps, middle, zero = np.empty((count, REAL_LANES)), len(grid.entries) // 2, load(x, (NOW, 0))
    for q in range(count):
        vector = band[1, q] // REAL_LANES
        damping = (1 / OVER_RELAXATION) * maximum(zero - load(s, (vector, middle, 0)), zero)
        for k in range(middle):
            drift = load(s, (vector, k, 0)) - load(s, (vector, 2 * middle - k, 0))
            damping = damping + 0.5 * absolute(drift)
        store(steps, (q, 0), reciprocal(plus_real(damping, shift)))
    even, odd = grid.hops[0], grid.hops[1]
    for sweep in range(_SWEEPS):
        for n in range(count):
            q = count - 1 - n if sweep % 2 else n
            i = band[1, unsigned(q)]
            u = load(x, (NOW, i))
            total = _total(x, s, odd, i) if band[0, unsigned(q)] else _total(x, s, even, i)
            u = u + load(steps, (q, 0)) * (total - shift * u)
            store(x, (NOW, i), maximum(u, load(x, (OBSTACLE, i))))
