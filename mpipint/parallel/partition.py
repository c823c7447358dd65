"""The communicators of a layout, and one rank's place in it."""

import math

from mpi4py import MPI

from mpipint.parallel.layout import Layout, nodes_of, shares


class Partition:
    """How the ranks share a window of `steps` slices on a grid of `shape`. Collective.

    `time` links the ranks that hold the same nodes, and `space` those that hold the same slices.
    """

    def __init__(
        self, comm: MPI.Intracomm, layout: Layout, steps: int, shape: tuple[int, ...]
    ) -> None:
        self.comm, self.steps, self.shape = comm, steps, shape
        time_rank, space_rank = divmod(comm.rank, layout.space_ranks)
        self.time = comm.Split(space_rank, time_rank)
        self.space = comm.Split(time_rank, space_rank)
        self.slice_shares = shares(steps, layout.time_ranks)
        self.row_shares = shares(shape[0], layout.space_ranks)
        self.slices = self.slice_shares[time_rank]
        self.rows = self.row_shares[space_rank]
        self.columns = math.prod(shape[1:])
        self.nodes = nodes_of(self.rows, self.columns)
        self.unknowns = steps * math.prod(shape)
        self.block_shape = len(self.slices), len(self.nodes)

    def destroy(self) -> None:
        self.time.Free()
        self.space.Free()
