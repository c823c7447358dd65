"""Sharing out tasks that all ranks know. All get every answer, or the same error. Collective."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray
from mpipint.parallel.failure import abort_on_fault, together, waiting_quietly
from mpipint.parallel.layout import divided_up
from mpipint.parallel.resources import Resources

Answer = TypeVar("Answer")

_PARTS_FOR_EACH, _SHORTEST_PART, _LONGEST_PART = 4, 8, 1024
"""Several parts for each rank even the work out. A short one lets Python notice a signal."""


def in_parts(comm: MPI.Intracomm, size: int, work: Callable[[slice], AnyArray]) -> AnyArray:
    """An array of some `size`, of which `work` gives any part on any one rank."""
    wanted = divided_up(size, _PARTS_FOR_EACH * comm.size) if comm.size > 1 else size
    length = min(divided_up(wanted, _SHORTEST_PART) * _SHORTEST_PART, _LONGEST_PART)
    starts = range(0, size, length)
    with together(comm), waiting_quietly(comm):
        mine = [work(slice(start, start + length)) for start in starts[comm.rank :: comm.size]]
    return np.concatenate(_in_order(comm.allgather(mine) if comm.size > 1 else [mine]))


def in_teams(
    comm: MPI.Intracomm, tasks: int, work: Callable[[int, MPI.Intracomm, Resources], Answer]
) -> list[Answer]:
    """The answers of so many tasks, which are dealt out to as many teams of ranks as there can be.

    `work` gets a task's number, the team, and what that may use. Its errors are the whole team's.
    """
    teams, whole = min(tasks, comm.size), Resources.of(comm)
    number = comm.rank % teams
    team = MPI.Intracomm(comm.Split(number))
    cores = max(whole.cores * team.size // comm.size, 1)
    own = replace(whole, ranks=team.size, cores=cores, memory_of_root=whole.memory_per_rank)
    try:
        with together(comm), waiting_quietly(comm), abort_on_fault(comm):
            mine = [work(k, team, own if teams > 1 else whole) for k in range(number, tasks, teams)]
    finally:
        team.Free()
    return _in_order(comm.allgather(mine)[:teams])


def _in_order(dealt: list[list[Answer]]) -> list[Answer]:
    """From the answers of each hand, if the tasks were dealt like cards."""
    return [dealt[k % len(dealt)][k // len(dealt)] for k in range(sum(map(len, dealt)))]
