"""Relaxation around the free boundary, where the circulant is a poor model of the system."""

import math

import numpy as np

from mpipint.arrays import AnyArray, Array, Indices
from mpipint.kernels import band
from mpipint.parallel import meter
from mpipint.parallel.layout import divided_up, shares
from mpipint.parallel.partition import Partition
from mpipint.solver.pint.system import System

_WIDENING, _MOST_WIDENINGS = 4, 2
"""The cells that a slow iteration adds to the band, and how often that may happen."""
_NO_FLOOR = np.full((1, band.GROUP), band.UNBOUNDED, np.float32)


class Band:
    """The nodes within `width` of a change of policy in their own slice. Methods are collective.

    The slices are relaxed in fixed groups, each with the slices before it held fixed. The ranks
    share out these groups, and not the band's nodes, which mostly lie in one strip. So the result
    does not depend on the layout.
    """

    corrects = True
    """Whether it relaxes corrections too. If not, it must relax the iterate after every solve."""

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
        system, partition = self.system, self.system.partition
        with meter.BAND:
            self._places, lanes, policy = self._find()
            slices, nodes = self._places
            held = lanes & policy[(slices + system.lead) // band.GROUP, nodes]
            couplings = band.couplings_at(system.matrix.stencil, self._places)

            self._moves = moves = _Regrouping(partition, self._places)
            self._lanes = moves.by_group(lanes)
            self._held_lanes = moves.by_group(held)
            self._equations = band.link(
                moves.places,
                moves.by_group(couplings, whole=True),
                system.stencil.hops,
                system.weights,
            )

    def relax_correction(self, r: Array, z: Array) -> None:
        """Bring z closer to solving M z = r on the free nodes."""
        with meter.BAND:
            if (rest := self.system.beyond_stencil(z, local=True)) is not None:
                r = r + rest
            residuals = self._residuals(*self.system.operand(z), r, 1.0)
            change = band.relax(
                self._equations, self._held_lanes, residuals, _NO_FLOOR, self.sweeps
            )
            band.add(self._moves.by_owner(change), self._places, z)

    def relax_iterate(self, v: Array, size: float) -> None:
        """Bring v closer to solving the obstacle problem, whose residual is of about this size."""
        system = self.system
        places = self._places
        scale = 1 / size
        with meter.BAND:
            source = system.source_at(v)
            residuals = self._residuals(*system.operand(v, system.past), source, scale)
            floors = band.floors(v, system.obstacle, places, scale)
            change = band.relax(
                self._equations, self._lanes, residuals, self._moves.by_group(floors), self.sweeps
            )
            band.add_above(self._moves.by_owner(change), floors, system.obstacle, places, scale, v)

    def _find(self) -> tuple[Indices, AnyArray, AnyArray]:
        """What `band.find` gives, and the packed policy on this rank's nodes."""
        system, partition = self.system, self.system.partition
        policy, known = system.packed_policy(self.width + 1)
        first = partition.nodes.start - known.start
        across = np.array(partition.shape[1:], np.int64)
        widths = np.array(system.window.operator.cells(self.width))
        places, lanes = band.find(policy, system.lead, across, widths, first, len(partition.nodes))
        return places, lanes, policy[:, first:]

    def _residuals(self, x: Array, past: Array, rhs: Array, scale: float) -> AnyArray:
        mine = band.residuals(self.system.matrix, x, past, rhs, self._places, scale)
        return self._moves.by_group(mine)


class _Regrouping:
    """Moves records between the ranks that own them and those that relax their groups.

    `places` are those of the records that this rank relaxes, in the whole window.
    """

    def __init__(self, partition: Partition, owned: Indices) -> None:
        # If no group is split between time ranks, only the space ranks need to exchange anything.
        aligned = all(share.start % band.GROUP == 0 for share in partition.slice_shares if share)
        self._comm, slices = (
            (partition.space, partition.slices)
            if aligned
            else (partition.comm, range(partition.steps))
        )
        self.places = owned + np.array([[partition.slices.start], [partition.nodes.start]])
        if self._comm.size == 1:
            return
        groups = shares(divided_up(len(slices), band.GROUP), self._comm.size)
        ends = [slices.start + band.GROUP * share.stop for share in groups]
        self._owned = np.diff(np.searchsorted(self.places[0], ends), prepend=0)
        self._relaxed = np.array(self._comm.alltoall(self._owned.tolist()))

        size = math.prod(partition.shape)
        keys = self._exchange(self.places[0] * size + self.places[1], self._owned, self._relaxed)
        keys, self._first, self._merged = np.unique(keys, return_index=True, return_inverse=True)
        self.places = np.array(np.divmod(keys, size))

    def by_group(self, records: AnyArray, *, whole: bool = False) -> AnyArray:
        """Time ranks that share a group add their parts of a record, unless each has it `whole`."""
        if self._comm.size == 1:
            return records
        arrived = self._exchange(records, self._owned, self._relaxed)
        if whole or len(arrived) == len(self._first):
            return arrived[self._first]
        merged = np.zeros((len(self._first), *records.shape[1:]), records.dtype)
        ends = np.cumsum(self._relaxed)
        for start, stop in zip(ends - self._relaxed, ends, strict=True):
            merged[self._merged[start:stop]] += arrived[start:stop]
        return merged

    def by_owner(self, records: AnyArray) -> AnyArray:
        if self._comm.size == 1:
            return records
        return self._exchange(records[self._merged], self._relaxed, self._owned)

    def _exchange(self, records: AnyArray, sent: AnyArray, received: AnyArray) -> AnyArray:
        width = math.prod(records.shape[1:])
        others = np.delete(sent, self._comm.rank)
        result = np.empty((received.sum(), *records.shape[1:]), records.dtype)
        with meter.HALO:
            message = np.ascontiguousarray(records), width * sent
            self._comm.Alltoallv(message, (result, width * received))
        meter.count(
            "band", int(np.count_nonzero(others)), int(others.sum()) * width * records.itemsize
        )
        return result
