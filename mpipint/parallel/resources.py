"""The cores and the memory that the ranks of a communicator have."""

from __future__ import annotations

import socket
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from mpipint.parallel import machine

if TYPE_CHECKING:
    from mpi4py import MPI

_KERNELS = 80 * 2**20
"""The bytes that a rank needs for the libraries and kernels that it may not have loaded yet."""
_ALWAYS_TRIED = 32 * 2**20
"""A problem this small is not refused, even if the process seems to be past its limit already."""


class _Rank(NamedTuple):
    host: str
    cores: frozenset[str]
    core_quota: float
    host_memory: int
    resident: int
    room: float


@dataclass(frozen=True)
class Resources:
    """`cores` counts the ranks that have one of their own. Memory is the bytes still free: for
    each rank if all work, and for rank 0 if it works alone."""

    ranks: int
    cores: int
    memory_per_rank: float
    memory_of_root: float
    widest_index: int = 2**31 - 1
    """Of this PETSc's vectors."""

    @classmethod
    def of(cls, comm: MPI.Intracomm) -> Resources:
        """Collective."""
        from petsc4py import PETSc  # a study makes plans too, and must not start MPI

        mine = _Rank(
            socket.gethostname(),
            machine.allowed_cores(),
            machine.core_quota(),
            machine.host_memory(),
            machine.held_memory() + _KERNELS,
            machine.room_in_process() - _KERNELS,
        )
        hosts = defaultdict(list)
        for rank in comm.allgather(mine) if comm.size > 1 else [mine]:
            hosts[rank.host].append(rank)
        by_host = list(hosts.values())
        return cls(
            comm.size,
            sum(map(_own_cores, by_host)),
            min(_memory(ranks, len(ranks)) for ranks in by_host),
            _memory(by_host[0], 1),
            2 ** (8 * PETSc.IntType().itemsize - 1) - 1,
        )


def _own_cores(ranks: list[_Rank]) -> int:
    """Each rank of a host takes a core if one is left. Those with the least choice go first."""
    taken: set[str] = set()
    for rank in sorted(ranks, key=lambda rank: len(rank.cores)):
        taken.update(sorted(rank.cores - taken)[:1])
    return max(int(min(len(taken), ranks[0].core_quota)), 1)


def _memory(ranks: list[_Rank], working: int) -> float:
    free = min(rank.host_memory for rank in ranks) - sum(rank.resident for rank in ranks)
    return max(min(free / working, *(rank.room for rank in ranks[:working])), _ALWAYS_TRIED)
