"""Fetching any box of a distributed 2D array: halos in time and space, and changes of layout."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray, Array, Indices
from mpipint.parallel import meter
from mpipint.parallel.layout import NOTHING, Box, as_slice, shares

_Index = tuple[slice, slice]


def overlap(a: Box, b: Box) -> Box | None:
    rows = range(max(a[0].start, b[0].start), min(a[0].stop, b[0].stop))
    if not rows:
        return None
    columns = range(max(a[1].start, b[1].start), min(a[1].stop, b[1].stop))
    return (rows, columns) if columns else None


def within(part: Box, whole: Box) -> _Index:
    """The index of `part` in the array that holds `whole`."""
    return as_slice(part[0], whole[0].start), as_slice(part[1], whole[1].start)


class Exchange:
    """Rank p holds the box have[p] and gets want[p]. What no rank holds is left as it was."""

    def __init__(
        self, comm: MPI.Comm, have: Sequence[Box], want: Sequence[Box], kind: str = "halo"
    ) -> None:
        self.comm, self.kind = comm, kind
        self._sends = self._parts(have[comm.rank], want)
        self._receives = self._parts(want[comm.rank], have)
        self._kept = self._sends.pop(comm.rank, None), self._receives.pop(comm.rank, None)

    @staticmethod
    def _parts(mine: Box, theirs: Sequence[Box]) -> dict[int, _Index]:
        common = enumerate(overlap(mine, box) for box in theirs)
        return {peer: within(part, mine) for peer, part in common if part}

    def __call__(self, source: AnyArray, wanted: AnyArray) -> None:
        """Fill `wanted`. Collective."""
        exchange_all((self, source, wanted))

    def _begin(
        self, source: AnyArray, wanted: AnyArray, requests: list[MPI.Request]
    ) -> list[tuple[AnyArray, AnyArray]]:
        """Add the messages to `requests`. Returns each place in `wanted` with what will fill it."""
        arrivals = []
        for peer, part in self._receives.items():
            place = wanted[part]
            data = place if place.flags.c_contiguous else np.empty(place.shape, place.dtype)
            requests.append(self.comm.Irecv(data, peer))
            if data is not place:
                arrivals.append((place, data))
        size = 0
        for peer, part in self._sends.items():
            data = np.ascontiguousarray(source[part])
            requests.append(self.comm.Isend(data, peer))  # the request keeps the data alive
            size += data.nbytes
        if size:
            meter.count(self.kind, len(self._sends), size)
        if self._kept[0] is not None:
            wanted[self._kept[1]] = source[self._kept[0]]
        return arrivals


def exchange_all(*moves: tuple[Exchange, AnyArray, AnyArray]) -> None:
    """Do several exchanges, each from its source to what it fills, and wait once. Collective."""
    requests: list[MPI.Request] = []
    arrivals = []
    for exchange, source, wanted in moves:
        arrivals += exchange._begin(source, wanted, requests)
    if requests:
        with meter.HALO:
            MPI.Request.Waitall(requests)
            for place, data in arrivals:
                place[:] = data


@dataclass(frozen=True)
class Distributed:
    """A space-time array of which rank p holds boxes[p]. `local` is this rank's part.

    Ranks past the end of a list of boxes have `NOTHING`.
    """

    boxes: list[Box]
    local: Array

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (max(box[axis].stop for box in self.boxes) for axis in range(2))
        return rows, columns

    def box_of(self, rank: int) -> Box:
        return self.boxes[rank] if rank < len(self.boxes) else NOTHING

    def fetch(self, comm: MPI.Comm, want: Sequence[Box]) -> Array:
        """This rank's box of `want`. Collective."""
        if comm.size == 1:
            return self.local[within(want[0], self.boxes[0])].copy()
        have, want = (
            [*boxes, *[NOTHING] * (comm.size - len(boxes))] for boxes in (self.boxes, want)
        )
        wanted = np.empty([len(share) for share in want[comm.rank]])
        Exchange(comm, have, want, "transfer")(self.local, wanted)
        return wanted

    def moved(self, comm: MPI.Comm, boxes: list[Box]) -> "Distributed":
        """The same array in other boxes. Collective."""
        return self if boxes == self.boxes else Distributed(boxes, self.fetch(comm, boxes))

    def onto(self, comm: MPI.Comm, team: range) -> "Distributed":
        """The array on these ranks alone, which then count from 0. Collective."""
        array = self
        if any(all(box) and rank not in team for rank, box in enumerate(self.boxes)):
            rows, columns = self.shape
            boxes = [(range(rows), share) for share in shares(columns, len(team))]
            array = self.moved(comm, [NOTHING] * team.start + boxes)
        return Distributed(array.boxes[team.start : team.stop], array.local)

    def shifted(self, by: int) -> "Distributed":
        """From the numbers of a team's ranks, to those in which the team begins at rank `by`."""
        return Distributed([NOTHING] * by + self.boxes, self.local) if self.boxes else self

    def outline(self) -> "Distributed":
        """As a rank sees it that holds no part of it."""
        return Distributed(self.boxes, np.empty((0, 0)))

    def at(self, comm: MPI.Comm, rows: Indices, columns: Indices) -> Array:
        """Some rows, in ascending order, at some columns, on every rank. Collective."""
        if comm.size == 1:
            return self.local[rows[:, None], columns]
        values = np.zeros((len(rows), len(columns)))
        own_rows, own = self.box_of(comm.rank)
        some = slice(*np.searchsorted(rows, [own_rows.start, own_rows.stop]))
        mine = (own.start <= columns) & (columns < own.stop)
        values[some, mine] = self.local[
            rows[some, None] - own_rows.start, columns[mine] - own.start
        ]
        comm.Allreduce(MPI.IN_PLACE, values)
        return values
