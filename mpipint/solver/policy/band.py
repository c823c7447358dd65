"""Relaxation around the free boundary, where the circulant is a poor model of the system."""

import numpy as np

from mpipint.arrays import AnyArray, Array, Indices
from mpipint.kernels import band
from mpipint.parallel import meter
from mpipint.solver.policy.system import System

_WIDENING, _MOST_WIDENINGS = 4, 2
"""The cells that a slow iteration adds to the band, and how often that may happen."""
_ROUNDS, _SWEEPS_OF_A_ROUND = 12, 4
"""If the widest band is slow, strips exchange their edges so often, between so many sweeps."""
_NO_OBSTACLE = np.empty((0, 0))


class Band:
    """The nodes within `width` of a change of policy in their own slice. Methods are collective.

    Each rank relaxes the part that it holds, with its neighbours' values fixed, and so needs no
    messages between the sweeps. The result depends a little on the layout. That fails for a thin
    free region along the cut between two strips, so as a last resort they go in several `rounds`.

    What a time rank changes in its last slices leaves a residual in the first ones of the next. If
    the band `rejoins`, each rank then relaxes its first group of slices again.
    """

    corrects = True
    """Whether it relaxes corrections too. If not, it must relax the iterate after every solve."""

    def __init__(self, system: System, width: int, sweeps: int, *, rejoins: bool = False) -> None:
        self.system, self.width, self.sweeps = system, width, sweeps
        self._rejoins = rejoins and system.partition.time.size > 1
        self._widenings, self.rounds = 0, 1
        self.update()

    def widen(self) -> None:
        """Reach further from the next `update` on, or go in rounds if the band is wide already."""
        if self._widenings < _MOST_WIDENINGS:
            self._widenings += 1
            self.width += _WIDENING
            self.sweeps += 2 * _WIDENING
        elif self.system.partition.space.size > 1:
            self.rounds, self.sweeps = _ROUNDS, _SWEEPS_OF_A_ROUND

    def update(self) -> None:
        """Follow a change of policy."""
        with meter.BAND:
            places, self._lanes, policy = self._find()
            slices, nodes = places
            self._held_lanes = self._lanes & policy[slices // band.GROUP, nodes]
            self._equations = band.link(self.system.matrix, places)

    def relax_correction(self, r: Array, z: Array) -> None:
        """Bring z closer to solving M z = r on the free nodes."""
        with meter.BAND:
            self._relax(z, None, self._held_lanes, r, _NO_OBSTACLE, 1.0)

    def relax_iterate(self, v: Array, size: float) -> None:
        """Bring v closer to solving the obstacle problem, whose residual is of about this size."""
        system = self.system
        with meter.BAND:
            source = system.source_at(v)
            self._relax(v, system.past, self._lanes, source, system.obstacle, 1 / size)

    def _relax(
        self, x: Array, past: Array | None, lanes: AnyArray, rhs: Array, floor: Array, scale: float
    ) -> None:
        system, equations = self.system, self._equations
        problem = lanes, rhs, floor, scale, self.sweeps
        for _ in range(self.rounds):
            ghosted, before = system.operand(x, past)
            band.relax(system.matrix, equations, *problem, ghosted, before, x)
        if self._rejoins:
            first_group = equations._replace(starts=equations.starts[:2])
            band.relax(system.matrix, first_group, *problem, ghosted, system.before_again(x), x)

    def _find(self) -> tuple[Indices, AnyArray, AnyArray]:
        """What `band.find` gives, and the packed policy on this rank's nodes."""
        system, partition = self.system, self.system.partition
        policy, known = system.packed_policy(self.width + 1)
        first = partition.nodes.start - known.start
        across = np.array(partition.shape[1:], np.int64)
        widths = np.array(system.window.operator.cells(self.width))
        count, far = len(partition.nodes), system.matrix.far
        places, lanes = band.find(policy, across, widths, first, count, far)
        return places, lanes, policy[:, first:]
