"""Finding the mirror images, across the free boundary, of the free nodes next to it."""

import numpy as np

from mpipint.arrays import Array, Indices
from mpipint.kernels.band import GROUP
from mpipint.kernels.jit import Bits2, In1, Mask2, kernel

_HEAVIEST = 2.0
"""No image outweighs its source by more. Drift could otherwise make it huge."""


@kernel
def find(
    packed: Bits2,
    diffusive: Mask2,
    first: int,
    columns: int,
    sources: tuple[int, int],
    growth: In1,
    reach: int,
) -> tuple[Indices, Array]:
    """List (bit of `packed`, free node, its image) as three rows, and the images' weights.

    `packed` is from `band.pack`, for whole grid rows from node `first`, and `diffusive` has one
    row for the same nodes. Only the free nodes from sources[0] to before sources[1] are listed.
    `growth` is each row's mass over the previous row's. The mirror is the first exercised node
    along the first axis, if it is within `reach`, is not on the grid's edge, and diffusion acts
    across it. An image stops short where the exercised nodes or the grid end.
    """
    crossings = 0
    for group in range(len(packed)):
        above, below = packed[group], packed[group, columns:]
        for i in range(len(below)):
            crossings += above[i] != below[i]
    pairs = np.empty((3, GROUP * reach * crossings), np.int64)
    weights, count = np.empty(pairs.shape[1]), 0
    for group in range(len(packed)):
        held = packed[group]
        for i in np.flatnonzero(held[:-columns] != held[columns:]):
            for lane in range(GROUP):
                bit = 1 << lane
                if not (held[i] ^ held[i + columns]) & bit:
                    continue
                side, mirror = (-1, i + columns) if held[i] & bit else (1, i)
                hop = side * columns
                row = (first + mirror) // columns
                if not (diffusive[0, mirror + hop] and 0 < row < len(growth) - 1):
                    continue
                source, image, depth, masses = mirror, mirror, 0, 1.0
                for distance in range(1, reach + 1):
                    source += hop
                    if not (0 <= source < len(held) and held[source] & bit):
                        break
                    step = growth[row + side * distance + (side < 0)]
                    masses *= step if side > 0 else 1 / step
                    deeper = row - side * (depth + 1)
                    inside = 0 < deeper < len(growth) - 1 and 0 <= image - hop < len(held)
                    if inside and not held[image - hop] & bit:
                        image, depth = image - hop, depth + 1
                        step = growth[deeper + (side > 0)]
                        masses *= step if side > 0 else 1 / step
                    if sources[0] <= first + source < sources[1]:
                        pairs[0, count] = GROUP * group + lane
                        pairs[1, count] = first + source
                        pairs[2, count] = first + image
                        weights[count] = min(masses, _HEAVIEST)
                        count += 1
    return pairs[:, :count], weights[:count]
