"""The Thomas algorithm for (λ_k − L_h) x_k = b_k in 1D, on all frequencies at once.

Arrays are (node, frequency), with the frequencies padded to a multiple of `LANES`.
"""

from mpipint.kernels.jit import Complex1, Complex2, In2, kernel
from mpipint.kernels.lanes import LANES, load, plus_real, reciprocal, store


@kernel
def factor(stencil: In2, shifts: Complex1, pivots: Complex2) -> None:
    """Fill `pivots` with the reciprocals of the pivots."""
    for i in range(len(pivots)):
        for k in range(0, len(shifts), LANES):
            pivot = plus_real(load(shifts, (k,)), -stencil[1, i])
            if i > 0:
                pivot = pivot - stencil[0, i] * stencil[2, i - 1] * load(pivots, (i - 1, k))
            store(pivots, (i, k), reciprocal(pivot))


@kernel
def solve(stencil: In2, pivots: Complex2, b: Complex2, x: Complex2) -> None:
    nodes, width = x.shape
    for i in range(nodes):
        for k in range(0, width, LANES):
            total = load(b, (i, k))
            if i > 0:
                total = total + stencil[0, i] * load(x, (i - 1, k))
            store(x, (i, k), load(pivots, (i, k)) * total)
    for i in range(nodes - 2, -1, -1):
        for k in range(width - LANES, -1, -LANES):
            above = (stencil[2, i] * load(pivots, (i, k))) * load(x, (i + 1, k))
            store(x, (i, k), load(x, (i, k)) + above)
