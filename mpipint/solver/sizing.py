"""What a problem of some size needs: a layout, memory, and indices wide enough."""

from dataclasses import dataclass

from mpipint.parallel.layout import Layout
from mpipint.solver.problem import Problem
from mpipint.solver.settings import Recipe, Solver, frequency_count


@dataclass(frozen=True)
class Size:
    shape: tuple[int, int]
    steps: tuple[int, ...]
    """In each window."""

    @classmethod
    def of(cls, problem: Problem) -> "Size":
        return cls(problem.shape, tuple(window.steps for window in problem.windows))

    def layout(self, ranks: int, solver: Solver, recipe: Recipe) -> Layout:
        if solver.method != "pint":
            return Layout(1, 1)
        return Layout.choose(ranks, frequency_count(max(self.steps), recipe.alpha), self.shape, solver.space_ranks)

    def idle_ranks(self, ranks: int, layout: Layout, recipe: Recipe) -> int:
        unused = ranks - layout.time_ranks * layout.space_ranks
        return unused + layout.idle_ranks(frequency_count(max(self.steps), recipe.alpha), self.shape[0])
