"""Solving chains of ever finer grids, side by side where that pays."""

from collections.abc import Sequence
from dataclasses import replace

from mpipint.pde.discretisation import Discretisation
from mpipint.solver.running.run import Run
from mpipint.solver.running.task import Task
from mpipint.solver.solution import Solved

Chain = Sequence[tuple[Discretisation, Task]]
"""Grids with their tasks. Each starts from the one before it."""


def solve_chains(run: Run, chains: Sequence[Chain]) -> list[list[Solved]]:
    """Collective."""
    needed = {
        grid: first._replace(
            name=f"plain {task.name}", role=task.role, for_adjoint=task.for_adjoint
        )
        for chain in chains
        for grid, task in chain
        if (first := grid.prerequisite)
    }
    before = dict(zip(needed, run.solve_all([*needed.values()]), strict=True))
    for grid, prerequisite in before.items():
        grid.take(prerequisite)

    ends = []
    for (_, task), *finer in chains:
        for _, next_task in finer:
            task = next_task._replace(start=task)
        ends.append(task)
    results = []
    for chain, end in zip(chains, run.solve_all(ends), strict=True):
        solved: Solved | None = end
        backwards = []
        for grid, _ in reversed(chain):
            assert solved
            earlier = before[grid].grids if grid in before else ()
            backwards.append(replace(solved, grids=earlier + solved.grids))
            solved = solved.coarse
        results.append(backwards[::-1])
    return results
