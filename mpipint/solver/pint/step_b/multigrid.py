"""Step (b) on two or more axes: one cycle of the tuned multigrid, in single precision.

The cycle is a sawtooth: restrict the right-hand side all the way down, then smooth on each level
going up. A level's solution takes the place of its right-hand side.

Space ranks need only one exchange in a cycle. Restriction is linear, so each rank restricts its own
rows to all levels, and the ranks then add up their parts. On the way up, a rank smooths a few rows
beyond its own on each level. Those are enough for it to compute just what one rank would.
"""

import numpy as np
from mpi4py import MPI

from mpipint.arrays import AnyArray, Array, Indices
from mpipint.kernels import multigrid, plane_smoother
from mpipint.kernels.lanes import LANES
from mpipint.kernels.multigrid import OVERLAP, Strip
from mpipint.parallel import meter
from mpipint.parallel.exchange import Exchange, exchange_all
from mpipint.parallel.layout import as_slice, divided_up, nodes_of, widened
from mpipint.solver.pint.step_b.tuned import Tuned
from mpipint.space.operator import Operator
from mpipint.space.semicoarsening import RowLevel, finest_level, needs_coarser


def _below(rows: range, total: int) -> range:
    """The rows of the next coarser level, which has `total`, that lie on or next to these."""
    return range(rows.start // 2, min(rows.stop // 2 + 1, total)) if rows else rows


class _Level:
    """The level with the rows `x`. Collective.

    Each rank has made the stencil on its entry of `shares`, which here is `own`, and the weights of
    the `restriction` to those rows. Its right-hand side reaches its entry of `sources`. It needs
    the solution on its entry of `needs`, and so smooths on its wider entry of `strips`.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        columns: int,
        x: Array,
        own: RowLevel,
        restriction: Array,
        ranges: tuple[list[range], list[range], list[range]],
    ) -> None:
        self._comm, self._columns, self.x = comm, columns, x
        self._shares, self.sources, needs = ranges
        self.strips = [widened(rows, OVERLAP, len(x)) for rows in needs]
        self.rows = rows = self.strips[comm.rank]
        self._grid, self.restriction, self.coupling = own, restriction, own.coupling
        if comm.size > 1:
            self._grid = own.unfilled(x[as_slice(rows)])
            self.restriction = np.empty((len(rows), 3))
            both = self._shares, self.strips
            entries = range(len(own.near))
            have, want = ([(entries, nodes_of(s, columns)) for s in each] for each in both)
            stencil = Exchange(comm, have, want, "transfer"), own.near, self._grid.near
            have, want = ([(s, range(3)) for s in each] for each in both)
            weights = Exchange(comm, have, want, "transfer"), restriction, self.restriction
            exchange_all(stencil, weights)
            self.coupling = comm.allreduce(own.coupling, MPI.MAX)
        self.table = np.ascontiguousarray(self._grid.table.T, np.float32)

    def coarsened(self) -> "_Level":
        """The strip is coarsened as if it were a grid. Only its overlap then comes out wrong."""
        x = self.x[::2].copy()
        shares = [range((s.start + 1) // 2, (s.stop + 1) // 2) for s in self._shares]
        restriction, own = np.empty((0, 3)), self._grid.unfilled(x[:0])
        if mine := shares[self._comm.rank]:
            first = (self.rows.start + 1) // 2
            weights, coarse = self._grid.cut(range(self.rows.start % 2, len(self.rows))).coarser
            restriction = weights[as_slice(mine, first)]
            own = coarse.cut(range(mine.start - first, mine.stop - first))
        sources = [_below(rows, len(x)) for rows in self.sources]
        needs = [_below(rows, len(x)) for rows in self.strips]
        return _Level(self._comm, self._columns, x, own, restriction, (shares, sources, needs))


class _Sums:
    """Adds up the ranks' parts of the right-hand sides of some `levels`, which lie one after the
    other in the rows of a field. Collective."""

    def __init__(self, comm: MPI.Comm, levels: list[_Level]) -> None:
        self._comm, me = comm, comm.rank
        sent: list[list[int]] = [[] for _ in range(comm.size)]
        received: list[list[int]] = [[] for _ in range(comm.size)]
        first = 0
        for level in levels:
            origin = level.rows.start - first
            for peer in set(range(comm.size)) - {me}:
                sent[peer] += _common(level.sources[me], level.strips[peer], origin)
                received[peer] += _common(level.sources[peer], level.strips[me], origin)
            first += len(level.rows)
        self._sent, self._sent_counts = _joined(sent)
        self._received, self._received_counts = _joined(received)

    def __call__(self, field: AnyArray) -> None:
        width = field.shape[1] * field.shape[2]
        parts = field[self._sent]
        arrived = np.empty((len(self._received), *field.shape[1:]), field.dtype)
        with meter.HALO:
            self._comm.Alltoallv(
                (parts, width * self._sent_counts), (arrived, width * self._received_counts)
            )
        meter.count("halo", int(np.count_nonzero(self._sent_counts)), parts.nbytes)
        multigrid.add_rows(arrived, self._received, field)


def _common(a: range, b: range, origin: int) -> range:
    return range(max(a.start, b.start) - origin, min(a.stop, b.stop) - origin)


def _joined(lists: list[list[int]]) -> tuple[Indices, Indices]:
    rows = np.array([row for each in lists for row in each], np.int64)
    return rows, np.array([len(each) for each in lists])


class Multigrid(Tuned):
    """A batch's frequencies go through the cycle together, one to each SIMD lane."""

    dtype = np.float32
    lanes = LANES

    def prepare(self, operator: Operator, smallest: float) -> None:
        partition = self.partition
        with meter.COARSEN:
            if operator is not self.operator:
                own = finest_level(operator.on(partition.rows))
                unused, ranges = np.zeros((len(own.x), 3)), (partition.row_shares,) * 3
                x, columns = operator.axes[0], partition.columns
                self._lines = own.lines
                self._known = [_Level(partition.space, columns, x, own, unused, ranges)]
            self._levels = levels = self._known[:1]
            while needs_coarser(len(levels[-1].x), levels[-1].coupling, smallest):
                if len(levels) == len(self._known):
                    self._known.append(levels[-1].coarsened())
                levels.append(self._known[len(levels)])

        width = LANES * divided_up(self.shape[0], LANES)
        self._shifts = [np.resize(batch, width).astype(np.complex64) for batch in self.shifts]
        ends = np.cumsum([len(level.rows) for level in levels])
        self._field = np.zeros((ends[-1] + 1, partition.columns, width), np.complex64)
        firsts = [level.rows.start for level in levels] + [0]  # a row of zeros ends the levels
        self._strips = list(map(Strip, np.split(self._field, ends), firsts))
        self._sums = _Sums(partition.space, levels) if partition.space.size > 1 else None

    def precondition(self, b: Array, x: Array) -> None:
        levels, strips, (size, parts, nodes) = self._levels, self._strips, self.shape
        finest = strips[0].field
        own = as_slice(self.partition.rows, strips[0].first)
        lanes = finest[own].view(np.float32).reshape(nodes, 2 * finest.shape[2])
        finest[: own.start] = finest[own.stop :] = 0
        multigrid.interleave(b.reshape(size * parts, nodes), lanes)
        for level, fine, coarse in zip(levels[1:], strips, strips[1:], strict=False):
            multigrid.restrict(level.restriction, fine, coarse)
        if self._sums:
            self._sums(self._field)
        for k in reversed(range(len(levels))):
            arguments = levels[k].table, self._shifts[self.batch], strips[k + 1], strips[k]
            if len(self._lines.shape) == 1:
                multigrid.smooth(*arguments)
            else:
                plane_smoother.smooth(self._lines, *arguments)
        multigrid.separate(lanes, x.reshape(size * parts, nodes))
