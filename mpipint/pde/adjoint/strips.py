"""Going through the slices of a solution, with a strip of rows on each rank."""

from collections.abc import Callable, Iterator

from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.parallel.exchange import Distributed
from mpipint.parallel.layout import NOTHING, divided_up, nodes_of, shares, widened
from mpipint.pde.grid import MeshGrid

_IN_A_CHUNK, _FEWEST_SLICES = 2**18, 12
"""A chunk has about so many unknowns, unless it would have fewer slices."""


class Strips:
    """A rank may have no `rows`. It must still take part in `fetch`."""

    def __init__(self, comm: MPI.Comm, grid: MeshGrid) -> None:
        self.comm, self._grid = comm, grid
        self._shares = shares(grid.shape[0], comm.size)
        self.rows = self._shares[comm.rank]

    def chunks(self, steps: int) -> Iterator[range]:
        """Of the slices of a window."""
        most = max(_IN_A_CHUNK // (len(self._shares[0]) * self._grid.columns), _FEWEST_SLICES)
        yield from shares(steps, divided_up(steps, most))

    def wider(self, ghosts: int) -> Callable[[range], range]:
        return lambda rows: widened(rows, ghosts, self._grid.shape[0])

    def fetch(
        self, window: Distributed, slices: range, needed: Callable[[range], range] = lambda x: x
    ) -> Array:
        """(slices, nodes), on the rows that are `needed` for this rank's. Collective."""
        columns = self._grid.columns
        want = [(slices, nodes_of(needed(r), columns)) if r else NOTHING for r in self._shares]
        found = window.fetch(self.comm, want)
        return found if self.rows else found.reshape(len(slices), 0)
