"""Choosing for each grid the method and the ranks that suit it, and which grids go side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

from mpipint.errors import InputError
from mpipint.parallel.layout import Layout
from mpipint.parallel.resources import Resources
from mpipint.solver.running import cost
from mpipint.solver.running.identity import RunIdentity
from mpipint.solver.running.sizing import Plan, Size
from mpipint.solver.settings import Recipe, Solver

_CAUTION = 1.15
"""More ranks must promise to be so many times as fast as one, since the costs are estimates."""
_FEWEST_FOR_PINT = 4
"""On fewer ranks, `pint` never beats stepping."""
_START_EFFORT = 0.5
"""The iterations of a grid that only gives a start, relative to those of other grids."""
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
    """That by which a checkpoint has begun it."""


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
        if solver.method == "auto" and saved:
            self.method = saved.method
        elif solver.method == "auto" and solver.tunes_pint:
            self.method = "pint"
        elif solver.method == "auto" and (dimensions == 1 or resources.cores == 1):
            self.method = "stepping"
        if self.method == "pint" and resources.ranks % (solver.space_ranks or 1):
            raise InputError(
                f"must divide the {resources.ranks} ranks, not be {solver.space_ranks}",
                "space_ranks",
            )
        self._known: dict[tuple[Need, int], Choice] = {}

    @property
    def may_split_space(self) -> bool:
        """Whether stepping may share a slice among ranks. In 1D that never pays."""
        several = self.dimensions > 1 and self.resources.cores > 1
        return several or self.solver.space_ranks == self.resources.ranks > 1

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
        if self.solver.space_ranks and any(need.role is Role.PRICE for need in needs):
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

    def _plans(self, need: Need, ranks: int) -> Iterator[Plan]:
        def plan(method: str, layout: Layout) -> Plan:
            return Plan(need.size, method, self.recipe, layout, need.keeps)

        if self.method == "direct":
            yield plan("direct", Layout(1, 1))
            return
        named = self.method if need.role is Role.PRICE or self.method == "stepping" else "auto"
        method = named if self.method == "stepping" else need.method or named
        asked = self.solver.space_ranks if method == named else None
        cores = min(ranks, self.resources.cores)
        counts = [cores >> halvings for halvings in range(cores.bit_length())]
        most = max(need.size.shape[0] // _FEWEST_ROWS, 1) if self.dimensions > 1 else 1
        alone = plan("stepping", Layout(1, 1))
        small = cost.is_small(alone) and not alone.refusal(self.resources)

        if method != "pint" and asked:
            yield plan("stepping", Layout(1, ranks if asked == ranks else 1))
        elif method != "pint":
            yield alone
            yield from (
                plan("stepping", Layout(1, n)) for n in counts if 1 < n <= most and not small
            )
        if method == "pint" or (method == "auto" and not small):
            worthwhile = [
                n for n in counts if n >= _FEWEST_FOR_PINT or (n == cores and method == "pint")
            ]
            for count in [ranks] if named == "pint" else worthwhile:
                for strips in [asked] if asked else _strips(count, most, alone.frequencies):
                    yield plan("pint", Layout(count // strips, strips))


def _strips(ranks: int, most: int, frequencies: int) -> list[int]:
    """The numbers of space ranks worth trying. They outnumber the time ranks only if those would
    otherwise have hardly a frequency each."""
    divisors = (n for n in range(1, min(most, ranks) + 1) if ranks % n == 0)
    return [n for n in divisors if ranks // n >= min(n, frequencies / 2)]
