"""Multigrid for one sequential time step in 2D, in single precision.

The smoother is that of `kernels.multigrid`, for one real shift. Exercised nodes have pivot 0,
which takes them out of the system. Fields have a border of zeros, inside which rows are padded to
a multiple of `REAL_LANES`. Tables are those of `ilu.tabulate`, as (rows, entries, columns). All
that depends on another row is vectorised, which leaves a first-order recurrence along each row.
"""

from typing import Any

import numpy as np

from mpipint.arrays import AnyArray
from mpipint.kernels.jit import (
    In1,
    In2,
    Index1,
    Index2,
    Mask2,
    Out2,
    Single2,
    Single3,
    helper,
    kernel,
)
from mpipint.kernels.lanes import REAL_LANES, load, store
from mpipint.kernels.scalars import fused

_SETTLED = 0.02
_at = np.uint64  # an index that Numba need not check for a minus sign


@kernel
def factor(table: Single3, shift: float, free: Mask2, everything: bool, pivots: Single2) -> None:
    """Update D⁻¹ in the rows whose policy has changed, and after them until it settles."""
    rows, columns = free.shape
    diagonal, unsettled = np.empty(columns, np.float32), False
    for i in range(rows):
        s, above, mask = table[i], table[max(i - 1, 0)], free[i]
        up, here = pivots[i], pivots[i + 1, 1:]
        flips = 0
        for j in range(columns):
            flips += mask[j] != (here[j] != 0)
        if not (flips or unsettled or everything):
            continue
        for j in range(columns):
            left, right = max(j - 1, 0), min(j + 1, columns - 1)
            diagonal[j] = (
                shift
                - s[13, j]
                - (
                    s[9, j] * above[17, left] * up[j]
                    + s[10, j] * above[16, j] * up[j + 1]
                    + s[11, j] * above[15, right] * up[j + 2]
                )
            )
        pivot, unsettled = np.float32(0), False
        for j in range(columns):
            coupling = s[12, j] * s[14, max(j - 1, 0)]
            pivot = np.float32(1) / (diagonal[j] - coupling * pivot) if mask[j] else np.float32(0)
            unsettled |= abs(pivot - here[j]) > _SETTLED * abs(pivot)
            here[j] = pivot


@kernel
def smooth(
    table: Single3, shift: float, pivots: Single2, b: Single2, x: Single2, step: Single2
) -> None:
    """One smoothing step on x."""
    rows, _, width = table.shape
    total, ratio, t = np.empty(width, np.float32), np.empty(width, np.float32), table
    for i in range(rows):
        for j in range(0, width, REAL_LANES):
            here, pivot = load(x, (i + 1, j + 1)), load(pivots, (i + 1, j + 1))
            r = load(b, (i + 1, j + 1)) - shift * here
            for k in range(9):
                r = r + load(t, (i, k, j)) * load(x, (i + k // 3, j + k % 3))
            for k in range(3):
                r = r + load(t, (i, 9 + k, j)) * load(step, (i, j + k))
            store(total, (j,), pivot * r)
            store(ratio, (j,), pivot * load(t, (i, 12, j)))
        carried = np.float32(0)
        for j in range(0, width, 2):
            step[i + 1, _at(j + 1)], carried = _two(ratio, total, j, j + 1, carried)
            step[i + 1, _at(j + 2)] = carried
    for i in range(rows - 1, -1, -1):
        for j in range(0, width, REAL_LANES):
            pivot = load(pivots, (i + 1, j + 1))
            r = load(t, (i, 15, j)) * load(step, (i + 2, j))
            for k in range(1, 3):
                r = r + load(t, (i, 15 + k, j)) * load(step, (i + 2, j + k))
            store(total, (j,), load(step, (i + 1, j + 1)) + pivot * r)
            store(ratio, (j,), pivot * load(t, (i, 14, j)))
        carried = np.float32(0)
        for j in range(width - 1, 0, -2):
            step[i + 1, _at(j + 1)], carried = _two(ratio, total, j, j - 1, carried)
            step[i + 1, _at(j)] = carried
        for j in range(1, width, REAL_LANES):
            store(x, (i + 1, j), load(x, (i + 1, j)) + load(step, (i + 1, j)))


@helper
def _two(ratio: AnyArray, total: AnyArray, j: int, k: int, y: Any) -> tuple[Any, Any]:
    """Nodes j and k of the recurrence y ← total + ratio y, each one operation away from y."""
    r0, t0, r1, t1 = ratio[_at(j)], total[_at(j)], ratio[_at(k)], total[_at(k)]
    return fused(r0, y, t0), fused(r0 * r1, y, fused(r1, t0, t1))


@kernel
def restrict(
    rows: Index2,
    row_weights: In2,
    columns: Index2,
    column_weights: In2,
    fine: Single2,
    coarse: Single2,
) -> None:
    half = np.empty(fine.shape[1] - 2, np.float32)
    for i in range(len(rows)):
        for j in range(0, len(half), REAL_LANES):
            mean = row_weights[i, 0] * load(fine, (rows[i, 0] + 1, j + 1))
            for m in range(1, 3):
                mean = mean + row_weights[i, m] * load(fine, (rows[i, m] + 1, j + 1))
            store(half, (j,), mean)
        out = coarse[i + 1, 1:]
        for j in range(len(columns)):
            total = 0.0
            for m in range(3):
                total += column_weights[j, m] * half[_at(columns[j, m])]
            out[j] = total


@kernel
def prolong(
    rows: Index2,
    row_weights: In2,
    columns: Index2,
    column_weights: In2,
    coarse: Single2,
    pivots: Single2,
    fine: Single2,
) -> None:
    """fine = P coarse on the free nodes, and 0 on the others."""
    half = np.empty((len(coarse) - 2, len(columns)), np.float32)
    for i in range(len(half)):
        row = coarse[i + 1, 1:]
        for j in range(len(columns)):
            left = _at(columns[j, 0])
            half[i, j] = (
                column_weights[j, 0] * row[left] + column_weights[j, 1] * row[left + _at(1)]
            )
    for i in range(len(rows)):
        c0, c1, out, pivot = half[rows[i, 0]], half[rows[i, 1]], fine[i + 1, 1:], pivots[i + 1, 1:]
        a0, a1 = np.float32(row_weights[i, 0]), np.float32(row_weights[i, 1])
        for j in range(len(columns)):
            value = a0 * c0[j] + a1 * c1[j]
            out[j] = value if pivot[j] != 0 else np.float32(0)


@kernel
def inject(rows: Index1, columns: Index1, fine: Mask2, coarse: Mask2) -> None:
    for i in range(len(rows)):
        row = fine[rows[i]]
        for j in range(len(columns)):
            coarse[i, j] = row[_at(columns[j])]


@kernel
def narrow(rhs: In2, scale: float, b: Single2) -> None:
    """b = scale × rhs, nudged so that decaying tails never turn subnormal and slow."""
    for i in range(len(rhs)):
        row, out = rhs[i], b[i + 1, 1:]
        for j in range(len(row)):
            out[j] = scale * row[j] + 1e-20


@kernel
def add(x: Single2, scale: float, u: Out2) -> None:
    for i in range(len(u)):
        row, out = x[i + 1, 1:], u[i]
        for j in range(len(out)):
            out[j] += scale * row[j]


@kernel
def predict(weights: In1, obstacle: In2, slices: Out2) -> None:
    """slices[3] = the combination `weights` of the three before it, and at least φ."""
    (w0, w1, w2), phi = weights, obstacle[0]
    u0, u1, u2, u = slices[0], slices[1], slices[2], slices[3]
    for i in range(len(u)):
        u[i] = max(w0 * u0[i] + w1 * u1[i] + w2 * u2[i], phi[i])
