"""Multigrid for (λ_k − L_h) x_k = b_k in 2D, on all frequencies at once, in single precision.

Fields are (row, column, frequency), with the frequencies padded to a multiple of `LANES`.
Tables are those of `ilu.tabulate`. Neighbours beyond an edge are clamped to it: their weight is 0.

The smoother is ILU with real off-diagonal factors that all frequencies share. Only the diagonal
is recomputed for each, so it stores one number per node and frequency. It remains an analytic
function of λ, and that keeps Step (c) from magnifying its error by 1/α.
"""

from mpipint.kernels.jit import In2, Index2, Single3, SingleComplex1, SingleComplex3, kernel
from mpipint.kernels.lanes import LANES, load, plus_real, reciprocal, store


@kernel
def factor(
    table: Single3, shifts: SingleComplex1, first: int, last: int, pivots: SingleComplex3
) -> None:
    """Fill rows first..last−1 of the zeroed `pivots` with D⁻¹."""
    columns = table.shape[1]
    for i in range(first, last):
        up = max(i - 1, 0)
        for j in range(columns):
            left, right = max(j - 1, 0), min(j + 1, columns - 1)
            c0, c1 = table[i, j, 9] * table[up, left, 17], table[i, j, 10] * table[up, j, 16]
            c2, c3 = table[i, j, 11] * table[up, right, 15], table[i, j, 12] * table[i, left, 14]
            for k in range(0, len(shifts), LANES):
                pivot = (
                    plus_real(load(shifts, (k,)), -table[i, j, 13])
                    - c0 * load(pivots, (up, left, k))
                    - c1 * load(pivots, (up, j, k))
                    - c2 * load(pivots, (up, right, k))
                    - c3 * load(pivots, (i, left, k))
                )
                store(pivots, (i, j, k), reciprocal(pivot))


@kernel
def smooth(
    table: Single3,
    shifts: SingleComplex1,
    pivots: SingleComplex3,
    b: SingleComplex3,
    x: SingleComplex3,
    into_b: bool,
) -> None:
    """One smoothing step from x, which ends up in x or `into_b`. The other is overwritten.

    The forward sweep forms the residual as it goes, and leaves its own result in b.
    """
    rows, columns, width = x.shape
    for i in range(rows):
        up, down = max(i - 1, 0), min(i + 1, rows - 1)
        for j in range(columns):
            left, right = max(j - 1, 0), min(j + 1, columns - 1)
            s0, s1, s2 = table[i, j, 0], table[i, j, 1], table[i, j, 2]
            s3, s4, s5 = table[i, j, 3], table[i, j, 4], table[i, j, 5]
            s6, s7, s8 = table[i, j, 6], table[i, j, 7], table[i, j, 8]
            l0, l1, l2, l3 = table[i, j, 9], table[i, j, 10], table[i, j, 11], table[i, j, 12]
            for k in range(0, width, LANES):
                here = load(x, (i, j, k))
                ahead = (
                    load(b, (i, j, k))
                    + s4 * here
                    + s5 * load(x, (i, right, k))
                    + s6 * load(x, (down, left, k))
                    + s7 * load(x, (down, j, k))
                    + s8 * load(x, (down, right, k))
                )
                behind = (
                    s0 * load(x, (up, left, k))
                    + s1 * load(x, (up, j, k))
                    + s2 * load(x, (up, right, k))
                    + s3 * load(x, (i, left, k))
                    - load(shifts, (k,)) * here
                )
                swept = (
                    l0 * load(b, (up, left, k))
                    + l1 * load(b, (up, j, k))
                    + l2 * load(b, (up, right, k))
                )
                total = ahead + behind + swept + l3 * load(b, (i, left, k))
                store(b, (i, j, k), load(pivots, (i, j, k)) * total)
    step, result = (x, b) if into_b else (b, x)
    for i in range(rows - 1, -1, -1):
        down = min(i + 1, rows - 1)
        for j in range(columns - 1, -1, -1):
            left, right = max(j - 1, 0), min(j + 1, columns - 1)
            u5, u6, u7, u8 = table[i, j, 14], table[i, j, 15], table[i, j, 16], table[i, j, 17]
            for k in range(width - LANES, -1, -LANES):
                total = (
                    u6 * load(step, (down, left, k))
                    + u7 * load(step, (down, j, k))
                    + u8 * load(step, (down, right, k))
                    + u5 * load(step, (i, right, k))
                )
                change = load(b, (i, j, k)) + load(pivots, (i, j, k)) * total
                store(result, (i, j, k), load(x, (i, j, k)) + change)
                store(step, (i, j, k), change)


@kernel
def restrict(
    rows: Index2,
    row_weights: In2,
    columns: Index2,
    column_weights: In2,
    fine: SingleComplex3,
    coarse: SingleComplex3,
) -> None:
    """coarse = (R₀ ⊗ R₁) fine, where each R has three entries to a row."""
    for i in range(len(rows)):
        i0, i1, i2 = rows[i]
        a0, a1, a2 = row_weights[i]
        for j in range(len(columns)):
            j0, j1, j2 = columns[j, 0], columns[j, 1], columns[j, 2]
            b0, b1, b2 = column_weights[j, 0], column_weights[j, 1], column_weights[j, 2]
            for k in range(0, fine.shape[2], LANES):
                f = fine
                t0 = (
                    a0 * load(f, (i0, j0, k))
                    + a1 * load(f, (i1, j0, k))
                    + a2 * load(f, (i2, j0, k))
                )
                t1 = (
                    a0 * load(f, (i0, j1, k))
                    + a1 * load(f, (i1, j1, k))
                    + a2 * load(f, (i2, j1, k))
                )
                t2 = (
                    a0 * load(f, (i0, j2, k))
                    + a1 * load(f, (i1, j2, k))
                    + a2 * load(f, (i2, j2, k))
                )
                store(coarse, (i, j, k), b0 * t0 + b1 * t1 + b2 * t2)


@kernel
def prolong(
    rows: Index2,
    row_weights: In2,
    columns: Index2,
    column_weights: In2,
    coarse: SingleComplex3,
    fine: SingleComplex3,
) -> None:
    """fine = (P₀ ⊗ P₁) coarse, where each P has two entries to a row."""
    for i in range(len(rows)):
        i0, i1 = rows[i]
        a0, a1 = row_weights[i]
        for j in range(len(columns)):
            j0, j1 = columns[j, 0], columns[j, 1]
            b0, b1 = column_weights[j, 0], column_weights[j, 1]
            for k in range(0, fine.shape[2], LANES):
                t0 = a0 * load(coarse, (i0, j0, k)) + a1 * load(coarse, (i1, j0, k))
                t1 = a0 * load(coarse, (i0, j1, k)) + a1 * load(coarse, (i1, j1, k))
                store(fine, (i, j, k), b0 * t0 + b1 * t1)
