"""Copies between arrays and the buffer of a transpose.

A transpose's buffer holds one block for each peer p: columns edges[p]..edges[p+1]−1 of every row,
from position starts[p], with rows pitches[p] apart.
"""

import numpy as np

from mpipint.arrays import AnyArray
from mpipint.kernels.jit import In1, In2, Index1, Mask2, Out2, Real1, kernel
from mpipint.kernels.scalars import AGAINST_SUBNORMALS


@kernel
def put(
    values: In2, first_row: int, starts: Index1, edges: Index1, pitches: Index1, buffer: Real1
) -> None:
    for p in range(len(starts)):
        for n in range(len(values)):
            row = values[n, edges[p] : edges[p + 1]]
            out = buffer[starts[p] + (first_row + n) * pitches[p] :]
            for i in range(len(row)):
                out[i] = row[i] + AGAINST_SUBNORMALS


@kernel
def take(
    values: Out2, first_row: int, starts: Index1, edges: Index1, pitches: Index1, buffer: Real1
) -> None:
    for p in range(len(starts)):
        for n in range(len(values)):
            out = values[n, edges[p] : edges[p + 1]]
            row = buffer[starts[p] + (first_row + n) * pitches[p] :]
            for i in range(len(out)):
                out[i] = row[i]


@kernel
def take_masked(
    values: Out2, mask: Mask2, starts: Index1, edges: Index1, pitches: Index1, buffer: Real1
) -> None:
    for p in range(len(starts)):
        for n in range(len(values)):
            out = values[n, edges[p] : edges[p + 1]]
            keep = mask[n, edges[p] : edges[p + 1]]
            row = buffer[starts[p] + n * pitches[p] :]
            for i in range(len(out)):
                value = row[i]
                out[i] = value if keep[i] else 0.0


@kernel
def locate(
    rows: Index1, columns: Index1, starts: Index1, edges: Index1, pitches: Index1
) -> AnyArray:
    positions, p = np.empty(len(rows), np.int64), 0
    for i in range(len(rows)):
        if not edges[p] <= columns[i] < edges[p + 1]:
            p = np.searchsorted(edges, columns[i], side="right") - 1
        positions[i] = starts[p] + rows[i] * pitches[p] + columns[i] - edges[p]
    return positions


@kernel
def add_at(positions: Index1, amounts: In1, buffer: Real1) -> None:
    for i in range(len(positions)):
        buffer[positions[i]] += amounts[i]
