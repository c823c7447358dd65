"""Relaxation in the band of nodes around the free boundary.

A rank's slices are taken in groups of `GROUP`, one to each SIMD lane and to each bit of a byte.
A record is a node that is in the band of some slice of a group. `places` is (2, records): the first
slice of each record's group, and its node, in ascending order. Values on the band are
(records, GROUP), in single precision.
"""

from typing import Any, NamedTuple

import numpy as np

from mpipint.arrays import AnyArray
from mpipint.kernels.jit import (
    Bits1,
    Bits2,
    In2,
    Index1,
    Links2,
    Mask2,
    Out2,
    Places1,
    Places2,
    Single2,
    helper,
    kernel,
)
from mpipint.kernels.lanes import (
    REAL_LANES,
    delayed,
    load,
    maximum,
    plus_real,
    prefetch,
    reciprocal,
    store,
)
from mpipint.kernels.scalars import unsigned
from mpipint.kernels.spacetime import Matrix, apply

GROUP = REAL_LANES
_UNBOUNDED = -1e30
"""A lower bound that never binds."""
OVER_RELAXATION = 1.4
_LONGEST_RUN = 256
_LANES_OF_BYTE = ((np.arange(256)[:, None] >> np.arange(GROUP)) & 1).astype(np.float32)


class Equations(NamedTuple):
    """M on the records, without the coupling between groups."""

    places: Places2
    starts: Places1
    """Where each group's records begin, and the last one's end."""
    couplings: Single2
    """(records, neighbours): the stencil of L_h."""
    neighbours: Links2
    """The record that each coupling leads to, counted from its group's first. If it leaves the
    band, that is the group's number of records."""


@kernel
def pack(free: Mask2) -> AnyArray:
    """(groups, nodes): the policy, with a bit for each slice."""
    flags = free.view(np.uint8)
    packed = np.zeros(((len(free) + GROUP - 1) // GROUP, free.shape[1]), np.uint8)
    for n in range(len(free)):
        out = packed[n // GROUP]
        row = flags[n]
        bit = np.uint8(1 << n % GROUP)
        for i in range(len(out)):
            out[i] |= bit if row[i] else np.uint8(0)
    return packed


@kernel
def find(
    packed: Bits2, across: Index1, widths: Index1, first: int, count: int, far: Places2
) -> tuple[AnyArray, AnyArray]:
    """The band within `count` nodes from `first`, which is whole grid rows.

    `across` is the shape of a row. The band reaches `widths` nodes along each axis, to either side
    of a change of policy. It also has the nodes that the `far` entries join, since multigrid only
    approximates those. Returns its `places`, with nodes counted from `first`, and the slices in
    which each record is in the band.
    """
    band = np.zeros((len(packed), (count + 7) // 8 * 8), np.uint8)
    size, columns = 0, across.prod()
    for group in range(len(packed) if widths[0] else 0):
        edges = _edges(packed[group], across)
        out = band[group]
        stride = columns
        for axis in range(len(across)):
            stride //= across[axis]
            edges = _widened(edges, stride, across[axis], widths[axis + 1])
        for rows in range(-widths[0], widths[0]):
            shift = first + rows * columns
            a = max(0, -shift)
            b = min(count, len(edges) - shift)
            near, there = out[a:], edges[a + shift :]
            for i in range(b - a):
                near[i] |= there[i]
        for i in far.ravel():
            if 0 <= i < count:
                out[i] = 255
        for i in range(count):
            size += out[i] != 0

    places = np.empty((2, size), np.int64)
    lanes = np.empty(size, np.uint8)
    size = 0
    words = band.view(np.uint64)
    for group in range(len(band)):
        for word in range(words.shape[1]):
            if words[group, word]:
                for i in range(8 * word, 8 * word + 8):
                    if band[group, i]:
                        places[0, size] = GROUP * group
                        places[1, size] = i
                        lanes[size] = band[group, i]
                        size += 1
    return places, lanes


@helper
def _edges(policy: AnyArray, across: Index1) -> AnyArray:
    """The nodes whose policy differs from the next along some axis, padded to whole words.

    A free node on the grid's edge next to exercised ones does not count. It has a boundary
    condition in place of the obstacle.
    """
    edges = np.zeros((len(policy) + 7) // 8 * 8, np.uint8)
    block = len(policy)
    for axis in range(len(across) + 1):
        stride = across[axis:].prod()
        for first in range(0, len(policy) if block > stride else 0, max(block, 1)):
            here = policy[first:]
            there = policy[first + stride :]
            out = edges[first:]
            last = block - 2 * stride
            for i in range(stride):
                out[i] |= there[i] & ~here[i]
                out[unsigned(last + i)] |= here[unsigned(last + i)] & ~there[unsigned(last + i)]
            here = here[stride:]
            there = there[stride:]
            out = out[stride:]
            for i in range(last - stride):
                out[i] |= here[i] ^ there[i]
        block = stride
    return edges


@helper
def _widened(edges: AnyArray, stride: int, size: int, width: int) -> AnyArray:
    """Spread each edge along an axis of `size` nodes."""
    widened = np.zeros_like(edges)
    words = edges.view(np.uint64)
    for word in range(len(words)):
        if words[word]:
            for i in range(8 * word, 8 * word + 8):
                if edges[i]:
                    place: Any = np.int64(np.uint32(i) // np.uint32(stride) % np.uint32(size))
                    for step in range(max(1 - width, -place), min(width + 1, size - place)):
                        widened[unsigned(i + step * stride)] |= edges[i]
    return widened


@kernel
def link(matrix: Matrix, places: Places2) -> Equations:
    """The equations of the records."""
    stencil, hops, nodes = matrix.stencil, matrix.hops, places[1]
    groups = (len(matrix.weights) + GROUP - 1) // GROUP
    starts = np.searchsorted(places[0], GROUP * np.arange(groups + 1))
    couplings = np.empty((len(nodes), len(stencil)), np.float32)
    neighbours = np.empty(couplings.shape, np.int32)
    for group in range(groups):
        start, stop = starts[group], starts[group + 1]
        for k in range(len(hops)):
            other = start
            for record in range(start, stop):
                node = nodes[unsigned(record)]
                while other < stop - 1 and nodes[unsigned(other)] < node + hops[k]:
                    other += 1
                found = nodes[unsigned(other)] == node + hops[k]
                neighbours[unsigned(record), k] = (other if found else stop) - start
                couplings[unsigned(record), k] = stencil[k, unsigned(node)]
    return Equations(places, starts, couplings, neighbours)


@kernel
def relax(
    matrix: Matrix,
    equations: Equations,
    lanes: Bits1,
    rhs: In2,
    obstacle: In2,
    scale: float,
    sweeps: int,
    x: Out2,
    past: In2,
    own: Out2,
) -> None:
    """Bring x closer to solving M x = rhs above the obstacle, in the `lanes` given.

    `rhs` and `obstacle` have one row if they are constant in time, and the obstacle has none if
    there is none. `scale` brings the residuals near to 1. The changes are also made in `own`, which
    is x without its ghosts. The groups go in turn, so each sees the changes of those before it.
    """
    places, starts, couplings, neighbours = equations
    for group in range(len(starts) - 1):
        some = slice(starts[group], starts[group + 1])
        first, nodes = GROUP * group, places[1][some]
        slices = first, min(first + GROUP, len(x))
        residuals = _residuals(matrix, x, past, rhs, slices, nodes, scale)
        floors = _floors(own, obstacle, slices, nodes, scale)
        weights = matrix.weights[first : first + GROUP]
        change = _sweep(
            weights, couplings[some], neighbours[some], lanes[some], residuals, floors, sweeps
        )
        for record, node in enumerate(nodes):
            i = unsigned(node)
            for n in range(first, slices[1]):
                step = change[record, unsigned(n - first)]
                value = own[unsigned(n), i] + step * (1 / scale)
                if len(obstacle):  # a change that is at its floor leads exactly to φ
                    phi = obstacle[unsigned(min(n, len(obstacle) - 1)), i]
                    value = max(value, phi) if step > floors[record, unsigned(n - first)] else phi
                own[unsigned(n), i] = x[unsigned(n), unsigned(matrix.offset + node)] = value


@helper
def _residuals(
    matrix: Matrix,
    x: In2,
    past: In2,
    rhs: In2,
    slices: tuple[int, int],
    nodes: Index1,
    scale: float,
) -> AnyArray:
    """scale (rhs − M x) on a group's records, which are taken in runs of nearby nodes."""
    size, (first, last) = len(nodes), slices
    out = np.zeros((size, GROUP), np.float32)
    products = np.empty((GROUP, _LONGEST_RUN))
    record = 0
    while record < size:
        start = nodes[record]
        end = record + 1
        while end < size and nodes[end] < start + _LONGEST_RUN:
            if nodes[end] > nodes[end - 1] + 2 * REAL_LANES:
                break
            end += 1
        length = ((nodes[end - 1] - start) // REAL_LANES + 1) * REAL_LANES
        if length < matrix.columns:  # the next row's run is too far off for the processor to guess
            for i in range(start + matrix.columns, start + matrix.columns + length + 1, REAL_LANES):
                for n in range(first, last):
                    prefetch(x, (n, matrix.offset + i + matrix.columns))
                    prefetch(rhs, (min(n, len(rhs) - 1), i))
                for k in range(len(matrix.stencil)):
                    prefetch(matrix.stencil, (k, i))
        stop = min(start + length, matrix.stencil.shape[1])
        apply(matrix, x, past, slices, (start, stop), products)
        for n in range(first, last):
            row, lane = unsigned(min(n, len(rhs) - 1)), unsigned(n - first)
            for each in range(record, end):
                i = nodes[unsigned(each)]
                residual = rhs[row, unsigned(i)] - products[lane, unsigned(i - start)]
                out[unsigned(each), lane] = scale * residual
        record = end
    return out


@helper
def _floors(
    x: In2, obstacle: In2, slices: tuple[int, int], nodes: Index1, scale: float
) -> AnyArray:
    """scale (φ − x): the least that a change of x may be. One row if there is no obstacle."""
    if not len(obstacle):
        return np.full((1, GROUP), _UNBOUNDED, np.float32)
    out = np.zeros((len(nodes), GROUP), np.float32)
    for record, node in enumerate(nodes):
        i = unsigned(node)
        for n in range(slices[0], slices[1]):
            gap = obstacle[unsigned(min(n, len(obstacle) - 1)), i] - x[unsigned(n), i]
            out[record, unsigned(n - slices[0])] = max(scale * gap, _UNBOUNDED)
    return out


@helper
def _sweep(
    weights: In2,
    s: Single2,
    links: Links2,
    lanes: Bits1,
    rhs: Single2,
    floor: Single2,
    sweeps: int,
) -> AnyArray:
    """Projected over-relaxation of a group from 0, forwards and backwards in turn.

    Each slice sees what the sweeps so far have done to the slices before it. Drift damps the steps,
    since with central differences they would otherwise diverge where it dominates.
    """
    size, middle = len(rhs), s.shape[1] // 2
    change = np.zeros((size + 1, GROUP), np.float32)
    steps = np.empty_like(rhs)
    rates = np.empty((3, GROUP), np.float32)
    for lane in range(GROUP):
        for k in range(3):
            rates[k, lane] = weights[min(lane, len(weights) - 1), k]
    rate, on_last, on_earlier = load(rates, (0, 0)), load(rates, (1, 0)), load(rates, (2, 0))
    for q in range(size):
        damping = max(-s[unsigned(q), middle], 0.0) / OVER_RELAXATION
        for k in range(middle):
            damping += 0.5 * abs(s[unsigned(q), k] - s[unsigned(q), unsigned(2 * middle - k)])
        live = load(_LANES_OF_BYTE, (np.int64(lanes[unsigned(q)]), 0))
        store(steps, (q, 0), live * reciprocal(plus_real(rate, damping)))
    for sweep in range(sweeps):
        for n in range(size):
            q = size - 1 - n if sweep % 2 else n
            r, here = unsigned(q), load(change, (q, 0))
            total = load(rhs, (q, 0)) + s[r, middle] * here - rate * here
            total = total - (on_last * delayed(here) + on_earlier * delayed(delayed(here)))
            if middle == 4:  # the commonest case is worth unrolling
                total = total + (_row(s, links, change, r, 0) + _row(s, links, change, r, 6))
            else:
                for k in range(middle - 1):
                    a, b = unsigned(k), unsigned(2 * middle - k)
                    pair = s[r, a] * load(change, (links[r, a], 0))
                    total = total + (pair + s[r, b] * load(change, (links[r, b], 0)))
            # These come last, since one of them has only just been written.
            left = s[r, middle - 1] * load(change, (links[r, middle - 1], 0))
            sides = left + s[r, middle + 1] * load(change, (links[r, middle + 1], 0))
            step = load(steps, (q, 0))
            least = load(floor, (min(q, len(floor) - 1), 0))
            store(change, (q, 0), maximum((here + step * total) + step * sides, least))
    return change


@helper
def _row(s: AnyArray, links: AnyArray, change: AnyArray, record: Any, k: int) -> Any:
    """The couplings k, k + 1 and k + 2 of a record, times the changes that they lead to."""
    total = s[record, k] * load(change, (links[record, k], 0))
    total = total + s[record, k + 1] * load(change, (links[record, k + 1], 0))
    return total + s[record, k + 2] * load(change, (links[record, k + 2], 0))
