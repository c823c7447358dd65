"""Sequential time steps on one rank: relaxation in the band, policy updates and multigrid."""

import math

from mpipint.kernels import dealt, slice_multigrid, spacetime
from mpipint.kernels.dealt import GIVEN, KNOWN, LAST, NOW, OBSTACLE, OUTCOME, SOURCE, Dealt
from mpipint.kernels.jit import In1, In2, Out2, helper, kernel
from mpipint.kernels.lanes import REAL_LANES, double, load, maximum, store
from mpipint.kernels.scalars import is_finite
from mpipint.kernels.slice_multigrid import Levels
from mpipint.kernels.spacetime import SLACK

_PATIENCE = 12
"""The cycles without progress, as `iteration._Guard` counts it, after which a step is given up."""
_MIXING = -2.0, 0.8
"""The limits of the weight that the cycle before gets."""


@kernel
def advance(
    grid: Dealt,
    levels: Levels,
    weights: In2,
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
    x = grid.fields
    x[SOURCE] = -1.0  # so the unused places are exercised
    for k in range(3):
        dealt.take(grid, values[first + k], k + 1)
    cycles, largest = 0, 0.0
    for n in range(first, len(weights)):
        for given, field in ((source, SOURCE), (obstacle, OBSTACLE)):
            if n == first or len(given) > 1:
                dealt.take(grid, given[min(n, len(given) - 1)], field)
        _begin(x, weights[n])
        if guessed:
            dealt.take(grid, values[n + 3], NOW)
        else:
            g, phi = x[SOURCE : SOURCE + 1], x[OBSTACLE : OBSTACLE + 1]
            spacetime.predict(x[:NOW], done + n, g, phi, x[NOW : NOW + 1])
        made, residual = _solve(grid, levels, weights[n, 0], tolerance, peak)
        cycles += made
        if residual < 0:
            return n, cycles, largest
        dealt.give(grid, values[n + 3])
        largest = max(largest, residual)
    return len(weights), cycles, largest


@helper
def _begin(x: Out2, weights: In1) -> None:
    """Move the slices back by one, and work out what is given."""
    for i in range(0, x.shape[1], REAL_LANES):
        for k in range(NOW):
            store(x, (k, i), load(x, (k + 1, i)))
        past = weights[1] * load(x, (NOW - 1, i)) + weights[2] * load(x, (NOW - 2, i))
        known = load(x, (SOURCE, i)) - past
        store(x, (KNOWN, i), known)
        store(x, (GIVEN, i), known)


@helper
def _solve(
    grid: Dealt, levels: Levels, shift: float, tolerance: float, peak: float
) -> tuple[int, float]:
    """Improve the latest slice. Returns the cycles, and the residual or −1 for a stall."""
    least_defect, most_held, stalled, cycles = math.inf, 0.0, 0, 0
    moving = True  # once the boundary has settled, the band costs more than it saves
    while stalled < _PATIENCE:
        if moving:
            dealt.add_far(grid)
            dealt.relax(grid, levels, shift)
        dealt.add_far(grid)
        residual, defect, changes, held, squares = dealt.assess(
            grid, levels, shift, SLACK * tolerance, 1 / tolerance
        )
        if not is_finite(squares):
            break
        moving = changes > 0
        if moving:
            slice_multigrid.follow(levels)
        if spacetime.excess(defect, math.sqrt(squares / len(grid.places)), tolerance, peak) <= 1:
            return cycles, residual
        slice_multigrid.cycle(levels, shift)
        is_comparable = cycles > 0 and (stalled > 1 or not moving)
        _correct(
            grid, levels, tolerance, _mixing(grid, levels, tolerance) if is_comparable else 0.0
        )
        cycles, stalled = cycles + 1, stalled + 1
        if defect < 0.5 * least_defect:
            least_defect, stalled = defect, 0
        if held > most_held:  # the boundary may move by a single cell in a cycle
            most_held, stalled = held, 0
    return cycles, -1.0


@helper
def _mixing(grid: Dealt, levels: Levels, unit: float) -> float:
    """The weight of the cycle before in Anderson's acceleration.

    The coarse grids see the free boundary a few cells off. Next to it their correction can be
    twice what is needed, and plain cycles would then swing to and fro for ever. The policy may
    swing with them, so they are mixed once it stands, and also when they make no progress.
    """
    x, f, start, margin = grid.fields, levels.fields, levels.starts[0], levels.lines.hops[-1]
    along = squares = load(x, (NOW, 0))
    for parity in range(2):
        for j in range(grid.columns):
            first = dealt.first_of(grid, parity, j)
            for c in range(0, grid.width, REAL_LANES):
                correction = unit * double(load(f, (parity, margin + j, start + c)))
                change = correction - load(x, (LAST, first + c))
                along, squares = along + change * correction, squares + change * change
    weight = dealt.lanes(along).sum() / (dealt.lanes(squares).sum() + 1e-300)
    return min(max(weight, _MIXING[0]), _MIXING[1])


@helper
def _correct(grid: Dealt, levels: Levels, unit: float, mixing: float) -> None:
    """Add the multigrid's solution, which is in this `unit`, to the free nodes. Stay above φ."""
    x, f, start, margin = grid.fields, levels.fields, levels.starts[0], levels.lines.hops[-1]
    for parity in range(2):
        for j in range(grid.columns):
            first = dealt.first_of(grid, parity, j)
            for c in range(0, grid.width, REAL_LANES):
                i = first + c
                correction = unit * double(load(f, (parity, margin + j, start + c)))
                outcome = load(x, (NOW, i)) + correction
                is_free = double(load(levels.held, (parity, j, start + c)))
                mixed = outcome - (mixing * is_free) * (outcome - load(x, (OUTCOME, i)))
                store(x, (LAST, i), correction)
                store(x, (OUTCOME, i), outcome)
                store(x, (NOW, i), maximum(mixed, load(x, (OBSTACLE, i))))
