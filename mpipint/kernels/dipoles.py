"""Finding the pairs of nodes that face each other across the free boundary."""

import math

import numpy as np

from mpipint.arrays import Array, Indices
from mpipint.kernels.jit import In2, Index1, Mask2, kernel

_RUN = 64


@kernel
def find(
    stencil: In2, jumps: Index1, free: Mask2, rate: float, weight: float
) -> tuple[Indices, Array]:
    """List (slice, free node i, its exercised neighbour j) and the strengths W_ij c_i.

    W_ij = max(min(L_ij, L_ji), 0) is the diffusive part of the coupling; drift carries no charge.
    c = 1/(w + weight √(rate w)), with w_i = Σ |L_ij| over the exercised j.
    `jumps` are the stencil's offsets in the node numbering.
    """
    nodes, count = free.shape[1], 0
    pairs, strengths = np.empty((1024, 3), np.int64), np.empty(1024)
    flags, facing = free.view(np.uint8), np.empty(nodes, np.uint8)
    for n in range(len(free)):
        facing[:] = 0
        for jump in jumps:
            a, b = max(0, -jump), min(nodes, nodes - jump)
            here, there, out = flags[n, a:b], flags[n, a + jump : b + jump], facing[a:b]
            for i in range(b - a):
                out[i] |= here[i] > there[i]
        for start in range(0, nodes, _RUN):
            run, found = facing[start : start + _RUN], np.uint8(0)
            for i in range(len(run)):
                found |= run[i]
            if not found:
                continue
            if count + _RUN * len(jumps) > len(pairs):
                pairs = np.concatenate((pairs, pairs))
                strengths = np.concatenate((strengths, strengths))
            for i in range(start, start + len(run)):
                if not facing[i]:
                    continue
                first, w = count, 0.0
                for k in range(len(jumps)):
                    j = i + jumps[k]
                    if 0 <= j < nodes and not free[n, j] and stencil[k, i] != 0:
                        pairs[count, 0], pairs[count, 1], pairs[count, 2] = n, i, j
                        strengths[count] = max(min(stencil[k, i], stencil[-1 - k, j]), 0.0)
                        w += abs(stencil[k, i])
                        count += 1
                for entry in range(first, count):
                    strengths[entry] /= w + weight * math.sqrt(rate * w)
    return pairs[:count], strengths[:count]
