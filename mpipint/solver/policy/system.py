"""The all-at-once system of one window: M = B ⊗ I − I ⊗ L_h, applied without being assembled."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpipint.arrays import AnyArray, Array, Mask
from mpipint.kernels import band, spacetime
from mpipint.kernels.spacetime import Choice, Matrix
from mpipint.parallel import meter
from mpipint.parallel.exchange import Exchange, exchange_all
from mpipint.parallel.failure import together
from mpipint.parallel.layout import as_slice, nodes_of, widened
from mpipint.parallel.partition import Partition
from mpipint.solver.integral import DistributedIntegral
from mpipint.solver.problem import Window
from mpipint.space.operator import Operator
from mpipint.space.stencil import Stencil, Variation


class Assessment(NamedTuple):
    """How far an iterate is from the solution, over all ranks."""

    residual: float
    """max |min(Mv − f, v − φ)|."""
    defect: float
    """max |min(Mv − f, d(v − φ))|, where d is M's diagonal, or 1 if that is larger. Round-off
    counts as 0. The tolerance applies to this."""
    changes: int
    """Nodes that the new policy moved from one side to the other."""
    held_count: int
    """Nodes that the new policy holds."""
    norm: float
    """Euclidean norm of Mv − f on the held nodes."""


class System:
    """One rank's part of min(Mv − f, v − φ) = 0 and of its policy: `free` marks the held nodes.

    Vectors are arrays of `partition.block_shape`. `past` is the two slices before the window, on
    this rank's nodes. Only the ranks with the window's first two slices need it.
    """

    def __init__(self, partition: Partition, window: Window, weights: Array, past: Array) -> None:
        self.partition, self.window, self.weights = partition, window, weights
        operator, slices, nodes = window.operator, partition.slices, partition.nodes
        self.past = past
        self.variation: Variation | None = None
        with together(partition.comm):  # a user's function may fail on one rank's block alone
            self.source, self.obstacle = window.fields(as_slice(slices), as_slice(nodes))
            self.stencil = operator.on(partition.rows)
            if window.variation and slices and nodes:
                self.variation = window.variation(window.times[as_slice(slices)], partition.rows)
        self.free: Mask = np.ones(partition.block_shape, bool)

        depth = 2 if weights[:, 2].any() else 1
        have = [(share, nodes) for share in partition.slice_shares]
        want = [
            (range(s.start - depth, s.start) if s else s, nodes) for s in partition.slice_shares
        ]
        self._before = np.zeros((2, len(nodes)))
        self._depth = depth
        self._time_halo = Exchange(partition.time, have, want)

        self._halos: dict[tuple[int, int], tuple[Exchange, range]] = {}
        self._space_halo, self.ghosted_nodes = self._halo(operator.reach, len(slices))
        has_ghosts = partition.space.size > 1
        self._ghosted = np.empty((len(slices), len(self.ghosted_nodes) if has_ghosts else 0))

        self.matrix = Matrix(
            stencil=self.stencil.near,
            hops=self.stencil.hops,
            columns=partition.columns,
            far=np.ascontiguousarray(self.stencil.far),
            far_values=self.stencil.far_values,
            weights=weights[as_slice(slices)],
            offset=nodes.start - self.ghosted_nodes.start,
        )
        if self.variation:
            places = list(map(self.stencil.offsets.index, self.variation.offsets))
            self.matrix = self.matrix._replace(
                varying_hops=self.stencil.hops[places], variation=self.variation.weights
            )
        self._integral: DistributedIntegral | None = None
        if window.integral:
            shape = partition.shape[0], partition.columns
            self._integral = DistributedIntegral(
                partition.space, window.integral.apply, shape, len(slices)
            )

    @property
    def usual_weights(self) -> Array:
        """Those in time of most slices. The first or the last may take another kind of step."""
        return self.weights[len(self.weights) // 2]

    def _halo(self, reach: int, slices: int) -> tuple[Exchange, range]:
        """The exchange that adds so many grid rows on either side, and the nodes that it gives."""
        if (reach, slices) not in self._halos:
            partition = self.partition
            rows, columns = partition.shape[0], partition.columns
            strips = partition.row_shares
            have = [(range(slices), nodes_of(s, columns)) for s in strips]
            want = [(range(slices), nodes_of(widened(s, reach, rows), columns)) for s in strips]
            halo = Exchange(partition.space, have, want)
            self._halos[reach, slices] = halo, want[partition.space.rank][1]
        return self._halos[reach, slices]

    def with_ghosts(self, x: Array) -> Array:
        """x on `ghosted_nodes`, valid until the next call. Collective over the space ranks."""
        if self.partition.space.size == 1:
            return x
        self._space_halo(x, self._ghosted)
        return self._ghosted

    def widened(self, flags: AnyArray, reach: int) -> tuple[AnyArray, range]:
        """Rows of flags with so many grid rows of ghosts, and on which nodes.

        Collective over the space ranks.
        """
        if self.partition.space.size == 1:
            return flags, self.partition.nodes
        halo, nodes = self._halo(reach, len(flags))
        wider = np.empty((len(flags), len(nodes)), flags.dtype)
        halo(flags, wider)
        return wider, nodes

    def packed_policy(self, reach: int) -> tuple[AnyArray, range]:
        """The policy as `band.pack` gives it, `widened`."""
        return self.widened(band.pack(self.free), reach)

    def step_to(self, weights: Array, source: Array, obstacle: Array, past: Array) -> None:
        """Turn the system of a single step into that of another step of its window."""
        self.weights, self.source, self.obstacle, self.past = weights, source, obstacle, past
        self.matrix = self.matrix._replace(weights=weights)

    def change_operator(self, stencil: Stencil, nearby: Operator) -> None:
        """Give a single step another stencil. Preconditioners will be made for `nearby`."""
        self.stencil, self.window = stencil, replace(self.window, operator=nearby)
        self.matrix = self.matrix._replace(stencil=stencil.near)

    def multiply(self, x: Array, y: Array) -> None:
        """y = (I + Θ(M − I)) x. Collective."""
        with meter.OPERATOR:
            spacetime.multiply(self.matrix, *self.operand(x), self.free, y)
            if self._integral:
                rest = self._integral(x)
                rest *= self.free
                y -= rest

    def source_at(self, v: Array) -> Array:
        """g plus any integral of v, which the kernels take as a source. Collective."""
        if not self._integral:
            return self.source
        rest = self._integral(v)
        rest += self.source
        return rest

    def assess(self, v: Array, rhs: Array, choice: Choice) -> Assessment:
        """Measure v, update the policy Θ, and set rhs = Θ(f − Mv). Collective.

        Each rank updates its own part of the policy. One reduction brings the figures together.
        """
        source = self.source_at(v)
        figures = spacetime.assess(
            self.matrix,
            *self.operand(v, self.past),
            source,
            self.obstacle,
            choice,
            self.free,
            rhs,
        )
        every = np.empty((self.partition.comm.size, len(figures)))
        self.partition.comm.Allgather(np.array(figures), every)
        residual, defect = every[:, :2].max(axis=0)
        changes, held, squares = every[:, 2:].sum(axis=0)
        if not math.isfinite(squares):
            residual = defect = squares = math.inf
        return Assessment(
            float(residual), float(defect), int(changes), int(held), math.sqrt(squares)
        )

    def project(self, v: Array) -> None:
        """Set v = φ on the exercised nodes."""
        spacetime.project(self.obstacle, self.free, v)

    def operand(self, x: Array, past: Array | None = None) -> tuple[Array, Array]:
        """x with its ghosts in space, and the two slices before it. Collective.

        Before the window those come from `past`. A correction has none, and is 0 there.
        """
        if past is not None and self.partition.time.size == 1:
            return self.with_ghosts(x), past
        first = self.partition.slices.start
        if first < 2 and len(x):
            self._before[: 2 - first] = 0.0 if past is None else past[first:]
        in_time = self._time_halo, x, self._before[2 - self._depth :]
        if self.partition.space.size == 1:
            exchange_all(in_time)
            return x, self._before
        exchange_all(in_time, (self._space_halo, x, self._ghosted))
        return self._ghosted, self._before

    def before_again(self, x: Array) -> Array:
        """The slices that `operand` gave, after a change in x. Collective over the time ranks."""
        self._time_halo(x, self._before[2 - self._depth :])
        return self._before
