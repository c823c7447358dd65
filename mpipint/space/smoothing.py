"""Taking a maximum on a grid without an error that depends on where its kink falls."""

import numpy as np

from mpipint.arrays import Array


def smooth_maximum(a: Array, b: Array | float) -> Array:
    """max(a, b), averaged over the cell of each node next to the kink.

    The difference a − b is taken as linear along the axis on which it is steepest.
    """
    difference = a - b
    rise = np.full(difference.shape, 1e-300)
    for axis in range(difference.ndim):
        line, steepest = difference.swapaxes(0, axis), rise.swapaxes(0, axis)
        change = abs(line[1:] - line[:-1])
        crossing = change * (line[1:] * line[:-1] <= 1e-9 * change**2)  # a node on it counts too
        np.maximum(steepest[1:], crossing, out=steepest[1:])
        np.maximum(steepest[:-1], crossing, out=steepest[:-1])
    smoothed: Array = np.maximum(a, b) + np.maximum(rise / 2 - abs(difference), 0) ** 2 / (2 * rise)
    return smoothed
