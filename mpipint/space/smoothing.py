"""Taking a maximum on a grid without an error that depends on where its kink falls."""

import numpy as np

from mpipint.arrays import Array


def smooth_maximum(a: Array, b: Array | float) -> Array:
    """max(a, b), averaged over the cell of each node next to the kink.

    The difference a − b is taken as linear along the axis on which it is steepest.
    """
    difference = a - b
    rise, near_kink = np.full(difference.shape, 1e-300), np.zeros(difference.shape, bool)
    for axis in range(difference.ndim):
        line, steepest = difference.swapaxes(0, axis), rise.swapaxes(0, axis)
        near = near_kink.swapaxes(0, axis)
        np.maximum(steepest[1:-1], abs(line[2:] - line[:-2]) / 2, out=steepest[1:-1])
        crossing = line[1:] * line[:-1] <= 0
        near[1:] |= crossing
        near[:-1] |= crossing
    return np.maximum(a, b) + near_kink * np.maximum(rise / 2 - abs(difference), 0) ** 2 / (
        2 * rise
    )
