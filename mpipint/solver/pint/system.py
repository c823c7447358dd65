"""The all-at-once system of one window: M = B ⊗ I − I ⊗ L_h, applied without being assembled."""

import math
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array, Mask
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

        # A ghost's dipoles depend on its own neighbours, so the policy needs two rows of ghosts.
        self._space_halo, self.ghosted_nodes = self._halo(operator.reach)
        self._policy_halo, self.policy_nodes = self._halo(2)
        self._ghosted = np.empty((len(slices), len(self.ghosted_nodes) * (team.space.size > 1)))

    def _halo(self, reach: int) -> tuple[Exchange, range]:
        """The exchange that adds so many grid rows on either side, and the nodes that it gives."""
        team, (rows, columns) = self.team, self.team.shape
        have, want = (
            [(team.slices, nodes_of(widened(s, by, rows), columns)) for s in team.row_shares]
            for by in (0, reach)
        )
        return Exchange(team.space, have, want), want[team.space.rank][1]

    def with_ghosts(self, x: Array) -> Array:
        """x on `ghosted_nodes`, valid until the next call. Collective over the space ranks."""
        if self.team.space.size == 1:
            return x
        self._space_halo(x, self._ghosted)
        return self._ghosted

    def policy_with_ghosts(self) -> Mask:
        """The policy on `policy_nodes`. Collective over the space ranks."""
        if self.team.space.size == 1:
            return self.free
        free = np.empty((len(self.free), len(self.policy_nodes)), bool)
        self._policy_halo(self.free, free)
        return free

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
