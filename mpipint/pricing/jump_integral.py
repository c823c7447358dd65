"""The jumps' term λ E[u(x + Y)] of L_h, on the axis x = ln(S / spot).

A value that is not `bounded` is held in units of (1 + e^x) / 2. Each of those two parts gets a
convolution of its own, so that only bounded functions are interpolated and transformed.
"""

from collections.abc import Callable

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.pricing.jump_laws import Jumps

_MOST_DENSE_ROWS = 1024


def integral(
    jumps: Jumps, x: Array, bounded: bool, rows: Mask, *, many_lines: bool
) -> Callable[[Array], Array]:
    """It acts on lines given as (nodes, any number), and is 0 outside the `rows`.

    On `many_lines` the same map is faster as a dense matrix, unless the axis is very long.
    """
    from mpipint.space.convolution import Convolution  # it needs SciPy, which is slow to import

    terms = [(law.shortfall, rows * factors) for law, factors in _parts(jumps, x, bounded)]
    convolution = Convolution(x, terms)
    if many_lines and len(x) <= _MOST_DENSE_ROWS:
        return convolution(np.eye(len(x))).__matmul__
    return convolution


def past_an_end(jumps: Jumps, x: Array, bounded: bool, end: int) -> tuple[Array, Array]:
    """What `integral` gets from beyond the end 0 or −1 of the axis, for each unit of the unknown at
    that end. And what it would get from a value of 1 there."""
    cells = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])

    def chances(law: Jumps) -> Array:
        """Averaged over each node's cell, since jumps may all have the same size."""
        below = -np.diff(law.shortfall(x[end] - cells)) / np.diff(cells)
        return 1 - below if end else below

    assumed = np.sum([f * chances(law) for law, f in _parts(jumps, x, bounded)], axis=0)
    return assumed, jumps.rate * chances(jumps) / (1 if bounded else (1 + np.exp(x)) / 2)


def _parts(jumps: Jumps, x: Array, bounded: bool) -> list[tuple[Jumps, Array]]:
    if bounded:
        return [(jumps, np.full(len(x), jumps.rate))]
    s = np.exp(x)
    return [
        (jumps, jumps.rate / (1 + s)),
        (jumps.tilted(), jumps.rate * jumps.growth * s / (1 + s)),
    ]
