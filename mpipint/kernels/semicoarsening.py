"""The coarse operator that is left when every other row of a grid is dropped."""

import numpy as np

from mpipint.arrays import Array
from mpipint.kernels.jit import In1, In2, Out2, helper, kernel

LEAST_RATIO, _DIRICHLET_RATIO, HUGE_RATIO = 0.1, 4.0, 1e12
"""Of `_end_ratio`: the least, so that an end keeps some width; that from which an end counts as a
Dirichlet one; and that of an end which does not depend on its neighbour at all."""


@kernel
def coarsen(x: In1, fine: In2, restriction: Out2, coarse: Out2) -> None:
    """Fill `coarse` with R L P on the even rows, upwinded where drift dominates.

    `x` is the first axis, and the stencils are those of `RowLevel`. P and R are those of
    cyclic reduction for the rows' summed couplings, or linear where drift has turned one's sign. R,
    scaled to an average, goes to `restriction`: the weights of the fine rows 2c − 1, 2c and 2c + 1
    in each coarse row c.
    """
    rows, columns = len(x), fine.shape[1] // len(x)
    stencil = fine.reshape(3, -1, rows, columns)
    result = coarse.reshape(3, stencil.shape[1], -1, columns)
    widths = _widths(x, stencil)
    couplings = _couplings(stencil)
    shares = _shares(x, stencil, couplings)
    result[:] = 0
    for c in range(len(restriction)):
        weights = restriction[c]
        weights[0] = widths[2 * c - 1] * shares[2 * c - 1, 1] if c else 0.0
        weights[1] = widths[2 * c]
        weights[2] = widths[2 * c + 1] * shares[2 * c + 1, 0] if 2 * c + 1 < rows else 0.0
        for side in (-1, 1):
            i = 2 * c + side
            if 0 <= i < rows and couplings[2 * c, 0] and couplings[i, 0]:
                ratio = couplings[2 * c, 1 + side] / (couplings[i, 0] + couplings[i, 2])
                weights[1 + side] = weights[1] * min(ratio, _DIRICHLET_RATIO)
        weights /= weights.sum()
        for i in range(max(2 * c - 1, 0), min(2 * c + 2, rows)):
            for neighbour in range(max(i - 1, 0), min(i + 2, rows)):
                for side in range(2):
                    weight = weights[i - 2 * c + 1] * shares[neighbour, side]
                    if weight == 0:
                        continue
                    for across in range(stencil.shape[1]):
                        out = result[neighbour // 2 + side - c + 1, across, c]
                        row = stencil[neighbour - i + 1, across, i]
                        for j in range(columns):
                            out[j] += weight * row[j]
        if 0 < c < len(restriction) - 1:
            _upwind(result, c)


@helper
def _end_ratio(stencil: Array, end: int, inner: int) -> float:
    """How much more the inner row depends on the end row than the end row on it.

    That is a half at a Neumann end, and huge at a Dirichlet end.
    """
    out = abs(stencil[1 + end - inner, :, inner].sum())
    back = abs(stencil[1 + inner - end, :, end].sum())
    return max(out / back, LEAST_RATIO) if back * HUGE_RATIO > out else HUGE_RATIO


@helper
def _widths(x: Array, stencil: Array) -> Array:
    """The cell widths. Those of the ends balance the flux between them and their neighbours."""
    last, widths = len(x) - 1, np.ones(len(x))
    for i in range(1, last):
        widths[i] = (x[i + 1] - x[i - 1]) / 2
    widths[0] = widths[1] * _end_ratio(stencil, 0, 1)
    widths[last] = widths[last - 1] * _end_ratio(stencil, last, last - 1)
    return widths


@helper
def _couplings(stencil: Array) -> Array:
    """(rows, 3): to the row before, 0, and to the row after. All are 0 unless both are positive."""
    couplings = np.zeros((stencil.shape[2], 3))
    for i in range(1, len(couplings) - 1):
        before, after = stencil[0, :, i].sum(), stencil[2, :, i].sum()
        if before > 0 and after > 0:
            couplings[i, 0], couplings[i, 2] = before, after
    return couplings


@helper
def _shares(x: Array, stencil: Array, couplings: Array) -> Array:
    """(rows, 2): the weights of the coarse rows i // 2 and i // 2 + 1 in each fine row i."""
    last, shares = len(x) - 1, np.zeros((len(x), 2))
    shares[:, 0] = 1
    for i in range(1, last, 2):
        shares[i, 1] = (x[i] - x[i - 1]) / (x[i + 1] - x[i - 1])
        if couplings[i, 0]:
            shares[i, 1] = couplings[i, 2] / (couplings[i, 0] + couplings[i, 2])
        shares[i, 0] = 1 - shares[i, 1]
    if last % 2:
        # The end follows its one neighbour as far as it depends on it, and not on what lies beyond.
        inwards = abs(stencil[0, :, last].sum())
        beyond = max(-stencil[:, :, last].sum(), 0.0)
        loose = _end_ratio(stencil, last, last - 1) > _DIRICHLET_RATIO
        shares[last, 0] = 0.0 if loose else inwards / (inwards + beyond)
    return shares


@helper
def _upwind(stencil: Array, i: int) -> None:
    """Add diffusion along the first axis where coarsening has let drift outweigh it."""
    middle = stencil.shape[1] // 2
    for j in range(stencil.shape[3]):
        up = down = 0.0
        for across in range(stencil.shape[1]):
            up += stencil[0, across, i, j]
            down += stencil[2, across, i, j]
        lacking = max(-min(up, down), 0.0)
        stencil[0, middle, i, j] += lacking
        stencil[2, middle, i, j] += lacking
        stencil[1, middle, i, j] -= 2 * lacking


@kernel
def row_coupling(stencil: In2) -> float:
    """The strongest coupling of a node to the rows above and below it."""
    strongest, third = 0.0, len(stencil) // 3
    for i in range(stencil.shape[1]):
        up = down = 0.0
        for across in range(third):
            up += stencil[across, i]
            down += stencil[2 * third + across, i]
        strongest = max(strongest, abs(up) + abs(down))
    return strongest
