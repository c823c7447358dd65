"""Real-valued transfers between 2D grids: of fields, and of stencils.

A transfer along one axis is a pair (indices, weights), each with a row per target node.
"""

from typing import Annotated

import numpy as np
from numba import float64

from mpipint.arrays import AnyArray
from mpipint.kernels.jit import In1, In2, Index2, Out2, array, kernel

_Stencil = Annotated[AnyArray, array(float64, 4)]


@kernel
def lagrange(nodes: In1, targets: In1, points: int) -> tuple[AnyArray, AnyArray]:
    """The transfer that interpolates through the `points` nodes around each target."""
    indices, weights = np.empty((len(targets), points), np.int64), np.ones((len(targets), points))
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
def interpolate(
    times: Index2,
    time_weights: In2,
    rows: Index2,
    row_weights: In2,
    columns: Index2,
    column_weights: In2,
    width: int,
    source: In2,
    target: Out2,
) -> None:
    """target = (times ⊗ rows ⊗ columns) source, where the source's grid rows are `width` long."""
    level = np.empty(source.shape[1])
    half = np.empty((source.shape[1] // width, len(columns)))
    for n in range(len(target)):
        level[:] = 0.0
        for m in range(times.shape[1]):
            weight, row = time_weights[n, m], source[times[n, m]]
            for j in range(len(level)):
                level[j] += weight * row[j]
        if width == 1:
            for i in range(len(rows)):
                total = 0.0
                for m in range(rows.shape[1]):
                    total += row_weights[i, m] * level[np.uint64(rows[i, m])]
                target[n, i] = total
            continue
        for i in range(len(half)):
            row = level[i * width :]
            for j in range(len(columns)):
                total = 0.0
                for m in range(columns.shape[1]):
                    total += column_weights[j, m] * row[np.uint64(columns[j, m])]
                half[i, j] = total
        for i in range(len(rows)):
            out = target[n, i * len(columns) : (i + 1) * len(columns)]
            out[:] = 0.0
            for m in range(rows.shape[1]):
                weight, row = row_weights[i, m], half[rows[i, m]]
                for j in range(len(out)):
                    out[j] += weight * row[j]


@kernel
def coarsen_rows(
    restriction: Index2,
    restriction_weights: In2,
    prolongation: Index2,
    prolongation_weights: In2,
    fine: _Stencil,
    coarse: _Stencil,
) -> None:
    """Add R L P along the first axis to `coarse`. Stencils are (3, 3, rows, columns)."""
    for c in range(len(restriction)):
        for m in range(3):
            i = restriction[c, m]
            for neighbour in range(max(i - 1, 0), min(i + 2, fine.shape[2])):
                for side in range(2):
                    weight = restriction_weights[c, m] * prolongation_weights[neighbour, side]
                    if weight == 0:
                        continue
                    for across in range(3):
                        out = coarse[prolongation[neighbour, side] - c + 1, across, c]
                        row = fine[neighbour - i + 1, across, i]
                        for j in range(len(out)):
                            out[j] += weight * row[j]
