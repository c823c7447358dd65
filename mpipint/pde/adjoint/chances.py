"""The chance of exercise and the expected life, from a density that is not discounted."""

from copy import copy
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.pde.adjoint.density import Density
from mpipint.pde.adjoint.moments import Undamped
from mpipint.solver.transposed import Seeds


class Chances(NamedTuple):
    """Those of the paths on one grid. A knock-in's add up over two."""

    exercise: float
    life: float
    alive: Array
    """The part of all paths that is still on the grid, in each time step from maturity back."""


def chances(density: Density, seeds: Seeds) -> Chances:
    """Between the dates, paths leave only by exercise or through a barrier. So the chance of
    exercise is what has entered, less what the dates and the barriers have taken without a payoff.

    Collective.
    """
    policy, grid, rows = density.policy, density.grid, density.policy.strips.rows
    gain = copy(grid.life.gain)
    gain.bonus = policy.nudge
    with_bonus = policy.own.under(grid.life.altered(gain=gain))
    ones = policy.ones(rows)
    exercise = 0.0
    for index, weights in density.dates():
        rise = policy.after_date(index, with_bonus, policy.nudge)
        rise -= policy.after_date(index, policy.own)
        exercise -= float(weights @ (ones - rise / policy.nudge))

    inside = ones * np.repeat(grid.mesh.between_walls(grid.axes[0])[rows], grid.columns)
    spent = []
    for index in range(len(grid.spans)):
        for block in density.blocks(index):
            spent.append(block.multipliers @ inside)
            if grid.mesh.has_walls and (law := grid.life.dynamics[0].jumps):
                exercise += block.multipliers.sum(axis=0) @ (_arriving(density) - law.rate * inside)
            if grid.mesh.has_walls and not grid.life.knocks_in:
                exercise += density.of_sources(block, with_bonus).sum() / policy.nudge
    years = policy.comm.allreduce(np.concatenate(spent))
    seeded = grid.nodes(np.unravel_index(seeds.probe.nodes, grid.shape))
    entered = (seeds.weights / seeded.unit).sum()
    return Chances(entered + policy.comm.allreduce(exercise), years.sum(), _alive(density, years))


def _arriving(density: Density) -> Array:
    """What the jumps bring to a value of 1. Past a wall they take its unknown, not its value."""
    grid, rows = density.grid, density.policy.strips.rows
    ones = density.policy.ones(range(grid.shape[0])).reshape(grid.shape[0], -1)
    return Undamped(grid.life, grid, 0).arrivals()[0](ones)[rows].ravel()


def _alive(density: Density, years: Array) -> Array:
    """From the time that paths spend at each slice, by the weights that conserve their number."""
    problem = density.problem
    weights = np.concatenate(list(map(problem.weights, range(len(problem.windows)))))
    return np.asarray(weights[:, 0] * years - np.append(weights[1:, 2] * years[1:], 0))
