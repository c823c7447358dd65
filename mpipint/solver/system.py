"""The all-at-once system of one window: M = B ⊗ I − I ⊗ L_h, applied without being assembled."""

import math
from typing import NamedTuple

import numpy as np

from mpipint.arrays import AnyArray, Array, Mask
from mpipint.kernels import spacetime
from mpipint.parallel import meter
from mpipint.parallel.exchange import Exchange
from mpipint.parallel.layout import nodes_of, span, widened
from mpipint.parallel.team import Team
from mpipint.solver.problem import Window


class Assessment(NamedTuple):
    """How far an iterate is from the solution, over all ranks."""

    residual: float
    """max |min(Mv − f, v − φ)|."""
    defect: float
    """What the stopping test looks at: at least `residual`, but for round-off."""
    changes: int
    """Nodes that the new policy moved from one side to the other."""
    norm: float
    """Euclidean norm of Mv − f on the free nodes."""


class System:
    """One rank's part of min(Mv − f, v − φ) = 0 and of its policy `free`.

    Vectors are arrays of `team.block_shape`. `tail` is the two whole slices before the window.
    """

    def __init__(self, team: Team, window: Window, weights: Array, tail: Array) -> None:
        self.team, self.window, self.weights = team, window, weights
        operator, slices, nodes = window.operator, team.slices, team.nodes
        self.source, self.obstacle = window.fields(span(slices), span(nodes))
        self.tail = tail[:, span(nodes)]
        self.free: Mask = np.ones(team.block_shape, bool)

        mine = (nodes.start <= operator.far[0]) & (operator.far[0] < nodes.stop)
        self._rows = (
            np.ascontiguousarray(operator.near[:, span(nodes)]),
            team.shape[1],
            np.ascontiguousarray(operator.far[:, mine]) - nodes.start,
            operator.far_values[mine],
            weights[span(slices)],
        )

        depth = 2 if weights[:, 2].any() else 1
        have = [(share, nodes) for share in team.slice_shares]
        want = [(range(s.start - depth, s.start) if s else s, nodes) for s in team.slice_shares]
        self._past, self._depth = np.zeros((2, len(nodes))), depth
        self._time_halo = Exchange(team.time, have, want)

        rows, columns = team.shape
        have = [(slices, nodes_of(share, columns)) for share in team.row_shares]
        reach = max(operator.reach, 2)  # a ghost's dipoles depend on its own neighbours
        ghosted = [widened(share, reach, rows) for share in team.row_shares]
        want = [(slices, nodes_of(share, columns)) for share in ghosted]
        self._space_halo = Exchange(team.space, have, want)
        self.ghosted_nodes = want[team.space.rank][1]
        self._ghosted: dict[object, AnyArray] = {}

    def with_ghosts(self, x: AnyArray) -> AnyArray:
        """x on `ghosted_nodes`, valid until the next call. Collective over the space ranks."""
        if self.team.space.size == 1:
            return x
        if x.dtype not in self._ghosted:
            self._ghosted[x.dtype] = np.empty((len(x), len(self.ghosted_nodes)), x.dtype)
        self._space_halo(x, self._ghosted[x.dtype])
        return self._ghosted[x.dtype]

    def multiply(self, x: Array, y: Array) -> None:
        """y = (I + Θ(M − I)) x. Collective."""
        with meter.OPERATOR:
            spacetime.multiply(*self._rows, *self._operand(x, 0.0), self.free, y)

    def assess(self, v: Array, rhs: Array, *, scaled: bool, slack: float | None) -> Assessment:
        """Measure v and set rhs = Θ(f − Mv), after updating Θ unless `slack` is None. Collective.

        Each rank updates its own part of the policy. One reduction brings the figures together.
        """
        inputs = *self._rows, *self._operand(v, self.tail), self.source, self.obstacle
        figures = spacetime.assess(*inputs, scaled, slack or 0.0, slack is not None, self.free, rhs)
        every = np.empty((self.team.comm.size, 4))
        self.team.comm.Allgather(np.array(figures), every)
        (residual, defect), (changes, squares) = every[:, :2].max(axis=0), every[:, 2:].sum(axis=0)
        if not math.isfinite(squares):
            residual = defect = squares = math.inf
        return Assessment(float(residual), float(defect), int(changes), math.sqrt(squares))

    def project(self, v: Array) -> None:
        """Set v = φ on the exercised nodes."""
        spacetime.project(self.obstacle, self.free, v)

    def _operand(self, x: Array, tail: Array | float) -> tuple[Array, int, Array]:
        """x with its ghosts in space, where its own nodes begin, and the two slices before it."""
        first = self.team.slices.start
        if first < 2:
            self._past[: 2 - first] = tail[first:] if isinstance(tail, np.ndarray) else tail
        self._time_halo(x, self._past[2 - self._depth :])
        return self.with_ghosts(x), self.team.nodes.start - self.ghosted_nodes.start, self._past
