"""Relaxation around the free boundary, where the circulant is a poor model of the system."""

import math

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray, Array
from mpipint.kernels import band
from mpipint.parallel import meter
from mpipint.parallel.layout import shares
from mpipint.solver.pint.system import System

_WIDENING, _MOST_WIDENINGS = 4, 2
_NO_FLOOR = np.full((1, band.GROUP), band.UNBOUNDED, np.float32)


class Band:
    """The nodes within `width` of a change of policy in their own slice. Methods are collective.

    Each slice is relaxed with the slices before it held fixed, so time ranks need not wait for
    each other. Space ranks share out the slices of the band, not its nodes, which mostly lie in
    one strip. So the result does not depend on the layout.
    """

    def __init__(self, system: System, width: int, sweeps: int) -> None:
        self.system, self.width, self.sweeps = system, width, sweeps
        self._widenings = 0
        self.update()

    def widen(self) -> None:
        """Reach further from the next `update` on, unless the band is wide enough already."""
        if self._widenings < _MOST_WIDENINGS:
            self._widenings += 1
            self.width += _WIDENING
            self.sweeps += 2 * _WIDENING

    def update(self) -> None:
        """Follow a change of policy."""
        system, team = self.system, self.system.team
        with meter.BAND:
            policy, known = system.packed_policy(self.width + 1)
            first = team.nodes.start - known.start
            self._places, lanes = band.find(
                policy, team.shape[1], self.width, first, len(team.nodes)
            )
            groups, nodes = self._places
            self._moves = _Regrouping(team.space, groups, len(policy))
            places = self._moves.by_group(self._places.T + np.array([0, team.nodes.start]))
            self._lanes = self._moves.by_group(lanes)
            self._held_lanes = self._moves.by_group(lanes & policy[groups, nodes + first])
            self._equations = band.link(
                np.ascontiguousarray(places.T),
                self._moves.by_group(band.couplings_at(system.matrix.stencil, self._places)),
                system.window.operator.jumps,
                system.matrix.weights,
            )

    def relax_correction(self, r: Array, z: Array) -> None:
        """Bring z closer to solving M z = r on the free nodes."""
        with meter.BAND:
            residuals = self._residuals(*self.system.operand(z), r, 1.0)
            change = band.relax(
                self._equations, self._held_lanes, residuals, _NO_FLOOR, self.sweeps
            )
            band.add(self._moves.by_owner(change), self._places, z)

    def relax_iterate(self, v: Array, size: float) -> None:
        """Bring v closer to solving the obstacle problem, whose residual is of about this size."""
        system, places, scale = self.system, self._places, 1 / size
        with meter.BAND:
            residuals = self._residuals(*system.operand(v, system.tail), system.source, scale)
            floors = band.floors(v, system.obstacle, places, scale)
            change = band.relax(
                self._equations, self._lanes, residuals, self._moves.by_group(floors), self.sweeps
            )
            band.add_above(self._moves.by_owner(change), floors, system.obstacle, places, scale, v)

    def _residuals(self, x: Array, past: Array, rhs: Array, scale: float) -> AnyArray:
        mine = band.residuals(self.system.matrix, x, past, rhs, self._places, scale)
        return self._moves.by_group(mine)


class _Regrouping:
    """Moves records between the ranks that own their nodes and those that relax their groups."""

    def __init__(self, comm: MPI.Comm, groups: AnyArray, count: int) -> None:
        self._comm = comm
        if comm.size > 1:
            ends = np.searchsorted(groups, [share.stop for share in shares(count, comm.size)])
            self._owned = np.diff(ends, prepend=0)
            self._relaxed = np.array(comm.alltoall(self._owned.tolist()))
            arrived = self._exchange(groups, self._owned, self._relaxed)
            self._order = np.argsort(arrived, kind="stable")

    def by_group(self, records: AnyArray) -> AnyArray:
        if self._comm.size == 1:
            return records
        return self._exchange(records, self._owned, self._relaxed)[self._order]

    def by_owner(self, records: AnyArray) -> AnyArray:
        if self._comm.size == 1:
            return records
        as_arrived = np.empty_like(records)
        as_arrived[self._order] = records
        return self._exchange(as_arrived, self._relaxed, self._owned)

    def _exchange(self, records: AnyArray, sent: AnyArray, received: AnyArray) -> AnyArray:
        width, others = math.prod(records.shape[1:]), np.delete(sent, self._comm.rank)
        result = np.empty((received.sum(), *records.shape[1:]), records.dtype)
        with meter.HALO:
            message = np.ascontiguousarray(records), width * sent
            self._comm.Alltoallv(message, (result, width * received))
        meter.count(
            "band", int(np.count_nonzero(others)), int(others.sum()) * width * records.itemsize
        )
        return result
