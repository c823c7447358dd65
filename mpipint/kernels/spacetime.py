"""The all-at-once operator M on one rank's block, fused with what follows it.

Arguments that the kernels share:

    stencil   (3 or 9, nodes): L_h on the rank's nodes; `columns` is the length of a grid row
    far       (2, entries): row and column of L_h's other entries, sorted by row, and `far_values`
    weights   (slices, 3): each slice's time derivative, on itself and the two slices before it
    x         (slices, nodes and ghosts): the rank's nodes begin at column `offset`
    past      (2, nodes): the two slices before the block, the earlier one first

The nodes are taken a tile at a time, so that the stencil stays in cache for all slices, and the
slices a few at a time, so that it stays in registers for those.
"""

import numpy as np

from mpipint.kernels.jit import In1, In2, Index2, Mask2, Out2, helper, kernel
from mpipint.kernels.lanes import REAL_LANES, load, store
from mpipint.kernels.scalars import larger

SLACK = 0.1
"""A residual below this part of the tolerance exercises no node, so noise cannot flip policies."""
_TILE = 1024
_GROUP = 4


@helper
def beyond_round_off(residual: float, term: float) -> float:
    """The size of a residual, or 0 if it is within 32 units in the last place of its main term."""
    return abs(residual) if abs(residual) > 32 * 2.0**-53 * abs(term) else 0.0


@helper
def _apply(
    stencil: In2,
    columns: int,
    far: Index2,
    far_values: In1,
    weights: In2,
    x: In2,
    offset: int,
    past: In2,
    slices: tuple[int, int],
    nodes: tuple[int, int],
    y: Out2,
) -> None:
    """y = M x on some slices and nodes."""
    (first, last), (start, stop), s = slices, nodes, stencil
    flat = len(s) == 3
    reach = 1 if flat else columns + 1
    a = min(max(start, reach - offset), stop)
    b = a + max(min(stop, x.shape[1] - reach - offset) - a, 0) // REAL_LANES * REAL_LANES
    for i in range(a, b, REAL_LANES):
        j = offset + i
        before = load(x, (first - 1, j)) if first >= 1 else load(past, (1, i))
        earlier = load(x, (first - 2, j)) if first >= 2 else load(past, (first, i))
        s0 = s6 = s3 = load(s, (len(s) // 2 - 1, i))
        s1 = s7 = s4 = load(s, (len(s) // 2, i))
        s2 = s8 = s5 = load(s, (len(s) // 2 + 1, i))
        if not flat:
            s0, s1, s2 = load(s, (0, i)), load(s, (1, i)), load(s, (2, i))
            s6, s7, s8 = load(s, (6, i)), load(s, (7, i)), load(s, (8, i))
        for n in range(first, last):
            now = load(x, (n, j))
            total = s3 * load(x, (n, j - 1)) + s4 * now + s5 * load(x, (n, j + 1))
            if not flat:
                up, down = j - columns, j + columns
                total = (
                    total
                    + s0 * load(x, (n, up - 1))
                    + s1 * load(x, (n, up))
                    + s2 * load(x, (n, up + 1))
                )
                total = (
                    total
                    + s6 * load(x, (n, down - 1))
                    + s7 * load(x, (n, down))
                    + s8 * load(x, (n, down + 1))
                )
            store(
                y,
                (n, i),
                weights[n, 0] * now + weights[n, 1] * before + weights[n, 2] * earlier - total,
            )
            earlier, before = before, now

    side, end = 0 if flat else 1, x.shape[1] - 1
    for n in range(first, last):
        for edge in (range(start, a), range(b, stop)):
            for i in edge:
                j = offset + i
                value = weights[n, 0] * x[n, j]
                value += weights[n, 1] * (x[n - 1, j] if n >= 1 else past[1, i])
                value += weights[n, 2] * (x[n - 2, j] if n >= 2 else past[n, i])
                for row in range(-side, side + 1):
                    for column in range(-1, 2):
                        neighbour = min(max(j + row * columns + column, 0), end)
                        value -= s[len(s) // 2 + 3 * row + column, i] * x[n, neighbour]
                y[n, i] = value
    if len(far_values):
        for entry in range(np.searchsorted(far[0], start), np.searchsorted(far[0], stop)):
            for n in range(first, last):
                y[n, far[0, entry]] -= far_values[entry] * x[n, offset + far[1, entry]]


@kernel
def multiply(
    stencil: In2,
    columns: int,
    far: Index2,
    far_values: In1,
    weights: In2,
    x: In2,
    offset: int,
    past: In2,
    free: Mask2,
    y: Out2,
) -> None:
    """y = M x on the free nodes, and x on the others."""
    for a in range(0, y.shape[1], _TILE):
        b = min(a + _TILE, y.shape[1])
        for n in range(len(y)):
            if n % _GROUP == 0:
                group = n, min(n + _GROUP, len(y))
                _apply(
                    stencil, columns, far, far_values, weights, x, offset, past, group, (a, b), y
                )
            out, now, keep = y[n, a:b], x[n, offset + a :], free[n, a:b]
            for i in range(b - a):
                product, identity = out[i], now[i]
                out[i] = product if keep[i] else identity


@kernel
def assess(
    stencil: In2,
    columns: int,
    far: Index2,
    far_values: In1,
    weights: In2,
    x: In2,
    offset: int,
    past: In2,
    source: In2,
    obstacle: In2,
    scaled: bool,
    slack: float,
    choose: bool,
    free: Mask2,
    rhs: Out2,
) -> tuple[float, float, float, float]:
    """Measure the iterate x, `choose` a new policy from it, and set rhs = f − M x where free.

    With r = M x − f, a node is free if r − slack ≤ d (x − φ), where d is M's diagonal if `scaled`
    and 1 otherwise. `source` and `obstacle` have one row if they are constant in time.

    Returns max |min(r, x − φ)|; max |min(r, d (x − φ))| beyond round-off; the number of nodes that
    changed sides; and the sum of r² over the free nodes, which is not finite if any r is not.
    """
    residual = defect = changes = squares = total = 0.0
    for a in range(0, rhs.shape[1], _TILE):
        b = min(a + _TILE, rhs.shape[1])
        centre = stencil[len(stencil) // 2, a:b]
        for n in range(len(rhs)):
            if n % _GROUP == 0:
                group = n, min(n + _GROUP, len(rhs))
                _apply(
                    stencil, columns, far, far_values, weights, x, offset, past, group, (a, b), rhs
                )
            g, phi = source[min(n, len(source) - 1), a:b], obstacle[min(n, len(obstacle) - 1), a:b]
            out, now, keep, w0 = rhs[n, a:b], x[n, offset + a :], free[n, a:b], weights[n, 0]
            for i in range(b - a):
                r, gap, diagonal = out[i] - g[i], now[i] - phi[i], max(w0 - centre[i], 1.0)
                push = diagonal * gap if scaled else gap
                residual = larger(residual, abs(min(r, gap)))
                defect = larger(defect, beyond_round_off(min(r, push), diagonal * now[i]))
                total += r
                was_free = keep[i]
                is_free = r - slack <= push if choose else was_free
                changes += 1.0 if is_free != was_free else 0.0
                r = r if is_free else 0.0
                keep[i], out[i] = is_free, -r
                squares += r * r
    return residual, defect, changes, squares + 1e-300 * abs(total)


@kernel
def project(obstacle: In2, free: Mask2, x: Out2) -> int:
    """x = φ on the nodes that are not free. Returns how many of them that moved."""
    moved = 0
    for n in range(len(x)):
        phi, keep, row = obstacle[min(n, len(obstacle) - 1)], free[n], x[n]
        for i in range(len(row)):
            value, floor = row[i], phi[i]
            row[i] = value if keep[i] else floor
            moved += row[i] != value
    return moved
