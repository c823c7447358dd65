"""The incomplete factorisation of a 9-point stencil, from which both multigrids smooth."""

import numpy as np

from mpipint.kernels.jit import In2, Single3, kernel

WIDTH = 18
"""Numbers per node in the table that `tabulate` fills."""


@kernel
def tabulate(near: In2, first_row: int, shift: float, table: Single3) -> None:
    """Fill table[i, j] with the stencil of L_h (0..8) and the factors of shift − L_h (9..17).

    ILU(0) gives (D − lower) D⁻¹ (D − upper). Entries 9..12 are `lower` and 14..17 `upper`, in the
    stencil's order. Entry 13 stands in for L_h's diagonal when D is recomputed for another shift
    or policy. It includes the size of the dropped fill, without which ILU amplifies some rough
    modes under oblique anisotropy (Wittum's ILU_β). As the diffusion nears a correlation of ±1,
    up to three times that is needed for the factors to stay stable under other shifts.
    """
    rows, columns = table.shape[:2]
    scaled = np.zeros((2, columns + 2, 4))  # D⁻¹ upper, in this row and the one before
    for i in range(rows):
        here, up = scaled[i % 2], scaled[1 - i % 2]
        for j in range(columns):
            node, t = (first_row + i) * columns + j, table[i, j]
            for k in range(9):
                t[k] = near[k, node]
            l0 = t[0] * 1.0
            l1 = t[1] + l0 * up[j, 0]
            l2 = t[2] + l1 * up[j + 1, 0]
            l3 = t[3] + l0 * up[j, 2] + l1 * up[j + 1, 1]
            u5 = t[5] + l1 * up[j + 1, 3] + l2 * up[j + 2, 2]
            u6 = t[6] + l3 * here[j, 2]
            u7 = t[7] + l3 * here[j, 3]
            dropped = (
                abs(l0 * up[j, 1])
                + abs(l2 * up[j + 2, 0])
                + abs(l2 * up[j + 2, 3])
                + abs(l3 * here[j, 1])
            )
            corners, mixed = t[0] + t[2] + t[6] + t[8], t[0] - t[2] - t[6] + t[8]
            axes = abs((corners + t[1] + t[7]) * 1.0 * (corners + t[3] + t[5])) + 1e-300
            centre = t[4] - (1 + 2 * min(mixed * 1.0 * mixed / axes, 1.0) ** 4) * dropped
            fill = l0 * up[j, 3] + l1 * up[j + 1, 2] + l2 * up[j + 2, 1] + l3 * here[j, 0]
            pivot = 1 / (shift - centre - fill)
            t[9], t[10], t[11], t[12], t[13] = l0, l1, l2, l3, centre
            t[14], t[15], t[16], t[17] = u5, u6, u7, t[8]
            for k in range(4):
                here[j + 1, k] = pivot * t[14 + k]
