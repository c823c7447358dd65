"""The Thomas algorithm for (λ_k − μ_m − T) x = b, with one tridiagonal T, for all k and m at once.

Arrays are (shift k, part, row, mode m), where the parts are the real and the imaginary one, or the
real one alone. `weights` is T as (3, rows). Each kernel works on as many modes from `start` as
`carry` has, which is (shift, part, mode). The rows may be a strip of a longer system: `carry` comes
in from the neighbouring strip, or is 0, and is left as the next strip needs it.
"""

from mpipint.kernels.jit import In1, In2, Out3, Real1, Real3, Real4, kernel
from mpipint.kernels.scalars import unsigned


@kernel
def factor(weights: In2, shifts: In2, modes: In1, pivots: Real4, carry: Out3, start: int) -> None:
    """Fill `pivots` with their reciprocals. The recurrence cancels, and needs double precision.

    `shifts` is (shift, 2): the real and the imaginary parts.
    """
    count, parts, width = carry.shape
    for i in range(pivots.shape[2]):
        before, centre, after = weights[:, i]
        for k in range(count):
            for n in range(width):
                m, j = unsigned(n), unsigned(start + n)
                re = shifts[k, 0] - modes[j] - centre - before * carry[k, 0, m]
                im = shifts[k, 1] - before * carry[k, 1, m] if parts == 2 else 0.0
                scale = 1 / (re * re + im * im)
                pivots[k, 0, i, j], carry[k, 0, m] = scale * re, after * scale * re
                if parts == 2:
                    pivots[k, 1, i, j], carry[k, 1, m] = -scale * im, -after * scale * im


@kernel
def eliminate(weights: Real1, pivots: Real4, x: Real4, carry: Real3, start: int) -> None:
    """Downwards, in place on the right-hand side. `weights` is T below its diagonal."""
    count, parts, width = carry.shape
    for i, weight in enumerate(weights):
        for k in range(count):
            for n in range(width if parts == 1 else 0):
                m, j = unsigned(n), unsigned(start + n)
                x[k, 0, i, j] = pivots[k, 0, i, j] * (x[k, 0, i, j] + weight * carry[k, 0, m])
                carry[k, 0, m] = x[k, 0, i, j]
            for n in range(width if parts == 2 else 0):
                m, j = unsigned(n), unsigned(start + n)
                re = x[k, 0, i, j] + weight * carry[k, 0, m]
                im = x[k, 1, i, j] + weight * carry[k, 1, m]
                p, q = pivots[k, 0, i, j], pivots[k, 1, i, j]
                x[k, 0, i, j] = carry[k, 0, m] = p * re - q * im
                x[k, 1, i, j] = carry[k, 1, m] = p * im + q * re


@kernel
def substitute(weights: Real1, pivots: Real4, x: Real4, carry: Real3, start: int) -> None:
    """Upwards, in place on what `eliminate` has left. `weights` is T above its diagonal."""
    count, parts, width = carry.shape
    for i in range(len(weights) - 1, -1, -1):
        weight = weights[i]
        for k in range(count):
            for n in range(width if parts == 1 else 0):
                m, j = unsigned(n), unsigned(start + n)
                x[k, 0, i, j] += weight * pivots[k, 0, i, j] * carry[k, 0, m]
                carry[k, 0, m] = x[k, 0, i, j]
            for n in range(width if parts == 2 else 0):
                m, j = unsigned(n), unsigned(start + n)
                re, im = weight * carry[k, 0, m], weight * carry[k, 1, m]
                p, q = pivots[k, 0, i, j], pivots[k, 1, i, j]
                x[k, 0, i, j] = carry[k, 0, m] = x[k, 0, i, j] + p * re - q * im
                x[k, 1, i, j] = carry[k, 1, m] = x[k, 1, i, j] + p * im + q * re
