"""The nested start: a window's first iterate, from the solution on a coarser grid."""

import math
from itertools import product

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.scalars import NO_OBSTACLE
from mpipint.kernels.transfer import interpolate
from mpipint.parallel.exchange import Distributed
from mpipint.parallel.layout import as_slice, nodes_of
from mpipint.solver.policy.system import System
from mpipint.solver.problem import Window
from mpipint.space.interpolation import CUBIC, LINEAR, Transfer, lagrange, stacked

_SOME_WEIGHT = 1e-9
"""A node is held if held coarse nodes have more weight in it than this, which is round-off."""


def refine(system: System, coarse_window: Window, coarse_values: Distributed, room: Array) -> Array:
    """Cubic interpolation, clipped to φ, and equal to φ where all coarse neighbours are.

    `room` is an array like the result, to work in. Collective.
    """
    partition, fine, coarse = system.partition, system.window, coarse_window
    grids = [
        (coarse.times, fine.times),
        *zip(coarse.operator.axes, fine.operator.axes, strict=True),
    ]
    cubic = [lagrange(*pair, CUBIC) for pair in grids]
    across = coarse.operator.shape[1:]
    columns = math.prod(across)
    times = [cubic[0].sources(slices) for slices in partition.slice_shares]
    strips = [nodes_of(cubic[1].sources(rows), columns) for rows in partition.row_shares]
    want = list(product(times, strips))
    values = coarse_values.fetch(partition.comm, want)
    v = np.empty(partition.block_shape)
    if not v.size:
        return v
    slices, nodes = want[partition.comm.rank]

    def spread(transfers: list[Transfer], field: Array, out: Array) -> Array:
        in_time = transfers[0].part(partition.slices, slices.start)
        in_rows = transfers[1].part(partition.rows, nodes.start // columns)
        shapes = (
            [len(slices), len(nodes) // columns, *across],
            [len(v), len(partition.rows), *partition.shape[1:]],
        )
        interpolate(*stacked([in_time, in_rows, *transfers[2:]]), np.array(shapes), field, out)
        return out

    spread(cubic, values, v)
    if fine.obstacle is not None:
        linear = [lagrange(*pair, LINEAR) for pair in grids]
        # Before the first coarse slice, the weights in time extrapolate, and one is negative.
        linear[0] = Transfer(linear[0].indices, abs(linear[0].weights))
        free = (values > coarse.fields(as_slice(slices), as_slice(nodes))[1]).astype(float)
        np.greater(spread(linear, free, room), _SOME_WEIGHT, out=system.free)
        system.free |= system.obstacle == NO_OBSTACLE
        system.free &= v > system.obstacle
        system.project(v)
    return v
