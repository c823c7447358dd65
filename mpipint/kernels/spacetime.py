"""The all-at-once operator M on one rank's block, fused with what follows it.

Arguments that the kernels share:

    x         (slices, nodes and ghosts): the rank's nodes begin at column `matrix.offset`
    past      (2, nodes): the two slices before the block, the earlier one first
    source, obstacle    (slices, nodes), or (1, nodes) if they are constant in time

The nodes are taken a tile at a time, so that the stencil stays in cache for all slices, and the
slices a few at a time, so that it stays in registers for those.
"""

from typing import Any, NamedTuple

import numpy as np

from mpipint.arrays import AnyArray
from mpipint.kernels.jit import In2, Mask2, Out1, Out2, Out3, Places1, Places2, helper, kernel
from mpipint.kernels.lanes import REAL_LANES, any_true, load, prefetch, store
from mpipint.kernels.scalars import PINNING, ROUND_OFF, larger, unsigned

SLACK = 0.1
"""A residual below this part of the tolerance exercises no node, so noise cannot flip policies."""
_TILE = 512
_GROUP = 8
_PREDICTORS = np.array([[0.0, 0.0, 1.0], [0.0, -1.0, 2.0], [1.0, -3.0, 3.0]])


class Matrix(NamedTuple):
    """A rank's rows of M."""

    stencil: Out2
    """(neighbours, nodes): L_h on the rank's nodes."""
    hops: Places1
    """From a node's number to its neighbours'. They ascend, and are symmetric about 0."""
    columns: int
    """The length of a grid row."""
    far: Places2
    """(2, entries): the row and column of L_h's other entries, sorted by row."""
    far_values: Out1
    weights: Out2
    """(slices, 3): each slice's time derivative, on itself and the two slices before it."""
    offset: int
    """How many ghosts come before the rank's own nodes in an operand."""
    varying_hops: Places1 = np.empty(0, np.int64)
    variation: Out3 = np.empty((0, 0, 0))
    """(slices, varying hops, nodes): what each slice adds to the stencil. It repeats along the
    nodes if it has fewer."""


class Choice(NamedTuple):
    """How `assess` chooses a policy.

    With r = M x − f, a node is held if r − slack ≤ d (x − φ), where d is M's diagonal if `scaled`
    and 1 otherwise. If `contact` is required, so is every node above φ. If the policy is
    `frozen`, it is not chosen at all.

    Nodes at φ that are freed with r > 0 sink below it together, and come back without end. So the
    `scaled` rule gives an exercised node, and with `contact` every node, no slack beyond round-off.
    """

    scaled: bool
    slack: float
    contact: bool = False
    frozen: bool = False


@helper
def beyond_round_off(residual: float, term: float) -> float:
    """The size of a residual, or 0 if it is within 32 units in the last place of its main term."""
    return abs(residual) if abs(residual) > ROUND_OFF * abs(term) else 0.0


@kernel
def excess(defect: float, rms: float, tolerance: float, peak: float) -> float:
    """By what factor a residual must still fall to meet a `Tolerance`."""
    return max(defect / peak, min(defect, rms)) / tolerance


@helper
def apply(
    matrix: Matrix,
    x: In2,
    past: In2,
    slices: tuple[int, int],
    nodes: tuple[int, int],
    y: Out2,
    wanted: AnyArray | None = None,
) -> None:
    """M x on some slices and nodes, into the top left corner of y.

    Given a mask of the whole block, entries that are not `wanted` may be left as they were.
    """
    s, hops, _, far, far_values, weights, offset, varying_hops, variation = matrix
    (first, last), (start, stop) = slices, nodes
    middle, size = len(s) // 2, x.shape[1]
    for begin in range(start, stop, REAL_LANES):
        i = max(min(begin, stop - REAL_LANES), start)  # the last vector overlaps the one before
        j = offset + i
        at_edge = j < hops[-1] or j + hops[-1] + REAL_LANES > size
        if i + REAL_LANES > stop or (at_edge and straddles(hops, j, size)):
            some = i, min(i + REAL_LANES, stop)
            _apply_slowly(s, hops, weights, offset, x, past, slices, some, start, y)
            continue
        if wanted is not None:
            needed = False
            for n in range(first, last):
                needed |= any_true(wanted, (n, i))
            if not needed:
                continue
        before = load(x, (first - 1, j)) if first >= 1 else load(past, (1, i))
        earlier = load(x, (first - 2, j)) if first >= 2 else load(past, (first, i))
        if last - first == 1 and not at_edge:  # with nothing to keep the terms in registers for
            w0, w1, w2 = weights[unsigned(first)]
            total = w0 * load(x, (first, j)) + w1 * before + w2 * earlier
            for k in range(len(hops)):
                total = total - load(s, (k, i)) * load(x, (first, j + hops[unsigned(k)]))
            store(y, (0, i - start), total)
            continue
        # The nearest nine terms stay in registers.
        centre, j_centre = _term(s, hops, middle, i, j, size)
        s1, j1 = s3, j3 = s5, j5 = s7, j7 = _term(s, hops, middle - 1, i, j, size)
        s2, j2 = s4, j4 = s6, j6 = s8, j8 = _term(s, hops, middle + 1, i, j, size)
        if middle > 1:
            s3, j3 = _term(s, hops, middle - 2, i, j, size)
            s4, j4 = _term(s, hops, middle + 2, i, j, size)
        if middle > 2:
            s5, j5 = _term(s, hops, middle - 3, i, j, size)
            s6, j6 = _term(s, hops, middle + 3, i, j, size)
        if middle > 3:
            s7, j7 = _term(s, hops, middle - 4, i, j, size)
            s8, j8 = _term(s, hops, middle + 4, i, j, size)
        for n in range(first, last):
            now = load(x, (n, j_centre))
            prefetch(x, (min(n + _GROUP, len(x) - 1), j + hops[-1]))
            total = s1 * load(x, (n, j1)) + centre * now + s2 * load(x, (n, j2))
            if middle > 1:
                total = total + (s3 * load(x, (n, j3)) + s4 * load(x, (n, j4)))
            if middle > 2:
                total = total + (s5 * load(x, (n, j5)) + s6 * load(x, (n, j6)))
            if middle > 3:
                total = total + (s7 * load(x, (n, j7)) + s8 * load(x, (n, j8)))
            w = unsigned(n)
            rate = weights[w, 0] * now + weights[w, 1] * before + weights[w, 2] * earlier
            store(y, (n - first, i - start), rate - total)
            earlier, before = before, now
        for pair in range(5, middle + 1):
            for k in (middle - pair, middle + pair):
                weight, there = _term(s, hops, k, i, j, size)
                for n in range(first, last):
                    place = n - first, i - start
                    store(y, place, load(y, place) - weight * load(x, (n, there)))

    if len(far_values):
        entry = np.searchsorted(far[0], start)
        while entry < len(far_values) and far[0, entry] < stop:
            row = far[0, entry] - start
            column = offset + far[1, entry]
            for n in range(first, last):
                y[n - first, row] -= far_values[entry] * x[n, column]
            entry += 1
    for k, hop in enumerate(varying_hops):
        begin, end = max(start, -offset - hop), min(stop, size - offset - hop)
        while begin < end:
            phase = begin % variation.shape[2]
            count = min(variation.shape[2] - phase, end - begin)
            for n in range(first, last):
                out, values = y[n - first, begin - start :], x[n, offset + begin + hop :]
                change = variation[n, k, phase:]
                for i in range(count):
                    out[i] -= change[i] * values[i]
            begin += count


@helper
def _term(stencil: In2, hops: Places1, k: int, i: int, j: int, size: int) -> tuple[Any, int]:
    """The weights of a vector's k-th neighbours, and where those are in a slice.

    There is no weight beyond the slice's ends, so any values will do there.
    """
    there = j + hops[unsigned(k)]
    return load(stencil, (k, i)), there if 0 <= there < size else j


@helper
def straddles(hops: Places1, j: int, size: int) -> bool:
    """Whether some vector of neighbours lies partly within the slice."""
    found = False
    for hop in hops:
        found |= -REAL_LANES < j + hop < 0 or size - REAL_LANES < j + hop < size
    return found


@helper
def _apply_slowly(
    stencil: In2,
    hops: Places1,
    weights: In2,
    offset: int,
    x: In2,
    past: In2,
    slices: tuple[int, int],
    nodes: tuple[int, int],
    start: int,
    y: Out2,
) -> None:
    """`apply` node by node, where a vector would reach past the ends of a slice."""
    end = x.shape[1] - 1
    for i in range(nodes[0], nodes[1]):
        j = offset + i
        for n in range(slices[0], slices[1]):
            value = weights[n, 0] * x[n, j]
            value += weights[n, 1] * (x[n - 1, j] if n >= 1 else past[1, i])
            value += weights[n, 2] * (x[n - 2, j] if n >= 2 else past[n, i])
            for k in range(len(hops)):
                value -= (
                    stencil[k, unsigned(i)]
                    * x[unsigned(n), unsigned(min(max(j + hops[k], 0), end))]
                )
            y[n - slices[0], i - start] = value


@kernel
def multiply(matrix: Matrix, x: In2, past: In2, free: Mask2, y: Out2) -> None:
    """y = M x on the free nodes, and x on the others."""
    products = np.empty((_GROUP, _TILE))
    for a in range(0, y.shape[1], _TILE):
        b = min(a + _TILE, y.shape[1])
        for n in range(len(y)):
            if n % _GROUP == 0:
                apply(matrix, x, past, (n, min(n + _GROUP, len(y))), (a, b), products, free)
            out = y[n, a:b]
            now = x[n, matrix.offset + a :]
            keep = free[n, a:b]
            row = products[n % _GROUP]
            for i in range(b - a):
                product, identity = row[i], now[i]
                out[i] = product if keep[i] else identity


@kernel
def assess(
    matrix: Matrix,
    x: In2,
    past: In2,
    source: In2,
    obstacle: In2,
    choice: Choice,
    free: Mask2,
    rhs: Out2,
) -> tuple[float, float, float, float, float]:
    """Measure the iterate x, choose a new policy from it, and set rhs = f − M x where free.

    With r and d as in `Choice`, returns max |min(r, x − φ)|; max |min(r, d (x − φ))| beyond
    round-off; the number of nodes that changed sides; the number that are free; and the sum of r²
    over those, which is not finite if any r is not.
    """
    scaled, slack, contact, frozen = choice
    residual = defect = squares = total = 0.0
    changes = held = 0
    products = np.empty((_GROUP, _TILE))
    for a in range(0, rhs.shape[1], _TILE):
        b = min(a + _TILE, rhs.shape[1])
        centre = matrix.stencil[len(matrix.stencil) // 2, a:b]
        for n in range(len(rhs)):
            if n % _GROUP == 0:
                apply(matrix, x, past, (n, min(n + _GROUP, len(rhs))), (a, b), products)
            g = source[min(n, len(source) - 1), a:b]
            phi = obstacle[min(n, len(obstacle) - 1), a:b]
            out = rhs[n, a:b]
            now = x[n, matrix.offset + a :]
            keep = free[n, a:b]
            row, w0 = products[n % _GROUP], matrix.weights[n, 0]
            for i in range(b - a):
                r = row[i] - g[i]
                gap = now[i] - phi[i]
                diagonal = max(w0 - centre[i], 1.0)
                push = diagonal * gap if scaled else gap
                residual = larger(residual, abs(min(r, gap)))
                defect = larger(defect, beyond_round_off(min(r, push), diagonal * now[i]))
                total += r
                was_free = keep[i]
                strict = scaled & (contact | (not was_free))
                margin = min(slack, ROUND_OFF * diagonal * abs(now[i])) if strict else slack
                is_free = (r - margin <= push) | (contact & (gap > 0))
                is_free = was_free if frozen else is_free
                changes += is_free != was_free
                held += is_free
                r = r if is_free else 0.0
                keep[i], out[i] = is_free, -r
                squares += r * r
    # `total` includes the exercised nodes, so that a NaN or an overflow there shows too.
    squares += 1e-300 * abs(total)
    return residual, defect, float(changes), float(held), squares


@kernel
def project(obstacle: In2, free: Mask2, x: Out2) -> None:
    """x = φ on the nodes that are not free."""
    for n in range(len(x)):
        phi = obstacle[min(n, len(obstacle) - 1)]
        keep = free[n]
        row = x[n]
        for i in range(len(row)):
            value, floor = row[i], phi[i]
            row[i] = value if keep[i] else floor


@kernel
def add_above(correction: In2, obstacle: In2, free: Mask2, x: Out2) -> None:
    """x = max(x + correction, φ) on the free nodes, and φ on the others."""
    for n in range(len(x)):
        phi, keep = obstacle[min(n, len(obstacle) - 1)], free[n]
        row, change = x[n], correction[n]
        for i in range(len(row)):
            value, floor = row[i] + change[i], phi[i]
            row[i] = max(value, floor) if keep[i] else floor


@kernel
def predict(values: In2, known: int, source: In2, obstacle: In2, x: Out2) -> None:
    """Extrapolate the slice after three `values`, with degree min(`known`, 2). Lift it to φ, and
    put it there where the source pins it."""
    w0, w1, w2 = _PREDICTORS[min(known, 2)]
    g, phi, out = source[0], obstacle[0], x[0]
    for i in range(len(out)):
        guess = max(w0 * values[0, i] + w1 * values[1, i] + w2 * values[2, i], phi[i])
        out[i] = guess if g[i] > PINNING / 2 else phi[i]
