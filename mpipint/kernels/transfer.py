"""Transfers of values between tensor grids.

A transfer along one axis is a pair (indices, weights), each with a row per target node.
"""

import numpy as np

from mpipint.arrays import AnyArray, Array
from mpipint.kernels.jit import In1, In2, Index2, Out2, helper, kernel


@kernel
def lagrange(nodes: In1, targets: In1, points: int) -> tuple[AnyArray, AnyArray]:
    """The transfer that interpolates through the `points` nodes around each target."""
    indices = np.empty((len(targets), points), np.int64)
    weights = np.ones((len(targets), points))
    for i, target in enumerate(targets):
        first = np.searchsorted(nodes, target, side="right") - points // 2
        first = min(max(first, 0), len(nodes) - points)
        for m in range(points):
            indices[i, m] = first + m
            for other in range(first, first + points):
                if other != first + m:
                    weights[i, m] *= (target - nodes[other]) / (nodes[first + m] - nodes[other])
    return indices, weights


@kernel
def derivative_weights(nodes: In1, target: float) -> AnyArray:
    """Each node's Lagrange polynomial is built up factor by factor, with two derivatives."""
    weights = np.empty((3, len(nodes)))
    for m in range(len(nodes)):
        value, slope, bend = 1.0, 0.0, 0.0
        for other in range(len(nodes)):
            if other != m:
                rise = 1 / (nodes[m] - nodes[other])
                factor = (target - nodes[other]) * rise
                bend = bend * factor + 2 * slope * rise
                slope = slope * factor + value * rise
                value *= factor
        weights[0, m], weights[1, m], weights[2, m] = value, slope, bend
    return weights


@kernel
def interpolate(indices: Index2, weights: In2, shapes: Index2, source: In2, target: Out2) -> None:
    """Apply a transfer along time and one along each axis of space.

    The transfers are stacked in that order. `shapes` has the source's shape and the target's.
    """
    starts = np.cumsum(shapes[1]) - shapes[1]
    room = np.empty((2, np.maximum(shapes[0, 1:], shapes[1, 1:]).prod()))
    for n in range(len(target)):
        values = room[shapes.shape[1] % 2]
        _along(
            indices[n : n + 1], weights[n : n + 1], 1, 0, source.shape[1], source.ravel(), values
        )
        for axis in range(shapes.shape[1] - 1, 0, -1):
            own = slice(starts[axis], starts[axis] + shapes[1, axis])
            outer = shapes[0, 1:axis].prod()
            inner = shapes[1, axis + 1 :].prod()
            result = room[axis % 2] if axis > 1 else target[n]
            _along(indices[own], weights[own], outer, shapes[0, axis], inner, values, result)
            values = result


@helper
def _along(
    indices: AnyArray, weights: Array, outer: int, size: int, inner: int, source: Array, out: Array
) -> None:
    """A transfer along the middle axis of a flat array of the shape (outer, size, inner)."""
    for block in range(outer):
        values = source[block * size * inner :]
        results = out[block * len(indices) * inner :]
        if inner == 1:
            for i in range(len(indices)):
                total = 0.0
                for m in range(indices.shape[1]):
                    total += weights[i, m] * values[np.uint64(indices[i, m])]
                results[i] = total
            continue
        for i in range(len(indices)):
            result = results[i * inner : (i + 1) * inner]
            result[:] = 0.0
            for m in range(indices.shape[1]):
                weight, row = weights[i, m], values[indices[i, m] * inner :]
                if weight:
                    for j in range(inner):
                        result[j] += weight * row[j]


@helper
def onto_knots(knots: In1, edges: In1, amounts: In2) -> Array:
    """(knots, any number), from `amounts` that are each spread evenly between two increasing edges.

    A knot gets the mean of its hat function over each. The first and the last hat are 1 outside.
    """
    shares = np.zeros((len(knots), amounts.shape[1]))
    for n in range(len(amounts)):
        start, end = edges[n], edges[n + 1]
        after = np.searchsorted(knots, start, side="right")
        while start < end:
            stop = min(knots[after], end) if after < len(knots) else end
            low, high = max(after - 1, 0), min(after, len(knots) - 1)
            part = (stop - start) / (end - edges[n])
            late = (
                ((start + stop) / 2 - knots[low]) / (knots[high] - knots[low]) if high > low else 0
            )
            for m in range(amounts.shape[1]):
                shares[low, m] += part * (1 - late) * amounts[n, m]
                shares[high, m] += part * late * amounts[n, m]
            start, after = stop, after + 1
    return shares


@kernel
def onto_table(times: In1, spots: In1, edges: In1, prices: In1, amounts: In2) -> Array:
    """(times, spots), from `amounts` in the steps between the `edges` and at rising `prices`."""
    cells = np.empty(len(prices) + 1)
    cells[0], cells[-1] = prices[0], prices[-1]
    for i in range(1, len(prices)):
        cells[i] = (prices[i - 1] + prices[i]) / 2
    by_time = onto_knots(times, edges, amounts)
    return onto_knots(spots, cells, by_time.T.copy()).T
