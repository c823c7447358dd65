"""Taking a maximum on a grid without an error that depends on where its kink falls."""

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.smoothing import round_kink


def smooth_maximum(a: Array, b: Array | float) -> Array:
    """max(a, b), averaged over the cell of each node next to the kink.

    The difference a − b is taken as linear along the axis on which it is steepest.
    """
    result = np.ascontiguousarray(np.maximum(a, b))
    round_kink(np.ravel(a - b), np.array(result.shape), result.reshape(-1))
    return result
