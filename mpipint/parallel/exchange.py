"""Fetching any box of a distributed 2D array: halos in time and space, and changes of layout."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray, Array
from mpipint.parallel import meter
from mpipint.parallel.layout import Box, span

_Index = tuple[slice, slice]


def overlap(a: Box, b: Box) -> Box | None:
    rows, columns = (
        range(max(p.start, q.start), min(p.stop, q.stop)) for p, q in zip(a, b, strict=True)
    )
    return (rows, columns) if rows and columns else None


def within(part: Box, whole: Box) -> _Index:
    """The index of `part` in the array that holds `whole`."""
    return span(part[0], whole[0].start), span(part[1], whole[1].start)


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

    def __call__(self, held: AnyArray, wanted: AnyArray, *, in_place: bool = False) -> None:
        """Fill `wanted`. `in_place` says that `held` is a view into it. Collective."""
        if self._kept[0] is not None and not in_place:
            wanted[self._kept[1]] = held[self._kept[0]]
        if not (self._sends or self._receives):
            return
        with meter.HALO:
            inbox = {peer: np.empty_like(wanted[part]) for peer, part in self._receives.items()}
            outbox = {peer: np.ascontiguousarray(held[part]) for peer, part in self._sends.items()}
            requests = [self.comm.Irecv(data, peer) for peer, data in inbox.items()]
            requests += [self.comm.Isend(data, peer) for peer, data in outbox.items()]
            MPI.Request.Waitall(requests)
            for peer, data in inbox.items():
                wanted[self._receives[peer]] = data
        meter.count(self.kind, len(outbox), sum(data.nbytes for data in outbox.values()))


@dataclass(frozen=True)
class Distributed:
    """A space-time array of which rank p holds boxes[p]. `local` is this rank's part."""

    boxes: list[Box]
    local: Array

    def fetch(self, comm: MPI.Comm, want: Sequence[Box]) -> Array:
        """This rank's box of `want`. Collective."""
        wanted = np.empty([len(share) for share in want[comm.rank]])
        Exchange(comm, self.boxes, want, "transfer")(self.local, wanted)
        return wanted
