"""A price's derivatives by the inputs of its model, and its chances, from adjoint solves.

They are solved on the grids that gave the price, and extrapolated as that is.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from mpipint.arrays import Array
from mpipint.finance.inputs import Input
from mpipint.finance.models import Model
from mpipint.kernels.estimates import richardson
from mpipint.pde.adjoint.chances import Chances, chances
from mpipint.pde.adjoint.density import Density
from mpipint.pde.adjoint.derivatives import Moves, derivatives
from mpipint.pde.adjoint.policy import Policy
from mpipint.pde.discretisation import Discretisation
from mpipint.pricing.readout.reading import Reading
from mpipint.pricing.result import Survival
from mpipint.solver.running.planner import Role
from mpipint.solver.running.run import Run
from mpipint.solver.running.task import Task
from mpipint.solver.solution import Solved
from mpipint.solver.transposed import Seeds


class Slopes(NamedTuple):
    """`by_input` is as `Input.reported` takes it, for paths whose start stays where it is."""

    by_input: list[Array]
    exercise_probability: float = np.nan
    expected_life: float = np.nan
    survival: Survival | None = None


class Adjoints:
    """`model` is that before any dividend of today, and `size` that of its prices. Collective."""

    def __init__(
        self, run: Run, model: Model, inputs: Sequence[Input], size: float, *, with_chances: bool
    ) -> None:
        self._run, self._model, self._inputs, self._size = run, model, inputs, size
        self._with_chances = with_chances
        self._moves: dict[bool, Moves] = {}
        self._latest: dict[str, Solved] = {}

    def slopes(self, grids: Sequence[tuple[Discretisation, Solved, Reading]]) -> Slopes:
        """From one grid, or from a grid's half and itself."""
        roles = [Role.ESTIMATE, Role.PRICE][-len(grids) :]
        *coarser, fine = (self._on(*grid, role) for grid, role in zip(grids, roles, strict=True))
        if not coarser:
            return fine
        (coarse,) = coarser
        by_input = list(map(richardson, coarse.by_input, fine.by_input))
        chance = richardson(coarse.exercise_probability, fine.exercise_probability)
        life = richardson(coarse.expected_life, fine.expected_life)
        return Slopes(by_input, chance, life, fine.survival)

    def _on(self, own: Discretisation, solved: Solved, reading: Reading, role: Role) -> Slopes:
        """A rate that is known in advance is left out of the density, which so serves both ends."""
        assert reading.seeds
        stages = [(own, solved), *([own.plain_solved] if own.plain_solved else [])]
        policies = [Policy(*stage) for stage in stages]
        is_random = callable(own.grid.life.dynamics[0].rate)
        densities = self._solve(policies, reading.seeds, role, discounted=is_random)
        parts = [derivatives(x, self._moves_for(x), discounted=is_random) for x, _ in densities]
        by_input = [reduce(add, each) for each in zip(*parts, strict=True)]
        if not self._with_chances:
            return Slopes(by_input)
        if is_random:
            densities = self._solve(policies, reading.seeds, role, discounted=False)
        stages_chances = zip(*(chances(*pair) for pair in densities), strict=True)
        total = Chances(*(reduce(add, each) for each in stages_chances))
        middles = np.concatenate([each.times - each.step / 2 for each in own.problem.windows])
        times = own.grid.life.maturity - middles[::-1]
        survival = Survival(times=times, chances=total.alive[::-1])
        return Slopes(by_input, total.exercise, total.life, survival)

    def _solve(
        self, policies: Sequence[Policy], seeds: Seeds, role: Role, *, discounted: bool
    ) -> list[tuple[Density, Seeds]]:
        """The paths of a knock-in go on as those of the plain option."""
        found: list[tuple[Density, Seeds]] = []
        for policy in policies:
            seeds = found[0][0].knocked_in() if found else seeds
            name = "plain " * len(found) + "discounted " * discounted + "adjoint"
            problem = policy.adjoint(seeds, self._size, discounted=discounted)
            task = Task(problem, name=name, role=role, start=self._latest.get(name))
            self._latest[name] = self._run.solve(task._replace(for_adjoint=True))
            found.append((Density(policy, self._latest[name]), seeds))
        return found

    def _moves_for(self, density: Density) -> Moves:
        life = density.grid.life
        if life.knocks_in not in self._moves:
            self._moves[life.knocks_in] = Moves(life, self._model, self._inputs)
        return self._moves[life.knocks_in]
