"""Averages over cells, at the kink of a maximum."""

import numpy as np

from mpipint.kernels.jit import In1, Index1, Out1, kernel

_ON_THE_KINK = 1e-9
"""As a part of a cell. Round-off must not decide which side of a node the kink is on."""


@kernel
def round_kink(difference: In1, shape: Index1, maximum: Out1) -> None:
    """Add to a maximum of two functions what averaging it over a cell adds, next to its kink."""
    near = np.zeros(len(difference), np.bool_)
    stride = len(difference)
    for size in shape:
        stride //= size
        for first in range(0, len(difference), size * stride):
            here, there = difference[first:], difference[first + stride :]
            for i in range((size - 1) * stride):
                if here[i] * there[i] <= _ON_THE_KINK * (here[i] - there[i]) ** 2:
                    near[first + i] = near[first + i + stride] = True
    for i in np.flatnonzero(near):
        rise, stride = 1e-300, len(difference)
        for size in shape:
            stride //= size
            if 0 < i // stride % size < size - 1:
                rise = max(rise, abs(difference[i + stride] - difference[i - stride]) / 2)
        maximum[i] += max(rise / 2 - abs(difference[i]), 0) ** 2 / (2 * rise)
