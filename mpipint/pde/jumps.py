"""The jumps' term λ E[u(x + Y)] of L_h, on the axis x = ln(S / spot).

A value that is not `bounded` is held in units of (1 + e^x) / 2. Each of those two parts gets a
convolution of its own, so that only bounded functions are interpolated and transformed.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mpipint.arrays import Array, Mask
from mpipint.finance.jumps import Jumps
from mpipint.pde.charts import Coefficients
from mpipint.space.differences import central, damping, upwind_cubic

if TYPE_CHECKING:
    from scipy import sparse

OnLines = Callable[[Array], Array]
"""A map of lines along the axis, which are given as (nodes, any number)."""

_MOST_DENSE_ROWS = 1024
_WIDE_CELL = 0.5
"""Across wider cells in ln S than this, a cubic in S is no better than a straight line."""


def local_part(own: Coefficients, jumps: Jumps, x: Array, drift: float) -> Coefficients:
    """With the jumps that leave a node, the drift that makes up for their mean, and the damping
    that `integral` takes away again. `drift` is the one between jumps."""
    s = np.exp(x)
    damped = damping(s.ravel(), drift * s.ravel()).reshape(s.shape)
    return own._replace(
        drifts=[own.drifts[0] - jumps.drift * s, *own.drifts[1:]],
        variances=[own.variances[0] + 2 * damped, *own.variances[1:]],
        rate=own.rate + jumps.rate,
    )


def as_diffusion(own: Coefficients, jumps: Jumps, x: Array) -> Coefficients:
    """With the variance that the jumps add, which is all that they do to a smooth function."""
    added = jumps.rate * jumps.mean_square * np.exp(2 * x)
    return own._replace(variances=[own.variances[0] + added, *own.variances[1:]])


def integral(
    jumps: Jumps, x: Array, bounded: bool, rows: Mask, drift: float, *, many_lines: bool
) -> tuple[OnLines, OnLines]:
    """And its transpose. It acts on lines, and is 0 outside the `rows`.

    It also corrects the difference that the local operator takes for its `drift`.
    On `many_lines` the same map is faster as a dense matrix, unless the axis is very long.
    """
    from mpipint.space.convolution import Convolution  # it needs SciPy, which is slow to import

    terms = [(law.shortfall, rows * factors) for law, factors in _parts(jumps, x, bounded)]
    convolution = Convolution(x, terms)
    correction = _drift_correction(x, bounded, rows, drift)

    def apply(lines: Array) -> Array:
        result = convolution(lines)
        result += correction @ lines
        return result

    if many_lines and len(x) <= _MOST_DENSE_ROWS:
        matrix = apply(np.eye(len(x)))
        return matrix.__matmul__, matrix.T.__matmul__
    backwards = correction.T
    return apply, lambda lines: convolution.transposed(lines) + backwards @ lines


def _drift_correction(x: Array, bounded: bool, rows: Mask, drift: float) -> "sparse.csr_matrix":
    """What raises the local operator's drift S u_S to third order, and takes its `damping` away.

    Many jumps nearly cancel the large drift that makes up for them, so both must be exact. And the
    damping keeps multigrid convergent where that drift outweighs diffusion.
    """
    from scipy import sparse

    s = np.exp(x)
    bands = drift * s * upwind_cubic(s, drift > 0) / (1 + (np.gradient(x) / _WIDE_CELL) ** 2)
    bands[1:4] -= damping(s, drift * s) * central(s)[1]
    unit = unit_at(x, bounded)
    steps = range(-2, 3)
    matrix = sparse.diags([bands[k + 2, max(-k, 0) : len(x) - max(k, 0)] for k in steps], steps)
    return (sparse.diags(rows / unit) @ matrix @ sparse.diags(unit)).tocsr()


def past_an_end(jumps: Jumps, x: Array, bounded: bool, end: int) -> tuple[Array, Array]:
    """What `integral` gets from beyond the end 0 or −1 of the axis, for each unit of the unknown at
    that end. And what it would get from a value of 1 there."""
    cells = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])

    def chances(law: Jumps) -> Array:
        """Averaged over each node's cell, since jumps may all have the same size."""
        below = -np.diff(law.shortfall(x[end] - cells)) / np.diff(cells)
        return 1 - below if end else below

    assumed = np.sum([f * chances(law) for law, f in _parts(jumps, x, bounded)], axis=0)
    return assumed, jumps.rate * chances(jumps) / unit_at(x, bounded)


def unit_at(x: Array, bounded: bool) -> Array:
    """The chart's unit on this axis."""
    return np.ones_like(x) if bounded else (1 + np.exp(x)) / 2


def _parts(jumps: Jumps, x: Array, bounded: bool) -> list[tuple[Jumps, Array]]:
    if bounded:
        return [(jumps, np.full(len(x), jumps.rate))]
    s = np.exp(x)
    return [
        (jumps, jumps.rate / (1 + s)),
        (jumps.tilted(), jumps.rate * jumps.growth * s / (1 + s)),
    ]
