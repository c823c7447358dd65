"""The Thomas algorithm for (λ_k − T) x_k = b_k, for one tridiagonal T and many shifts at once.

Arrays are (row, shift), and `weights` is T as (3, rows). Each kernel works on the shifts from
`start` to before `stop`. The rows may be a strip of a longer system: `carry` comes in from the
neighbouring strip, or is 0, and is left as the next strip needs it.
"""

from typing import Annotated

from numba import complex64, complex128, float32, float64

from mpipint.arrays import AnyArray
from mpipint.kernels.jit import In2, array, kernel
from mpipint.kernels.lanes import length, load, store

_KINDS = complex128, complex64, float32
_Table = Annotated[AnyArray, *(array(kind, 2) for kind in _KINDS)]
_Row = Annotated[AnyArray, *(array(kind, 1) for kind in _KINDS)]
_Exact = Annotated[AnyArray, *(array(kind, 1) for kind in (complex128, complex128, float64))]


@kernel
def factor(
    weights: In2, shifts: _Exact, pivots: _Table, carry: _Exact, start: int, stop: int
) -> None:
    """Fill `pivots` with their reciprocals. The recurrence cancels, and needs double precision."""
    own, ratios = shifts[start:stop], carry[start:stop]
    for i in range(len(pivots)):
        (before, centre, after), out = weights[:, i], pivots[i, start:stop]
        for k in range(len(out)):
            pivot = own[k] - centre - before * ratios[k]
            inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
            out[k], ratios[k] = inverse, after * inverse


@kernel
def eliminate(weights: In2, pivots: _Table, x: _Table, carry: _Row, start: int, stop: int) -> None:
    """Downwards, in place on the right-hand side."""
    lanes = length(load(carry, (0,)))
    whole = stop - (stop - start) % lanes
    for i in range(len(x)):
        weight = weights[0, i]
        last = x[i - 1] if i else carry
        for k in range(start, whole, lanes):
            store(x, (i, k), load(pivots, (i, k)) * (load(x, (i, k)) + weight * load(last, (k,))))
        for k in range(whole, stop):
            x[i, k] = pivots[i, k] * (x[i, k] + weight * last[k])
    carry[start:stop] = x[-1, start:stop]


@kernel
def substitute(weights: In2, pivots: _Table, x: _Table, carry: _Row, start: int, stop: int) -> None:
    """Upwards, in place on what `eliminate` has left."""
    lanes = length(load(carry, (0,)))
    whole = stop - (stop - start) % lanes
    for i in range(len(x) - 1, -1, -1):
        weight = weights[2, i]
        last = x[i + 1] if i + 1 < len(x) else carry
        for k in range(start, whole, lanes):
            store(x, (i, k), load(x, (i, k)) + (weight * load(pivots, (i, k))) * load(last, (k,)))
        for k in range(whole, stop):
            x[i, k] += weight * pivots[i, k] * last[k]
    carry[start:stop] = x[0, start:stop]
