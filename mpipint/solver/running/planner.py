"""Choosing for each grid the method and the ranks that suit it, and which grids go side by side."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

from mpipint.errors import InputError
from mpipint.parallel.layout import Layout
from mpipint.parallel.resources import Resources
from mpipint.solver.plan import Plan, Size
from mpipint.solver.running import cost
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.settings import Recipe, Solver

_ONE_RANK = Layout(1, 1)
_CAUTION = 1.15
"""More ranks must promise to be so many times as fast as one, since the costs are estimates."""
_FEWEST_FOR_PINT = 4
"""On fewer ranks, `pint` never beats stepping."""
_FEWEST_FOR_STRIPS = {1: math.inf, 2: 8}
"""By the number of axes. On fewer ranks, stepping in strips never beats its loops for one rank."""
_START_EFFORT = 0.5
"""The iterations of a grid that only gives a start, relative to those of other grids."""
_SMALL_SLICE = 2**14
"""The nodes up to which one rank may hold a slice that the user has asked to be shared."""
_FEWEST_ROWS = 4
"""In a strip, unless the user asks for more strips."""


class Role(Enum):
    """What a grid is solved for. Only a price binds it to the method that the user has named."""

    PRICE = "price"
    ESTIMATE = "estimate"
    START = "start"


class Need(NamedTuple):
    """A grid to be planned."""

    size: Size
    role: Role = Role.PRICE
    started: bool = False
    """Whether a coarser solution is at hand. If not, `pint` must first solve for one."""
    keeps: bool = False
    """Whether a finer grid will start from it."""
    method: str | None = None
    """That which it must keep, since a checkpoint has begun it or its start has been planned."""
    for_adjoint: bool = False


class Choice(NamedTuple):
    """`seconds` include those of the nested `start`, if the plan needs one."""

    plan: Plan
    seconds: float
    effort: float
    start: "Choice | None"


Round = dict[int, Choice]
"""The grids that are solved side by side, by their numbers. They take the ranks in this order."""


class Planner:
    """It does not communicate, and all ranks come to the same plans.

    A run that was `saved` keeps its method, whatever the ranks are now.
    """

    def __init__(
        self,
        solver: Solver,
        recipe: Recipe,
        dimensions: int,
        resources: Resources,
        saved: RunIdentity | None = None,
    ) -> None:
        self.solver, self.recipe, self.resources = solver, recipe, resources
        self.dimensions = dimensions
        self.method = solver.method
        """Of the grids that give a price. It is "auto" only where that leaves a choice."""
        if self.method == "auto" and saved:
            self.method = saved.method
        if self.method == "auto" and solver.tunes_pint:
            self.method = "pint"
        self.binding = self.method
        """What a checkpoint binds its later runs to, which may have more ranks to choose for."""
        no_choice = dimensions == 1 or resources.cores < _FEWEST_FOR_PINT
        if self.method == "auto" and no_choice and not saved:
            self.method = "stepping"
        if self.method == "pint" and resources.ranks % (solver.space_ranks or 1):
            raise InputError(
                f"is {solver.space_ranks}, but must divide the {resources.ranks} ranks",
                "space_ranks",
            )
        self._known: dict[tuple[Need, int], Choice] = {}

    @property
    def may_split_space(self) -> bool:
        """Whether stepping may share a slice among ranks."""
        asked = self.solver.space_ranks == self.resources.ranks > 1
        return asked or self.resources.cores >= _FEWEST_FOR_STRIPS.get(self.dimensions, 2)

    def turn_to_stepping(self) -> None:
        self.method, self.solver = "stepping", replace(self.solver, space_ranks=None)
        self._known.clear()

    def plan(self, need: Need) -> Plan:
        """For a grid that is solved alone."""
        return self.best(need, self.resources.ranks).plan

    def rounds(self, needs: Sequence[Need]) -> list[Round]:
        """The fastest way to solve independent grids, with teams of equal size in each round."""
        ranks = self.resources.ranks
        alone = [self.best(need, ranks) for need in needs]
        best = [{number: choice} for number, choice in enumerate(alone)]
        least = sum(choice.seconds for choice in alone)
        takes_all_ranks = self.solver.space_ranks or self.method == "pint"
        if takes_all_ranks and any(map(self._is_bound, needs)):
            return best
        order = sorted(range(len(needs)), key=lambda number: -alone[number].seconds)
        for teams in range(2, min(len(needs), self.resources.cores) + 1):
            rounds, seconds = [], 0.0
            for first in range(0, len(order), teams):
                numbers = order[first : first + teams]
                share = self.resources.cores // len(numbers)
                choices = {number: self.best(needs[number], share) for number in numbers}
                rounds.append(choices)
                seconds += max(choice.seconds for choice in choices.values())
            memory = max(choice.plan.memory for each in rounds for choice in each.values())
            if seconds < least and memory <= self.resources.memory_per_rank:
                best, least = rounds, seconds
        return best

    def best(self, need: Need, ranks: int) -> Choice:
        """The fastest plan on at most so many ranks. If none fits, the one that comes nearest."""
        if (need, ranks) not in self._known:
            choices = [self._choice(plan, need, ranks) for plan in self._plans(need, ranks)]
            choices.sort(key=lambda each: each.seconds * (_CAUTION if each.plan.ranks > 1 else 1))
            fitting = (each for each in choices if not each.plan.refusal(self.resources))
            best = next(fitting, None) or min(choices, key=lambda each: each.plan.memory)
            self._known[need, ranks] = best
        return self._known[need, ranks]

    def _choice(self, plan: Plan, need: Need, ranks: int) -> Choice:
        start, effort = None, _START_EFFORT if need.role is Role.START else 1.0
        if plan.wants_start and not need.started and (coarser := need.size.coarser):
            start = self.best(Need(coarser, Role.START, keeps=True), ranks)
        seconds = cost.seconds(plan, effort) + (start.seconds if start else 0.0)
        return Choice(plan, seconds, effort, start)

    def _is_bound(self, need: Need) -> bool:
        """Whether the user's method and space ranks apply to a grid.

        Who asks for slices to be shared gets no whole slice on one rank, unless it is small.
        """
        if need.role is Role.PRICE or self.method == "stepping":
            return True
        return (self.solver.space_ranks or 1) > 1 and need.size.nodes > _SMALL_SLICE

    def _plans(self, need: Need, ranks: int) -> list[Plan]:
        alone = Plan(need.size, "stepping", self.recipe, _ONE_RANK, need.keeps, need.for_adjoint)
        if self.method == "direct":
            return [replace(alone, method="direct")]
        bound = self._is_bound(need)
        named = self.method if bound else "auto"
        method = "stepping" if named == "stepping" else need.method or named
        strips = self.solver.space_ranks if bound and method == named else None
        if strips and method == "stepping":
            return [replace(alone, layout=Layout(1, ranks if strips == ranks else 1))]
        if strips:
            return [replace(alone, method="pint", layout=Layout(ranks // strips, strips))]
        if named == method == "pint":
            return _by_pint(alone, [ranks])

        cores = min(ranks, self.resources.cores)
        counts = [cores >> halvings for halvings in range(cores.bit_length())]
        if method == "pint":
            return _by_pint(alone, counts)
        if cost.is_small(alone) and not alone.refusal(self.resources):
            return [alone]
        most = _most_strips(alone) if self.may_split_space else 1
        plans = [replace(alone, layout=Layout(1, n)) for n in counts if n <= most]
        if method == "auto":
            plans += _by_pint(alone, [n for n in counts if n >= _FEWEST_FOR_PINT])
        return plans


def _by_pint(plan: Plan, counts: Sequence[int]) -> list[Plan]:
    """On each of these numbers of ranks, in every layout that is worth trying.

    The space ranks outnumber the time ranks only if those would have hardly a frequency each.
    """
    return [
        replace(plan, method="pint", layout=Layout(count // strips, strips))
        for count in counts
        for strips in range(1, min(_most_strips(plan), count) + 1)
        if count % strips == 0 and count // strips >= min(strips, plan.frequencies / 2)
    ]


def _most_strips(plan: Plan) -> int:
    """A 1D grid is not split unasked: its solves are too cheap to repay the messages."""
    return max(plan.size.shape[0] // _FEWEST_ROWS, 1) if plan.size.dimensions > 1 else 1
