"""The error that comes from a free boundary that lies between the nodes.

The premium grows like γd²/2 with the distance d from the boundary, and a grid misses up to γh²/8
of it, depending on where in its cell the boundary falls. That does not follow the grid's spacing,
so extrapolation cannot remove it. It averages out only if the boundary crosses many cells.
"""

import math
from collections.abc import Sequence

import numpy as np

from mpipint.arrays import Indices, Mask
from mpipint.pde.discretisation import Discretisation
from mpipint.solver.solution import Solved

_SAFETY = 1.3
"""Extrapolation magnifies the error, and the coarser grid has four times as much of it."""
_DEVIATIONS = 6
"""About so many standard deviations share the nodes of an axis."""
_NODES = 3
"""Held nodes that are needed next to the boundary to measure γ."""


def staircase_error(own: Discretisation, solved: Solved, spots: Sequence[float]) -> float:
    """Estimate that error of the extrapolated price, from the finest grid's boundary today.

    Collective.
    """
    grid, window = own.grid, solved.problem.windows[-1]
    if window.obstacle is None or window.steps < 2:
        return 0.0
    # The line through the spot, and some within about a standard deviation of it.
    spot = grid.chart.locate(np.array(grid.life.state(spots))[:, None])
    across = [
        np.clip(abs(x - at).argmin() + len(x) // _DEVIATIONS * np.array([0, -1, 1]), 0, len(x) - 1)
        for x, at in zip(grid.axes[1:], spot[1:], strict=True)
    ]
    lines = grid.block(range(grid.shape[0]), *across)
    gaps, exercised = own.exercised(lines, solved.at(grid.numbers(lines), 2))
    before, now = (gaps * lines.unit).reshape(2, grid.shape[0], -1)[:, :, 0]
    nearby = ~exercised[1].reshape(grid.shape[0], -1)
    slanted = np.count_nonzero(nearby.any(axis=1) & ~nearby.all(axis=1))
    error = 0.0
    for nodes in _next_to_boundary(nearby[:, 0]):
        bend = abs(np.diff(now[nodes], 2)[0])
        on_a_kink = 2 * nodes[0] - nodes[1] in grid.pinned  # then it is in its true place
        if 0 < bend < grid.mesh.scale and not on_a_kink:  # or else the obstacle ends there
            # The boundary's speed is the slope of the premium's growth over γ.
            speed = abs(np.diff((now - before)[nodes])[0]) / window.step / bend
            cells = 1 + slanted + speed * grid.life.maturity / 2
            distance = abs(grid.axes[0][nodes[0]] - spot[0, 0]) / grid.mesh.deviation
            error += bend / 8 * math.erfc(distance / math.sqrt(2)) / cells
    return _SAFETY * error


def _next_to_boundary(held: Mask) -> list[Indices]:
    """The held nodes that lead away from each end of an exercise region of two nodes or more."""
    pattern = np.array([False, False] + [True] * _NODES)
    stretches = np.lib.stride_tricks.sliding_window_view(held, len(pattern))
    upwards, downwards = (
        np.flatnonzero((stretches == wanted).all(axis=1)) for wanted in (pattern, pattern[::-1])
    )
    steps = np.arange(_NODES)
    return [first + 2 + steps for first in upwards] + [first + steps[::-1] for first in downwards]
