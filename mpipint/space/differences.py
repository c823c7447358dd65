"""Three-point differences on uneven axes, and the stencils made of them.

A difference is an array (3, nodes): the weights of the previous node, the node and the next one.
"""

import numpy as np

from mpipint.arrays import Array
from mpipint.space.stencil import Stencil


def central(x: Array) -> tuple[Array, Array]:
    """The first and second derivative at the interior nodes. Both are 0 at the ends."""
    h = x[1:] - x[:-1]
    below, above = h[:-1], h[1:]
    first, second = np.zeros((2, 3, len(x)))
    second[0, 1:-1] = 2 / (below * (below + above))
    second[2, 1:-1] = 2 / (above * (below + above))
    first[0, 1:-1] = -0.5 * above * second[0, 1:-1]
    first[2, 1:-1] = 0.5 * below * second[2, 1:-1]
    first[1] = -first[0] - first[2]
    second[1] = -second[0] - second[2]
    return first, second


def drift_diffusion(x: Array, drift: Array, diffusion: Array, *, monotone: bool) -> Array:
    """diffusion u'' + drift u' along the last axis of the coefficients: (3, ..., nodes).

    u' is the slope between the two neighbours, which is of second order on a smoothly stretched
    axis and, unlike the three-point formula, cannot turn the diagonal's sign. At the ends u is
    taken to be linear, and drift counts only if it points inwards, so that no boundary data is
    needed. `monotone` adds the least diffusion that keeps the neighbours' weights non-negative.
    That is none once the cell Péclet number is below 1.
    """
    if drift.shape != diffusion.shape:
        drift, diffusion = np.broadcast_arrays(drift, diffusion)
    h = x[1:] - x[:-1]
    below = h[:-1]
    above = h[1:]
    b = drift[..., 1:-1]
    a = 2 * diffusion[..., 1:-1]
    if monotone:
        a = np.maximum(a, np.maximum(b * below, -b * above))
    weights = np.zeros((3, *drift.shape))
    weights[0, ..., 1:-1] = (a - b * below) / (below * (below + above))
    weights[2, ..., 1:-1] = (a + b * above) / (above * (below + above))
    weights[2, ..., 0] = np.maximum(drift[..., 0], 0) / h[0]
    weights[0, ..., -1] = np.maximum(-drift[..., -1], 0) / h[-1]
    weights[1] = -weights[0] - weights[2]
    return weights


def damping(x: Array, drift: Array) -> Array:
    """The diffusion that an upwind difference of drift u' adds."""
    return np.asarray(abs(drift) * np.gradient(x) / 2)


def upwind_cubic(x: Array, upwards: bool) -> Array:
    """(5, nodes): what turns the slope between the two neighbours into that of the cubic through
    them, the node, and one more node `upwards` or downwards. It is 0 next to the ends."""
    steps = (-1, 0, 1, 2) if upwards else (-2, -1, 0, 1)
    inner = np.arange(2, len(x) - 2)
    weights = np.zeros((5, len(x)))
    offsets = {step: x[inner + step] - x[inner] for step in steps if step}
    for step, offset in offsets.items():
        others = (other / (other - offset) for k, other in offsets.items() if k != step)
        weights[2 + step, inner] = np.prod(list(others), axis=0) / offset
    weights[2] = -weights.sum(axis=0)
    weights[1::2, inner] -= np.outer([-1, 1], 1 / (offsets[1] - offsets[-1]))
    return weights


def crossed(first: Array, second: Array) -> Array:
    """(3, 3, rows, columns): a difference along the first axis of one along the second."""
    return first[:, None, :, None] * second[None, :, None, :]


def one_sided(x: Array, side: int) -> Array:
    """The weight of the neighbour on one side in the slope towards it. It is 0 at the ends."""
    weights = np.zeros(len(x))
    weights[1:-1] = 1 / (x[1 + side : len(x) - 1 + side] - x[1:-1])
    return weights


def plane(
    axes: tuple[Array, Array], along_first: Array, along_second: Array, cross: Array | None = None
) -> Stencil:
    """The sum of differences along each axis and of a `cross` term, which is used up.

    `along_first` and `along_second` broadcast to (3, rows, columns).
    """
    near = np.zeros((3, 3, len(axes[0]), len(axes[1]))) if cross is None else cross
    near[:, 1] += along_first
    near[1, :] += along_second
    return Stencil(axes, near.reshape(9, -1))
