"""The parallel-in-time preconditioners. Each wraps one solve with an α-circulant matrix."""

from typing import Protocol

import numpy as np
from mpi4py import MPI

from mpipint.arrays import Array, Mask
from mpipint.kernels import dipoles
from mpipint.parallel import meter
from mpipint.parallel.gather import Gather
from mpipint.parallel.layout import as_slice
from mpipint.parallel.transpose import Rows
from mpipint.solver.policy.system import System
from mpipint.solver.settings import Recipe
from mpipint.space.operator import Operator


class Inverse(Protocol):
    """What a preconditioner uses of a `Circulant`."""

    slices: Rows

    def set_operator(self, operator: Operator, weights: Array) -> None: ...

    def solve(self) -> None: ...


class Projected:
    """z = Θ M_α⁻¹ r, for an r that is 0 on the exercised nodes. All methods are collective."""

    reduced = True

    def __init__(self, system: System, circulant: Inverse, recipe: Recipe) -> None:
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
        self.circulant.set_operator(self.system.window.operator, self.system.usual_weights)

    def _load(self, r: Array) -> None:
        with meter.PACK:
            self.circulant.slices.put(r)


class Dipole(Projected):
    """z = Θ M_α⁻¹ (r − R r), where R reflects the residual near the free boundary across it.

    Each residual and its opposite image form a dipole, whose field is 0 on the boundary, as the
    Dirichlet condition on the exercised nodes demands. R is that of `dipoles.find`.
    """

    def _prepare(self) -> None:
        super()._prepare()
        system = self.system
        reach = 2 * self.recipe.dipole_reach
        self._diffusive, _ = system.widened(system.stencil.diffusive[None], reach)
        # Each row's mass over that of the row before, for the masses that make L_h symmetric.
        # It is 1 between rows that do not both depend on each other.
        couplings = system.stencil.row_couplings
        up, down = Gather(system.partition.space, len(couplings))(couplings).T
        mutual = (down[:-1] > 0) & (up[1:] > 0)
        self._growth = np.ones(len(up))
        np.divide(down[:-1], up[1:], out=self._growth[1:], where=mutual)

    def update(self) -> None:
        system, nodes, reach = self.system, self.system.partition.nodes, self.recipe.dipole_reach
        with meter.DIPOLES:
            policy, known = system.packed_policy(2 * reach)
            columns = system.partition.columns
            mine = (nodes.start, nodes.stop)
            pairs, weights = dipoles.find(
                policy, self._diffusive, known.start, columns, mine, self._growth, reach
            )
            slices, sources, images = pairs
            self._sources = slices * len(nodes) + (sources - nodes.start)
            self._charges = -weights

            self._gather = Gather(system.partition.space, len(weights))
            self._mine: Mask | slice = slice(None)
            if system.partition.space.size > 1:
                slices, images = self._gather(np.column_stack([slices, images])).T
                images = images - nodes.start
                self._mine = (images >= 0) & (images < len(nodes))
            self._images = self.circulant.slices.locate(slices[self._mine], images[self._mine])

    def _load(self, r: Array) -> None:
        super()._load(r)
        with meter.DIPOLES:
            charges = self._gather(self._charges * r.take(self._sources))
            self.circulant.slices.add(self._images, charges[self._mine])


class NearestKronecker(Projected):
    """z = (I + (I ⊗ Ψ)(M_α − I))⁻¹ r, where Ψ is the mean or the mode of the policy over time.

    Divided by Ψ, Step (b) is λ − L_h with (1 − Ψ)/Ψ added to its diagonal.
    """

    reduced = False
    _LEAST = 1e-14
    """Stands in for a Ψ of 0, by which Step (b) could not be divided."""

    def _prepare(self) -> None:
        """Step (b) depends on the policy, so `update` sets it up."""

    def update(self) -> None:
        system, partition = self.system, self.system.partition
        psi = np.zeros(partition.unknowns // partition.steps)
        psi[as_slice(partition.nodes)] = system.free.sum(axis=0)
        partition.comm.Allreduce(MPI.IN_PLACE, psi)
        psi /= partition.steps
        if self.recipe.preconditioner == "nkpa-mode":
            psi = np.where(psi > 0.5, 1.0, 0.0)
        psi = np.maximum(psi, self._LEAST)
        self._psi = psi[as_slice(partition.nodes)]
        operator = Operator.stored(system.window.operator.whole.plus_diagonal(1 - 1 / psi))
        self.circulant.set_operator(operator, system.usual_weights)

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
