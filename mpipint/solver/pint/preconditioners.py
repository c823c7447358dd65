"""The parallel-in-time preconditioners. Each wraps one solve with an α-circulant matrix."""

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array
from mpipint.kernels import dipoles
from mpipint.parallel import meter
from mpipint.parallel.layout import span
from mpipint.solver.pint.circulant import Circulant
from mpipint.solver.pint.system import System
from mpipint.solver.settings import Recipe


class Projected:
    """z = Θ M_α⁻¹ r, for an r that is 0 on the exercised nodes. All methods are collective."""

    reduced = True

    def __init__(self, system: System, circulant: Circulant, recipe: Recipe) -> None:
        self.system, self.circulant, self.recipe = system, circulant, recipe
        self._prepare()

    def update(self) -> None:
        """Follow a change of policy."""

    def apply(self, r: Array, z: Array) -> None:
        self._load(r)
        self.circulant.solve()
        with meter.PACK:
            self.circulant.slices.take_masked(z, self.system.free)

    def _prepare(self) -> None:
        self.circulant.set_operator(self.system.window.operator, self.system.weights[-1])

    def _load(self, r: Array) -> None:
        with meter.PACK:
            self.circulant.slices.put(r)


class Dipole(Projected):
    """z = Θ M_α⁻¹ (r − (I − Θ) Wᵀ(c ⊙ r)), with W and c as in `dipoles.find`.

    A residual next to the free boundary gets an opposite charge just across it, which holds the
    correction near 0 there, as the Dirichlet condition on the exercised nodes demands.
    """

    def _prepare(self) -> None:
        super()._prepare()
        near = self.system.window.operator.near
        self._stencil = np.ascontiguousarray(near[:, span(self.system.policy_nodes)])

    def update(self) -> None:
        system, nodes, ghosted = self.system, self.system.team.nodes, self.system.ghosted_nodes
        with meter.DIPOLES:
            free, jumps = system.policy_with_ghosts(), system.window.operator.jumps
            rate, weight = 1 / system.window.step, self.recipe.dipole_weight
            pairs, strengths = dipoles.find(self._stencil, jumps, free, rate, weight)
            pairs[:, 1:] += system.policy_nodes.start
            targets = pairs[:, 2] - nodes.start
            mine = (targets >= 0) & (targets < len(nodes))
            slices = pairs[mine, 0]
            self._sources = slices * len(ghosted) + pairs[mine, 1] - ghosted.start
            self._targets = self.circulant.slices.locate(slices, targets[mine])
            self._charges = -strengths[mine]

    def _load(self, r: Array) -> None:
        super()._load(r)
        with meter.DIPOLES:
            residuals = self.system.with_ghosts(r).take(self._sources)
            self.circulant.slices.add(self._targets, self._charges * residuals)


class NearestKronecker(Projected):
    """z = (I + (I ⊗ Ψ)(M_α − I))⁻¹ r, where Ψ is the mean or the mode of the policy over time.

    Divided by Ψ, Step (b) is λ − L_h with (1 − Ψ)/Ψ added to its diagonal.
    """

    reduced = False
    _LEAST = 1e-14

    def _prepare(self) -> None:
        """Step (b) depends on the policy, so `update` sets it up."""

    def update(self) -> None:
        system, team = self.system, self.system.team
        psi = np.zeros(system.window.operator.near.shape[1])
        psi[span(team.nodes)] = system.free.sum(axis=0)
        team.comm.Allreduce(MPI.IN_PLACE, psi)
        psi /= team.steps
        psi = np.maximum(
            psi > 0.5 if self.recipe.preconditioner == "nkpa-mode" else psi, self._LEAST
        )
        self._psi = psi[span(team.nodes)]
        operator = system.window.operator.plus_diagonal(1 - 1 / psi)
        self.circulant.set_operator(operator, system.weights[-1])

    def apply(self, r: Array, z: Array) -> None:
        self._load(r / self._psi)
        self.circulant.solve()
        with meter.PACK:
            self.circulant.slices.take(z)


PRECONDITIONERS: dict[str, type[Projected]] = {
    "dipole": Dipole,
    "projected": Projected,
    "nkpa": NearestKronecker,
    "nkpa-mode": NearestKronecker,
}
