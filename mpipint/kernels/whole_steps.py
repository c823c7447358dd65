"""Sequential time steps on one rank: relaxation in the band, policy updates and multigrid."""

import math

import numpy as np

from mpipint.arrays import AnyArray
from mpipint.kernels import band, slice_multigrid, spacetime
from mpipint.kernels.jit import In2, Out2, helper, kernel
from mpipint.kernels.scalars import is_finite
from mpipint.kernels.slice_multigrid import Levels
from mpipint.kernels.spacetime import SLACK, Choice, Matrix

_PATIENCE = 12
"""The cycles without progress, as `iteration._Guard` counts it, after which a step is given up."""
_MIXING = -2.0, 0.8
"""The limits of the weight that the cycle before gets."""
_BAND, _SWEEPS = 3, 4
_FEWEST_ROWS, _SLOW_STEP = 128, 5
"""On a grid with fewer rows the band is so large a part that it costs more than it saves, unless a
step has taken so many cycles already."""


@kernel
def advance(
    matrix: Matrix,
    levels: Levels,
    source: In2,
    obstacle: In2,
    tolerance: float,
    peak: float,
    done: int,
    guessed: bool,
    first: int,
    values: Out2,
) -> tuple[int, int, float]:
    """Fill values[n + 3] from the rows before it, for each row n ≥ `first` of the time weights.

    Row 0 is the step that follows `done` others in its window. Unless it is `guessed`, each step
    starts from an extrapolation of up to three slices of that window. Returns the step at which the
    cycles stalled or ended, how many were made, and the largest residual.
    """
    weights = matrix.weights
    cycles, largest = 0, 0.0
    for n in range(first, len(weights)):
        step = Matrix(*matrix[:5], weights[n : n + 1], *matrix[6:])
        g, phi = _slice(source, n), _slice(obstacle, n)
        if not guessed:
            spacetime.predict(values[n : n + 3], done + n, g, phi, values[n + 3 : n + 4])
        made, residual = _solve(step, levels, g, phi, tolerance, peak, values[n + 1 : n + 4])
        cycles += made
        if residual < 0:
            return n, cycles, largest
        largest = max(largest, residual)
    return len(weights), cycles, largest


@helper
def _slice(field: AnyArray, n: int) -> AnyArray:
    n = min(n, len(field) - 1)
    return field[n : n + 1]


@helper
def _solve(
    matrix: Matrix,
    levels: Levels,
    source: In2,
    obstacle: In2,
    tolerance: float,
    peak: float,
    slices: Out2,
) -> tuple[int, float]:
    """Improve the last of three slices. Returns the cycles, and the residual or −1 for a stall."""
    past = slices[:2]
    u = slices[2:]
    choice = Choice(scaled=True, slack=SLACK * tolerance, contact=True, frozen=False)
    free = u > obstacle
    rhs = np.empty_like(u)
    earlier = np.empty((2, u.size))
    scale = 1 / tolerance
    lanes, equations = _band(matrix, levels.lines.shape, free, 0)
    least_defect, most_held, stalled, cycles = math.inf, 0.0, 0, 0
    moving = True  # once the boundary has settled, the band costs more than it saves
    while stalled < _PATIENCE:
        if moving:
            band.relax(matrix, equations, lanes, source, obstacle, scale, _SWEEPS, u, past, u)
        residual, defect, changes, held, squares = spacetime.assess(
            matrix, u, past, source, obstacle, choice, free, rhs
        )
        if not is_finite(squares):
            break
        if spacetime.excess(defect, math.sqrt(squares / u.size), tolerance, peak) <= 1:
            return cycles, residual
        moving = changes > 0
        if moving or not cycles:
            slice_multigrid.follow(free, levels)
        if moving and cycles:
            lanes, equations = _band(matrix, levels.lines.shape, free, cycles)
        slice_multigrid.correct(levels, matrix.weights[0, 0], rhs, defect, rhs)
        _mix(u[0], rhs[0], earlier, cycles > 0 and (stalled > 1 or not moving))
        spacetime.add_above(rhs, obstacle, free, u)
        cycles, stalled = cycles + 1, stalled + 1
        if defect < 0.5 * least_defect:
            least_defect, stalled = defect, 0
        if held > most_held:  # the boundary may move by a single cell in a cycle
            most_held, stalled = held, 0
    return cycles, -1.0


@helper
def _mix(u: AnyArray, correction: AnyArray, earlier: AnyArray, is_comparable: bool) -> None:
    """Anderson's acceleration, with the `earlier` correction and its outcome, which are renewed.

    The coarse grids see the free boundary a few cells off. Next to it their correction can be
    twice what is needed, and plain cycles would then swing to and fro for ever. The policy may
    swing with them, so they are mixed once it stands, and also when they make no progress.
    """
    last, outcome, weight = earlier[0], earlier[1], 0.0
    if is_comparable:
        along, squares = 0.0, 1e-300
        for i in range(len(u)):
            along += (correction[i] - last[i]) * correction[i]
            squares += (correction[i] - last[i]) ** 2
        weight = min(max(along / squares, _MIXING[0]), _MIXING[1])
    else:
        outcome[:] = 0.0
    for i in range(len(u)):
        before = outcome[i]
        last[i], outcome[i] = correction[i], u[i] + correction[i]
        correction[i] -= weight * (outcome[i] - before)


@helper
def _band(
    matrix: Matrix, across: AnyArray, free: AnyArray, cycles: int
) -> tuple[AnyArray, band.Equations]:
    width = _BAND if free.size >= _FEWEST_ROWS * matrix.columns or cycles >= _SLOW_STEP else 0
    widths = np.full(len(across) + 1, width)
    none = np.empty((2, 0), np.int64)  # relaxing at the far entries saves no cycles here
    places, lanes = band.find(free.view(np.uint8), across, widths, 0, free.size, none)
    return lanes, band.link(matrix, places)
